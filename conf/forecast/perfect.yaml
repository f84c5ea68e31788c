method: perfect
