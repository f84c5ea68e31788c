"""The aggregator agents and their own problems."""
