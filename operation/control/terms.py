"""The terms of a re-plan: those of the committed horizon, cut to its remaining slots and told of its past."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ...agents.objectives.aggregator import Tracking
from ...agents.objectives.selection import Objectives, Varied
from ...agents.terms.base import AggregatorTerm, DSOTerm, EVTerm, Term
from ...agents.terms.outcomes import AggregatorPast, Past
from ...arrays import Floats
from ...errors import TermError
from ...scenario.scenario import Scenario
from .base_load import base_by_aggregator

_AggregatorEntry = AggregatorTerm | Varied[AggregatorTerm]


def check_replanning(objectives: Objectives) -> None:
    """Let each term refuse settings that would not hold from one plan to the next."""
    for term in objectives.all_terms:
        term.check_replanning()


def on_slots(objectives: Objectives, count: int, slots: slice) -> Objectives:
    """Return the objectives with every setting that has a value for each of `count` slots cut to some of them."""

    def cut(term: Term) -> Term:
        profiles = {}
        for field in fields(term):
            value = getattr(term, field.name)
            by_slot = isinstance(value, list | tuple | np.ndarray | pd.Series)
            # A setting declared as a tuple is a list of something else, whatever its length.
            if by_slot and "tuple" not in str(field.type) and np.shape(value) == (count,):
                profiles[field.name] = value[slots]
        return replace(term, **profiles) if profiles else term

    return Objectives(
        ev=_changed(objectives.ev, cut),
        aggregator=_changed(objectives.aggregator, cut),
        dso=_changed(objectives.dso, cut),
    )


def carried_over(
    objectives: Objectives, outlook: Scenario, slot: int, peak_kw: Floats, load_kw: Floats | None = None
) -> Objectives:
    """Return the objectives from `slot` on, meaning what they meant for the whole outlook.

    `peak_kw` is each aggregator's highest load in a slot so far, and `load_kw` its load by slot, if that is known.
    """
    horizon = outlook.horizon
    rest = on_slots(objectives, horizon.slots, slice(slot, None))
    past = Past(horizon=horizon, slot=slot)
    base_kw = base_by_aggregator(outlook, outlook.load.power_kw)
    measured_kw = np.full(base_kw.shape, np.nan) if load_kw is None else load_kw

    def by_aggregator(committed: _AggregatorEntry, cut: _AggregatorEntry) -> Varied[AggregatorTerm]:
        terms = {}
        for row, name in enumerate(outlook.aggregators.name):
            term = _at(cut, name)
            own_past = AggregatorPast(
                horizon=horizon,
                slot=slot,
                base_kw=base_kw[row],
                peak_kw=float(peak_kw[row]),
                load_kw=measured_kw[row, :slot],
                term=_at(committed, name),
            )
            terms[name] = None if term is None else _carried(term, own_past, AggregatorTerm)
        return Varied(None, terms)

    return Objectives(
        ev=_changed(rest.ev, lambda term: _carried(term, past, EVTerm)),
        aggregator=list(map(by_aggregator, objectives.aggregator, rest.aggregator)),
        dso=_changed(rest.dso, lambda term: _carried(term, past, DSOTerm)),
    )


def _at(entry: _AggregatorEntry, name: str) -> AggregatorTerm | None:
    return entry.at(name) if isinstance(entry, Varied) else entry


def with_commitment(objectives: Objectives, names: Sequence[str], committed_kw: Floats, weight: float) -> Objectives:
    """Return the objectives with a price on each aggregator's distance from its [aggregator, slot] commitment."""
    if not weight:
        return objectives
    tracking: dict[str, AggregatorTerm] = {}
    for name, target_kw in zip(names, committed_kw, strict=True):
        tracking[name] = Tracking(weight=weight, target_kw=target_kw)
    return replace(objectives, aggregator=[*objectives.aggregator, Varied(None, tracking)])


def for_groups(objectives: Objectives, scenario: Scenario) -> Objectives:
    """Return the objectives without their settings for groups of which no car is left."""
    if not objectives.by_group:
        return objectives
    sessions = scenario.sessions
    present = set()
    for row, group in set(zip(sessions.aggregator.tolist(), sessions.group.tolist(), strict=True)):
        present |= {group, f"{scenario.aggregators.name[row]}/{group}"}
    entries = []
    for entry in objectives.ev:
        if isinstance(entry, Varied):
            entries.append(
                replace(entry, by_group={key: term for key, term in entry.by_group.items() if key in present})
            )
        else:
            entries.append(entry)
    return replace(objectives, ev=entries)


def _carried(term: Term, past: Past, layer: type[Term]) -> Any:
    """Return what a term carries over, which must be a term of the same layer."""
    carried = term.carry_over(past)
    if not isinstance(carried, layer):
        raise TermError(f"{term.name}.carry_over must return an instance of {layer.__name__}, not {carried!r}")
    return carried


def _changed(entries: Sequence[Any], change: Callable[[Any], Term]) -> list[Any]:
    """Return a layer's entries with a change made to each term, also within a `Varied`.

    Cars are grouped by the identity of their terms, so a term that stands in several places is changed only once.
    """
    done: dict[int, Term] = {}

    def changed(entry: Any) -> Any:
        if entry is None:
            return None
        if isinstance(entry, Varied):
            return Varied(
                term=changed(entry.term),
                by_aggregator={name: changed(term) for name, term in entry.by_aggregator.items()},
                by_group={name: changed(term) for name, term in entry.by_group.items()},
            )
        if id(entry) not in done:
            done[id(entry)] = change(entry)
        return done[id(entry)]

    return [changed(entry) for entry in entries]
