"""Cars and other batteries as a device, with their compiled steps and their cvxpy model."""
