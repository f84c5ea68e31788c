"""Shares an aggregator's setpoint among its cars."""
