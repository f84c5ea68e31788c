"""What the loop is compared with: the central solve, and charging without coordination."""
