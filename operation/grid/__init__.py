"""Keeps setpoints within the feeder's limits between plans."""
