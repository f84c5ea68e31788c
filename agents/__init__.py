"""Private data, objective terms and local solves of the EVs, the aggregators and the DSO."""
