"""The term seam, and the built-in objective terms of EVs, aggregators and the DSO."""
