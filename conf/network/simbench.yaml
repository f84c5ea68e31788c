name: simbench
