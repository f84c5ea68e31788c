"""Objective terms and algorithms, from the nodes of a config and back.

A node is a mapping with a `_target_` class and the values of its fields.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any

from ...agents.terms.base import AggregatorTerm, DSOTerm, EVTerm
from ...agents.terms.objectives import Varied
from ...coordination.model.algorithms import Algorithm
from ...errors import InputError, nearest
from .groups import locate, options, read_option, target_of
from .values import built, coerce, field_names, merged, plain

LAYERS = {"ev": EVTerm, "aggregator": AggregatorTerm, "dso": DSOTerm}
VARIANTS = ("by_aggregator", "by_group")


def _main_term(entry: Any) -> Any:
    return next(iter(entry.variants), None) if isinstance(entry, Varied) else entry


def node_of(thing: Any, base: Any = None) -> dict[str, Any]:
    """With `base`, only the fields that differ from it."""
    if isinstance(thing, Varied):
        main = _main_term(thing)
        variants = {
            by: {name: None if term is None else node_of(term, main) for name, term in getattr(thing, by).items()}
            for by in VARIANTS
            if getattr(thing, by)
        }
        return {**node_of(main), **({"enabled": False} if thing.term is None else {}), **variants}
    values = {name: getattr(thing, name) for name in field_names(thing)}
    if type(base) is type(thing):
        return {name: value for name, value in values.items() if plain(value) != plain(getattr(base, name))}
    return {"_target_": type(thing), **values}


def plain_node(node: Any) -> Any:
    if isinstance(node, dict):
        return {name: plain_node(value) for name, value in node.items()}
    return target_of(node) if isinstance(node, type) else plain(node)


def build_terms(layer: str, choice: Any, changes: Mapping[str, Any], folders: Sequence[str]) -> dict[str, Any]:
    """The terms of a layer by name. `choice` is a name, a term, a list of them, or a mapping from names to either."""
    nodes = _chosen_nodes(layer, choice, folders)
    for name, node in changes.items():
        if name not in nodes and not (isinstance(node, Mapping) and "_target_" in node):
            raise _not_chosen(layer, name, nodes, folders)
    nodes = {name: node for name, node in merged(nodes, changes).items() if node not in (None, "none")}
    terms = {name: _term(layer, f"{layer}.{name}", node, folders) for name, node in nodes.items()}
    return {name: term for name, term in terms.items() if term is not None}


def _chosen_nodes(layer: str, choice: Any, folders: Sequence[str]) -> dict[str, Any]:
    nodes: dict[str, Any] = {}
    if isinstance(choice, Mapping):
        for name, node in choice.items():
            if isinstance(node, Mapping) and "_target_" not in node:
                node = merged(read_option(layer, name, folders).get(name, {}), node)
            nodes[name] = _node(layer, node) if is_dataclass(node) else node
        return nodes
    for item in choice if isinstance(choice, list | tuple) else [] if choice is None else [choice]:
        if isinstance(item, str):
            nodes |= read_option(layer, item, folders)
        else:
            node, name = _node(layer, item), _main_term(item).name
            nodes[f"{name}_{len(nodes) + 1}" if name in nodes else name] = node
    return nodes


def _node(layer: str, term: Any) -> dict[str, Any]:
    if isinstance(term, type):
        raise InputError(f"{layer} takes terms and not their classes: write {term.__name__}().")
    if not isinstance(_main_term(term), LAYERS[layer]):
        raise InputError(f"{layer} takes terms that derive from {LAYERS[layer].__name__}, not {term!r}.")
    return node_of(term)


def _not_chosen(layer: str, name: str, nodes: Mapping[str, Any], folders: Sequence[str]) -> InputError:
    known = options(layer, folders)
    if name in known:
        return InputError(f"{layer}.{name} is set, but is not in use. Add it: {layer}=[{','.join([*nodes, name])}].")
    hint = nearest(name, [*nodes, *known]) or f" A term's settings sit under its name, as in {layer}.NAME.weight."
    return InputError(f"{layer} has no term called {name}. Its terms are: {', '.join(nodes) or 'none'}.{hint}")


def _term(layer: str, key: str, node: Any, folders: Sequence[str]) -> Any:
    if not isinstance(node, Mapping):
        raise InputError(
            f"{key} is a term and takes no value. Set one of its keys, as in {key}.weight={node}. "
            "In a YAML file, _target_ and the keys stand under the term's name."
        )
    values = {name: value for name, value in node.items() if name not in ("_target_", "enabled", *VARIANTS)}
    if "_target_" not in node:
        raise InputError(f"{key} needs a _target_: the module and name of its class.")
    kind = locate(node["_target_"], LAYERS[layer], key, folders)
    term = built(kind, values, key) if coerce(node.get("enabled", True), bool, f"{key}.enabled") else None
    variants = {}
    for by in VARIANTS:
        if not isinstance(node.get(by) or {}, Mapping):
            raise InputError(f"{key}.{by} maps names to settings, as in {key}.{by}.NAME.weight=2.")
        for name, own in (node.get(by) or {}).items():
            if isinstance(own, Mapping) and "_target_" not in own:
                own = {"_target_": kind, **values, **own}
            off = own is None or own == "none"
            variants.setdefault(by, {})[str(name)] = None if off else _term(layer, f"{key}.{by}.{name}", own, folders)
    if variants and layer == "dso":
        raise InputError(f"{key} cannot differ by aggregator or group: there is one DSO.")
    return Varied(term, **variants) if variants else term


def build_algorithm(choice: Any, changes: Mapping[str, Any], folders: Sequence[str]) -> Algorithm:
    if isinstance(choice, str):
        choice = read_option("coordination", choice, folders)
    elif not isinstance(choice, Mapping):
        if not isinstance(choice, Algorithm):
            raise InputError(f"coordination takes a name or an algorithm, such as SingleLoop(), not {choice!r}.")
        choice = node_of(choice)
    values = merged(choice, changes)
    kind = locate(values.pop("_target_"), Algorithm, "coordination", folders)
    return built(kind, values, "coordination")


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).lower()
