"""From settings to a solved and checked study."""
