"""Nests and merges the mappings of a config.

A node is a mapping with a `_target_` class and the values of its fields. A part is an object that a field of a term, an
algorithm or a section holds, as `coordination.FIELD` may.
"""

from collections.abc import Mapping
from typing import Any

from ...conf.schema import NAMED_LISTS
from .values import field_names, is_instance

TARGET = "_target_"
VARIANTS = ("by_aggregator", "by_group")
"""The keys under which a term differs from one agent to another."""


def is_node(value: Any) -> bool:
    """Return whether a value is a mapping that names a class."""
    return isinstance(value, Mapping) and TARGET in value


def node_of(instance: Any) -> dict[str, Any]:
    """Return the node of a dataclass. It holds the class itself, so the class need not be importable."""
    return {TARGET: type(instance), **{name: getattr(instance, name) for name in field_names(instance)}}


def nested(dotted: Mapping[str, Any]) -> dict[str, Any]:
    """Return `{"a.b": 1}` as `{"a": {"b": 1}}`."""
    tree: dict[str, Any] = {}
    for key, value in dotted.items():
        for name in reversed(key.split(".")):
            value = {name: value}
        tree = merged(tree, value)
    return tree


def merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Return `new` laid over `old` at every depth. Keys become text, since a bus called 675 is a number to YAML."""
    tree = {str(name): value for name, value in old.items()}
    for name, value in new.items():
        before = tree.get(str(name))
        if isinstance(value, Mapping) and is_instance(before):
            before = node_of(before)
        if isinstance(value, Mapping) and isinstance(before, Mapping):
            value = merged(before, value)
        tree[str(name)] = value
    return tree


def overridden(old: Mapping[str, Any], new: Mapping[str, Any], key: str = "") -> dict[str, Any]:
    """Merge two trees that stand at `key`. A part that is given a `_target_` keeps none of its earlier values."""
    path = tuple(key.split(".")) if key else ()
    return merged(_without_replaced_parts(old, new, path), new)


def _without_replaced_parts(old: Mapping[str, Any], new: Mapping[str, Any], path: tuple[str, ...]) -> dict[str, Any]:
    kept = {str(name): value for name, value in old.items()}
    for name, value in new.items():
        below = (*path, str(name))
        before = kept.get(str(name))
        if is_node(value) and _is_part(below):
            kept.pop(str(name), None)
        elif isinstance(value, Mapping) and is_instance(before):
            kept[str(name)] = _without_replaced_parts(node_of(before), value, below)
        elif isinstance(value, Mapping) and isinstance(before, Mapping):
            kept[str(name)] = _without_replaced_parts(before, value, below)
    return kept


def _is_part(path: tuple[str, ...]) -> bool:
    """Return whether the node at `path` is a part, and not the algorithm, a list's entry or a variant of one."""
    if path[0] in NAMED_LISTS:
        return len(path) > 2 and path[-2] not in VARIANTS
    return len(path) > 1
