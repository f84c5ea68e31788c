"""Tells a file's format from its content, and turns it into columns of text."""

from .opening import raw_from_frame, read_raw

__all__ = ["raw_from_frame", "read_raw"]
