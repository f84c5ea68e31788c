"""Methods other than ADMM that drive the same agents, by asking them what they would do at a price."""
