"""Reads a table from any common file format, with its header, numbers and units."""
