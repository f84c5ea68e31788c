"""Loads, in a new process, what the agents of a layer will need."""

from importlib import import_module


def warm_up(layer: str) -> None:
    import_module("..agents.objectives", __package__)
