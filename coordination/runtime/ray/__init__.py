"""Hosts agents as Ray actors. No other package imports Ray."""
