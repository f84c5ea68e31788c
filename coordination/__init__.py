"""The algorithms that bring the agents to agreement, and the runtimes that host them."""
