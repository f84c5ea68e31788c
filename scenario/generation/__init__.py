"""Makes a scenario's fleet and base load, from a log or from synthetic patterns."""
