"""Reads load, prices, weather, regulation signals, tariffs and session logs."""
