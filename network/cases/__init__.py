"""The named networks, and the building of a study's network from its settings."""
