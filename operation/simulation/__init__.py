"""Plays days against a simulated plant, and settles them."""
