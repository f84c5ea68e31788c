"""What is to be scheduled: horizon, sessions, base load and prices, generated or read from files."""
