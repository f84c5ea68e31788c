"""The entries of the two short axes of the DistFlow arrays."""

STATE_SIZE = 3
P, Q, V = range(STATE_SIZE)
"""A node's state: the active and the reactive power that arrive through its branch, and its squared voltage."""

LIMITS_PER_NODE = 4
VMIN, VMAX, FORWARD, REVERSE = range(LIMITS_PER_NODE)
"""A node's limits: its lowest and highest voltage, in pu, and its branch's rating each way, as a share of it."""
