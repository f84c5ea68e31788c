"""`python -m gridchorus`."""

from .app.cli.main import script

script()
