"""Runs several algorithms on several days."""
