"""What is to be scheduled: horizon, sessions, base load and prices, generated or read from files.

The modules here hold the records and their checks. On them build, in this order, `tables` (the cells and times of any
file), `readers` (what a table means) and `generation` (fleets and base load). None imports a later one.
"""
