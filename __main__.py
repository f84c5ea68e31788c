"""Lets `python -m gridchorus` run the command."""

from .app.cli.main import script

script()
