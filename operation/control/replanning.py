"""Builds the problem of a re-plan: the rest of a committed horizon, with what has become known since."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ...agents.data import AggregatorData
from ...agents.terms.aggregator import DemandCharge, PeakShaving, Tracking
from ...agents.terms.base import AggregatorTerm
from ...agents.terms.objectives import Objectives, Varied
from ...arrays import Floats, Ints
from ...errors import InputError
from ...scenario.scenario import BaseLoad, Scenario
from ...scenario.sessions import Sessions
from ..dispatch.state import HOUR, duration


def by_aggregator(scenario: Scenario, rows: Floats) -> Floats:
    """Sum base-load rows, [row] or [row, slot], by the aggregator that serves them."""
    summed = np.zeros((len(scenario.aggregators) + 1, *rows.shape[1:]))
    np.add.at(summed, scenario.load.aggregator, rows)
    return summed[:-1]


def caps_kw(scenario: Scenario, objectives: Objectives) -> tuple[Floats, Floats]:
    """Lowest and highest load that the aggregators' terms allow, base load included, as [aggregator, slot]."""
    base = by_aggregator(scenario, scenario.load.power_kw)
    low, high = np.full(base.shape, -np.inf), np.full(base.shape, np.inf)
    for a, name in enumerate(scenario.aggregators.name):
        data = AggregatorData(
            scenario.horizon, scenario.prices, name, scenario.aggregators.size_kw[a], base[a], scenario.pv_share
        )
        for term in objectives.of_aggregator(name):
            if term.devices(data) or term.fixed_kw(data):
                raise InputError(f"aggregator={term.name} brings a device other than an EV, which cannot be operated")
            least, most = term.limits_kw(data)
            low[a], high[a] = np.maximum(low[a], least), np.minimum(high[a], most)
    return low, high


def fleet_to_plan(
    plugged: Sessions, stored_kwh: Floats, expected: Sessions, now: np.datetime64, end: np.datetime64, margin: float
) -> tuple[Sessions, Ints]:
    """The cars that are here, then those yet to come, each to be ready `margin` hours before it says it will leave.

    Also returns which of `plugged` are among them. One that is past its time and full is not.
    """
    here = replace(plugged, arrival=np.full(len(plugged), now), initial_kwh=stored_kwh)
    coming = expected.take((expected.arrival > now) & (expected.arrival < end))
    columns = {
        field.name: np.concatenate([getattr(here, field.name), getattr(coming, field.name)])
        for field in fields(Sessions)
        if field.name != "session_id"
    }
    ids = [*(f"car {name}" for name in here.session_id), *(f"expected {name}" for name in coming.session_id)]
    fleet = Sessions(session_id=np.array(ids, dtype=object), **columns)

    missing_kwh = np.maximum(fleet.target_kwh - fleet.initial_kwh, 0)
    rate_kw = fleet.charge_kw * fleet.charge_efficiency
    full = fleet.arrival + duration(np.minimum(missing_kwh / np.where(rate_kw > 0, rate_kw, np.inf), 1e4))
    # A driver who is overdue may leave at any moment, and so may stay for as long as the car needs.
    overdue = fleet.departure <= fleet.arrival
    ready = np.maximum(fleet.departure - duration(margin), np.where(overdue, full, np.minimum(full, fleet.departure)))
    # A car that is only expected should not make a plan infeasible: it keeps half its slack, and all of it where its
    # departure is just the horizon's end.
    slack = np.maximum(fleet.departure - full, np.timedelta64(0)) * (fleet.departure < end)
    ready[len(here) :] = np.maximum(ready, fleet.departure - slack // 2)[len(here) :]
    stay = (ready - fleet.arrival) / HOUR
    beyond = np.maximum((ready - end) / HOUR, 0) / np.maximum(stay, 1e-9)
    fleet = replace(fleet, departure=np.minimum(ready, end), target_kwh=fleet.target_kwh - beyond * missing_kwh)
    kept = fleet.departure > fleet.arrival
    return fleet.take(kept), np.flatnonzero(kept[: len(plugged)])


def window(scenario: Scenario, slots: slice) -> Scenario:
    """Some of a scenario's slots. Its sessions are left for the caller to replace."""
    first, stop, _ = slots.indices(scenario.horizon.slots)
    horizon = scenario.horizon
    start = horizon.start + pd.Timedelta(minutes=first * horizon.step_minutes)

    def cut(record: object, *kept: str) -> dict[str, Any]:
        values = ((name, value) for name, value in vars(record).items() if name not in kept)
        return {name: value[..., slots] for name, value in values if isinstance(value, np.ndarray)}

    return replace(
        scenario,
        horizon=replace(horizon, start=start, slots=stop - first),
        load=replace(scenario.load, **cut(scenario.load, "bus", "aggregator")),
        prices=replace(scenario.prices, **cut(scenario.prices)),
        notes=(),
        **cut(scenario),
    )


def corrected(load: BaseLoad, error_kw: Floats, error_kvar: Floats, fading: Floats) -> BaseLoad:
    """The forecast plus its present error by row, of which `fading` is left in each slot."""
    shift, shift_kvar = np.outer(error_kw, fading), np.outer(error_kvar, fading)
    return replace(
        load,
        power_kw=load.power_kw + shift,
        reactive_kvar=load.reactive_kvar + shift_kvar,
        low_kw=None if load.low_kw is None else load.low_kw + shift,
        high_kw=None if load.high_kw is None else load.high_kw + shift,
        low_kvar=None if load.low_kvar is None else load.low_kvar + shift_kvar,
        high_kvar=None if load.high_kvar is None else load.high_kvar + shift_kvar,
    )


def on_slots(objectives: Objectives, count: int, slots: slice) -> Objectives:
    """The objectives with every setting that has a value for each of `count` slots cut to some of them."""

    def cut(entry: Any) -> Any:
        if isinstance(entry, Varied):
            parts = ({key: cut(term) for key, term in by.items()} for by in (entry.by_aggregator, entry.by_group))
            return Varied(cut(entry.term), *parts)
        if entry is None:
            return None
        # A setting declared as a tuple is a list of something else, whatever its length.
        names = (field.name for field in fields(entry) if "tuple" not in str(field.type))
        values = {name: getattr(entry, name) for name in names}
        profiles = {
            name: value[slots]
            for name, value in values.items()
            if isinstance(value, list | tuple | np.ndarray | pd.Series) and np.shape(value) == (count,)
        }
        return replace(entry, **profiles) if profiles else entry

    return Objectives(
        *([cut(entry) for entry in layer] for layer in (objectives.ev, objectives.aggregator, objectives.dso))
    )


def for_groups(objectives: Objectives, scenario: Scenario) -> Objectives:
    """The objectives without their settings for groups of which no car is left."""
    if not objectives.by_group:
        return objectives
    pairs = set(zip(scenario.sessions.aggregator.tolist(), scenario.sessions.group.tolist(), strict=True))
    present = {key for a, group in pairs for key in (group, f"{scenario.aggregators.name[a]}/{group}")}
    ev = [
        replace(entry, by_group={key: term for key, term in entry.by_group.items() if key in present})
        if isinstance(entry, Varied)
        else entry
        for entry in objectives.ev
    ]
    return replace(objectives, ev=ev)


def carried_on(
    objectives: Objectives, outlook: Scenario, slot: int, committed_kw: Floats, peak_kw: Floats, weight: float
) -> Objectives:
    """The objectives from `slot` on, meaning what they meant for the whole outlook, and a price on deviation."""
    mean_kw = by_aggregator(outlook, outlook.load.power_kw).mean(axis=1)
    stretch = outlook.horizon.slots / (outlook.horizon.slots - slot)

    def varied(term_of: Callable[[int, str], AggregatorTerm | None]) -> Varied[AggregatorTerm]:
        return Varied(None, {name: term_of(a, name) for a, name in enumerate(outlook.aggregators.name)})

    def carry(entry: AggregatorTerm | Varied[AggregatorTerm]) -> Varied[AggregatorTerm]:
        def term_of(a: int, name: str) -> AggregatorTerm | None:
            term = entry.at(name) if isinstance(entry, Varied) else entry
            if type(term) is PeakShaving:
                return Tracking(term.weight, float(mean_kw[a]))
            if isinstance(term, DemandCharge):
                return replace(term, weight=term.weight * stretch, paid_kw=max(term.paid_kw, float(peak_kw[a])))
            return term

        return varied(term_of)

    objectives = on_slots(objectives, outlook.horizon.slots, slice(slot, None))
    terms = [carry(entry) for entry in objectives.aggregator]
    if weight:
        terms.append(varied(lambda a, _: Tracking(weight, committed_kw[a, slot:])))
    return replace(objectives, aggregator=terms)
