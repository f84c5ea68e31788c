"""The problem that an algorithm is given, and the solution that it returns."""
