"""The radial feeder, its DistFlow models, and its import from pandapower."""
