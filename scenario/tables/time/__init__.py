"""Finds a table's time axis: its stamps, zone and intervals."""
