"""The ADMM loop: its steps, penalties, stopping rule, links and recovery from faults."""
