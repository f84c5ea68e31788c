"""The models of a balanced radial feeder: DistFlow, and its compiled step on the tree."""
