"""The tables and statistics of a race between algorithms."""
