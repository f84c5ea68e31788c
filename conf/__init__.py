"""Hydra config groups. Importing them registers their schema, so that `hydra.compose` needs nothing else."""

from .structured import register_schema

register_schema()
