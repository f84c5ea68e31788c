"""Checks a schedule independently of the solver: a replay, the AC power flow, and the status."""
