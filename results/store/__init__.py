"""Writes a run folder safely, and reads it back."""
