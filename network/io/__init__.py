"""Reads network files, checks them, and turns a pandapower network into a feeder."""
