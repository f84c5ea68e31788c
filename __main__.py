"""`python -m gridchorus`."""

from .app.cli import script

script()
