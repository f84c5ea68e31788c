"""From settings to objects, and the command line."""
