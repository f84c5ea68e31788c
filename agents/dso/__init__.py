"""The DSO agent and its own problem."""
