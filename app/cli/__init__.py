"""The `gridchorus` command."""
