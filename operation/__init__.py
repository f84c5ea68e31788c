"""Playing a planned day: re-planning, dispatch and settlement.

Each layer imports only from those before it: `settings` and `regulation`, `dispatch`, `grid`, `control`, `simulation`.
"""
