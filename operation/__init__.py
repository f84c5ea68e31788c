"""Playing a planned day: re-planning, dispatch and settlement."""
