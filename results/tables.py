"""Lays a checked schedule out as tables. Columns of the uncoordinated case carry the prefix `uncoordinated_`."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Instants
from ..coordination.model.solution import Iteration
from ..errors import TermError
from ..network.coordinates import layout
from ..scenario.sessions import Sessions, column_of
from .checks.evaluation import CheckedSchedule, sum_rows

BEFORE = "uncoordinated_"
"""The prefix of a column that holds its quantity before coordination, as the argument `before` does here."""
_PRICE_COLUMNS = ("coordination_per_kwh", "network_per_kwh")
_BATTERY_COLUMNS = (
    "charge_kw",
    "discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "initial_kwh",
    "target_kwh",
    "min_kwh",
    "max_kwh",
)


def sessions_table(checked: CheckedSchedule, before: CheckedSchedule | None) -> pd.DataFrame:
    """Return one row a session: its stay and battery, and the energy and cost of its schedule."""
    scenario = checked.scenario
    schedule = checked.solution.schedule
    cars = scenario.sessions
    zone = scenario.horizon.timezone
    columns = {
        "session_id": cars.session_id,
        "aggregator": _categories(scenario.aggregators.name)[cars.aggregator],
        "group": _categories(cars.group),
        "bus": scenario.aggregators.bus[cars.aggregator],
        "arrival": _local_times(cars.arrival, zone),
        "departure": _local_times(cars.departure, zone),
        **{name: getattr(cars, name) for name in _BATTERY_COLUMNS},
        "first_slot": schedule.first_slot,
        "slots": np.diff(schedule.offset),
        "final_kwh": checked.replayed.final_kwh,
        **session_totals(checked),
    }
    if before:
        columns |= {BEFORE + "shortfall_kwh": before.replayed.shortfall_kwh, BEFORE + "cost": before.replayed.cost}
    taper = scenario.rules.taper(cars)
    if taper:
        columns |= {"taper_per_hour": taper.per_hour, "taper_end_kwh": taper.end_kwh}
    return pd.DataFrame(columns | _optional_columns(cars, zone), copy=False)


def _optional_columns(cars: Sessions, zone: str) -> dict[str, Any]:
    """Return the stay and energy before any cut at the horizon, and the labels that the sessions have."""
    columns: dict[str, Any] = {}
    for name in ("uncut_arrival", "uncut_departure"):
        columns[name] = _local_times(column_of(cars, name), zone)
    for name in ("uncut_initial_kwh", "uncut_target_kwh"):
        columns[name] = column_of(cars, name)
    for name in ("charger", "connector", "priority", "vehicle"):
        values = getattr(cars, name)
        if values is not None:
            columns[name] = _categories(values) if name in ("charger", "vehicle") else values
    return columns


def session_totals(checked: CheckedSchedule) -> dict[str, Floats]:
    """Return the columns by session that the metrics need."""
    replayed = checked.replayed
    return {
        "shortfall_kwh": replayed.shortfall_kwh,
        "charged_kwh": replayed.charged_kwh,
        "discharged_kwh": replayed.discharged_kwh,
        "cost": replayed.cost,
    }


def buses_table(checked: CheckedSchedule) -> pd.DataFrame:
    """Return the load by slot of each bus that has base load or an aggregator."""
    load = checked.scenario.load
    aggregators = checked.scenario.aggregators
    buses = np.union1d(load.bus, aggregators.bus).astype(np.int64)
    profiles = {
        "base_kw": (load.bus, load.power_kw),
        "base_kvar": (load.bus, load.reactive_kvar),
        "ev_kw": (aggregators.bus, checked.replayed.ev_kw),
        "other_kw": (aggregators.bus, checked.solution.other_kw),
    }
    by_bus = {}
    for name, (bus_of_row, rows) in profiles.items():
        by_bus[name] = sum_rows(np.searchsorted(buses, bus_of_row), rows, len(buses))
    return _by_key_and_slot(checked, {"bus": buses}, by_bus)


def aggregators_table(checked: CheckedSchedule, before: CheckedSchedule | None) -> pd.DataFrame:
    """Return the load, the cap, the prices, the terms' own profiles and the size, by aggregator and slot."""
    aggregators = checked.scenario.aggregators
    solution = checked.solution
    profiles = {"base_kw": checked.base_kw, "ev_kw": checked.replayed.ev_kw, "other_kw": solution.other_kw}
    profiles["load_kw"] = profiles["base_kw"] + checked.flexible_kw
    if before:
        profiles[BEFORE + "ev_kw"] = before.replayed.ev_kw
        profiles[BEFORE + "load_kw"] = profiles["base_kw"] + before.flexible_kw
    if solution.import_cap_kw is not None:
        profiles["cap_kw"] = solution.import_cap_kw
    for name in _PRICE_COLUMNS:
        if getattr(solution, name) is not None:
            profiles[name] = getattr(solution, name)
    taken = sorted(
        solution.details.keys() & {"aggregator", "bus", "size_kw", "time", "cap_kw", *_PRICE_COLUMNS, *profiles}
    )
    if taken:
        raise TermError(f"the solution's details use the name of a standard column: {', '.join(taken)}")
    size_kw = np.broadcast_to(aggregators.size_kw[:, None], solution.other_kw.shape)
    keys = {"aggregator": _categories(aggregators.name), "bus": aggregators.bus}
    return _by_key_and_slot(checked, keys, profiles | solution.details | {"size_kw": size_kw})


def slots_table(checked: CheckedSchedule, before: CheckedSchedule | None) -> pd.DataFrame:
    """Return one row a slot: the inputs that are known, the feeder's load and losses, and its extremes in AC."""
    scenario = checked.scenario
    prices = scenario.prices
    given = {
        "time": scenario.horizon.times,
        "import_per_kwh": prices.import_per_kwh,
        "export_per_kwh": prices.export_per_kwh,
        "carbon_kg_per_kwh": prices.carbon_kg_per_kwh,
        "ambient_c": scenario.ambient_c,
        "base_kw": scenario.load.power_kw.sum(axis=0),
    }
    columns = {name: values for name, values in given.items() if values is not None} | _slot_columns(checked)
    if before:
        columns |= {BEFORE + name: values for name, values in _slot_columns(before).items()}
    return pd.DataFrame(columns)


def flows_table(checked: CheckedSchedule) -> pd.DataFrame:
    """Return the AC power flow, by node and slot."""
    feeder = checked.network.feeder
    ac = checked.ac
    profiles = {
        "voltage_pu": ac.voltage_pu.T,
        "loading_percent": 100 * ac.loading.T,
        "power_kw": ac.flow.power_kw.T,
        "reactive_kvar": ac.flow.reactive_kvar.T,
    }
    return _by_key_and_slot(checked, {"node": np.arange(len(feeder)), "name": _categories(feeder.node_name)}, profiles)


def nodes_table(checked: CheckedSchedule, before: CheckedSchedule | None) -> pd.DataFrame:
    """Return one row a node: its place, the branch that feeds it, and their extremes over the horizon."""
    feeder = checked.network.feeder
    x, y = layout(feeder, checked.network.net).T
    nodes, first_bus = np.unique(feeder.bus_node, return_index=True)
    scenario = checked.scenario
    aggregator_node = feeder.nodes_of(scenario.aggregators.bus)
    columns = {
        "node": np.arange(len(feeder)),
        "name": feeder.node_name,
        "bus": pd.Series(feeder.bus[first_bus], index=nodes, dtype="Int64").reindex(range(len(feeder))).array,
        "parent": feeder.parent,
        "branch": feeder.branch_name,
        "transformer_kva": feeder.transformer_kva,
        "limited": feeder.limited,
        "sessions": np.bincount(aggregator_node[scenario.sessions.aggregator], minlength=len(feeder)),
        "x": x,
        "y": y,
        **_node_columns(checked),
    }
    if before:
        columns |= {BEFORE + name: values for name, values in _node_columns(before).items()}
    return pd.DataFrame(columns)


def history_table(history: Sequence[Iteration]) -> pd.DataFrame:
    """Return one row an iteration. The columns keep their types even if there is no row."""
    names = [field.name for field in fields(Iteration)]
    table = pd.DataFrame([astuple(row) for row in history], columns=pd.Index(names))
    return table.astype({field.name: field.type for field in fields(Iteration) if field.type in (int, float)})


def _slot_columns(checked: CheckedSchedule) -> dict[str, np.ndarray]:
    """Return the feeder's load, losses and extremes by slot. Voltages are those of the nodes that have limits."""
    ac = checked.ac
    voltage = ac.voltage_pu[:, checked.network.feeder.watched]
    return {
        "ev_kw": checked.replayed.ev_kw.sum(axis=0),
        "other_kw": checked.solution.other_kw.sum(axis=0),
        "load_kw": checked.scenario.load.power_kw.sum(axis=0) + checked.flexible_kw.sum(axis=0),
        "losses_kw": ac.losses_kw,
        "lowest_voltage_pu": voltage.min(axis=1),
        "highest_voltage_pu": voltage.max(axis=1),
        "highest_loading_percent": np.where(ac.flow.solved, 100 * ac.loading.max(axis=1), np.nan),
    }


def _node_columns(checked: CheckedSchedule) -> dict[str, Floats]:
    """Return each node's extremes over the slots that have a power flow."""
    ac = checked.ac
    return {
        "lowest_voltage_pu": np.fmin.reduce(ac.voltage_pu),
        "highest_voltage_pu": np.fmax.reduce(ac.voltage_pu),
        "highest_loading_percent": 100 * np.fmax.reduce(ac.loading),
    }


def _by_key_and_slot(
    checked: CheckedSchedule, keys: dict[str, np.ndarray | pd.Categorical], profiles: dict[str, Floats]
) -> pd.DataFrame:
    """Return one row for each key and slot, from [key, slot] profiles."""
    times = checked.scenario.horizon.times
    key_count = len(next(iter(keys.values())))
    row, slot = np.divmod(np.arange(key_count * len(times)), len(times))
    columns = {name: values[row] for name, values in keys.items()}
    values = {name: np.array(profile, dtype=float, order="C").ravel() for name, profile in profiles.items()}
    return pd.DataFrame({**columns, "time": times[slot], **values}, copy=False)


def _categories(names: Sequence[str] | np.ndarray) -> pd.Categorical:
    """Return text as categories in their order of appearance, so that each name is stored once."""
    codes, unique = pd.factorize(np.asarray(names, dtype=object))
    return pd.Categorical.from_codes(codes, pd.Index(unique, dtype=object))


def _local_times(instants: Instants, zone: str) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone)
