"""Builds the lists of named objects, such as the terms under `ev`, from the nodes of a config, and stores them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any

from ...agents.objectives.selection import Varied
from ...agents.plugins import snake_case
from ...conf.schema import NAMED_LISTS
from ...errors import SettingError, nearest
from .groups import locate, options, read_option
from .objects import built, stored_fields, stored_node
from .trees import TARGET, VARIANTS, is_node, node_of, overridden
from .values import coerce, is_instance

_NodeOf = Callable[[Any], dict[str, Any]]


def build_list(group: str, choice: Any, changes: Mapping[str, Any], folders: Sequence[str]) -> dict[str, Any]:
    """Return the entries of the list `group` by name, with `changes` laid over the chosen ones.

    `choice` is an option's name, an object, a list of them, or a mapping from names to objects or nodes.
    """
    nodes = _chosen_nodes(group, choice, folders)
    for name, node in changes.items():
        if name not in nodes and not is_node(node):
            raise _not_chosen(group, name, nodes, folders)
    entries = {}
    for name, node in overridden(nodes, changes, group).items():
        entry = _build_entry(group, f"{group}.{name}", node, folders)
        if entry is not None:
            entries[name] = entry
    return entries


def stored_list(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return a list as `config.yaml` holds it."""
    return {name: _entry_node(entry, stored_node) for name, entry in entries.items()}


def _main_object(entry: Any) -> Any:
    """Return the object itself, or the first of a `Varied`, to which the others are compared."""
    return next(iter(entry.variants), None) if isinstance(entry, Varied) else entry


def _entry_node(entry: Any, to_node: _NodeOf) -> dict[str, Any]:
    """Return the node of an entry, with its variants."""
    if not isinstance(entry, Varied):
        return to_node(entry)
    main = _main_object(entry)
    node = to_node(main)
    if entry.term is None:
        node["enabled"] = False
    for by in VARIANTS:
        variants = getattr(entry, by)
        if variants:
            node[by] = {name: _variant_node(variant, main, to_node) for name, variant in variants.items()}
    return node


def _variant_node(variant: Any, main: Any, to_node: _NodeOf) -> dict[str, Any] | None:
    """Return the node of a variant. One of the main object's class holds only the fields that differ."""
    if variant is None:
        return None
    node = to_node(variant)
    if type(variant) is not type(main):
        return node
    usual = stored_fields(main)
    return {name: node[name] for name, value in stored_fields(variant).items() if value != usual[name]}


def _chosen_nodes(group: str, choice: Any, folders: Sequence[str]) -> dict[str, Any]:
    """Return the nodes that a choice stands for, by name."""
    nodes: dict[str, Any] = {}
    if choice is None:
        return nodes
    if isinstance(choice, Mapping):
        for name, node in choice.items():
            if isinstance(node, Mapping) and not is_node(node):
                option = read_option(group, name, folders).get(name, {})
                node = overridden(option, node, f"{group}.{name}")
            nodes[name] = _given_node(group, node) if is_dataclass(node) else node
        return nodes
    for item in choice if isinstance(choice, list | tuple) else [choice]:
        if isinstance(item, str):
            nodes |= read_option(group, item, folders)
            continue
        node = _given_node(group, item)
        main = _main_object(item)
        name = getattr(main, "name", None) or snake_case(type(main).__name__)
        if name in nodes:
            name = f"{name}_{len(nodes) + 1}"
        nodes[name] = node
    return nodes


def _given_node(group: str, entry: Any) -> dict[str, Any]:
    """Return the node of an object that was given from Python, once it is known to belong in the list."""
    noun = NAMED_LISTS[group].noun
    base = NAMED_LISTS[group].base
    if isinstance(entry, type):
        raise SettingError(f"{group} takes {noun}s and not their classes: write {entry.__name__}().")
    if not isinstance(_main_object(entry), base):
        raise SettingError(f"{group} takes {noun}s that derive from {base.__name__}, not {entry!r}.")
    return _entry_node(entry, node_of)


def _not_chosen(group: str, name: str, nodes: Mapping[str, Any], folders: Sequence[str]) -> SettingError:
    """Return the error for a key of an entry that the list does not hold."""
    noun = NAMED_LISTS[group].noun
    known = options(group, folders)
    if name in known:
        return SettingError(f"{group}.{name} is set, but is not in use. Add it: {group}=[{','.join([*nodes, name])}].")
    hint = nearest(name, [*nodes, *known]) or f" A {noun}'s settings sit under its name, as in {group}.NAME.weight."
    return SettingError(f"{group} has no {noun} called {name}. Its {noun}s are: {', '.join(nodes) or 'none'}.{hint}")


def _build_entry(group: str, key: str, node: Any, folders: Sequence[str]) -> Any:
    """Return the object or the `Varied` that a node describes, or None if it is switched off."""
    named_list = NAMED_LISTS[group]
    if node is None or (isinstance(node, str) and node == "none"):
        return None
    if not isinstance(node, Mapping):
        raise SettingError(
            f"{key} is a {named_list.noun} and takes no value. Set one of its keys, as in {key}.weight={node}. "
            f"In a YAML file, _target_ and the keys stand under the {named_list.noun}'s name."
        )
    if not is_node(node):
        raise SettingError(f"{key} needs a _target_: the module and name of its class.")
    kind = locate(node[TARGET], named_list.base, key, folders)
    values = {name: value for name, value in node.items() if name not in (TARGET, "enabled", *VARIANTS)}
    enabled = coerce(node.get("enabled", True), bool, f"{key}.enabled")
    main = built(kind, values, key, folders) if enabled else None

    variants: dict[str, dict[str, Any]] = {}
    for by in VARIANTS:
        given = node.get(by) or {}
        if not isinstance(given, Mapping):
            raise SettingError(f"{key}.{by} maps names to settings, as in {key}.{by}.NAME.weight=2.")
        for name, own in given.items():
            own_key = f"{key}.{by}.{name}"
            if isinstance(own, Mapping) and not is_node(own):
                own = _inheriting({TARGET: kind, **values}, own, own_key)
            variants.setdefault(by, {})[str(name)] = _build_entry(group, own_key, own, folders)
    if variants and named_list.why_not_varied:
        raise SettingError(f"{key} cannot differ by aggregator or group: {named_list.why_not_varied}.")
    return Varied(main, **variants) if variants else main


def _inheriting(main: Mapping[str, Any], own: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Return a variant's whole node. Its own values replace the main node's, except that parts are merged."""
    parts = {name: value for name, value in main.items() if is_node(value) or is_instance(value)}
    return {**main, **overridden(parts, own, key)}
