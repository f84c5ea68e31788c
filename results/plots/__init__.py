"""The pictures of a result and of many runs."""
