"""Lays an outcome out as tidy tables. Columns of the uncoordinated case carry the prefix `uncoordinated_`."""

from collections.abc import Sequence
from dataclasses import astuple, fields

import numpy as np
import pandas as pd

from ..arrays import Floats, Instants
from ..coordination.model.solution import Iteration
from ..errors import InputError
from ..network.coordinates import layout
from .checks.evaluation import CheckedSchedule, sum_rows

BEFORE = "uncoordinated_"
PRICES = ("coordination_per_kwh", "network_per_kwh")
_BATTERY = (
    "charge_kw",
    "discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "initial_kwh",
    "target_kwh",
    "min_kwh",
    "max_kwh",
)


def sessions_table(outcome: CheckedSchedule, before: CheckedSchedule | None) -> pd.DataFrame:
    scenario, schedule = outcome.scenario, outcome.solution.schedule
    cars, zone = scenario.sessions, scenario.horizon.timezone
    columns = {
        "session_id": cars.session_id,
        "aggregator": _labels(scenario.aggregators.name)[cars.aggregator],
        "group": _labels(cars.group),
        "bus": scenario.aggregators.bus[cars.aggregator],
        "arrival": _local(cars.arrival, zone),
        "departure": _local(cars.departure, zone),
        **{name: getattr(cars, name) for name in _BATTERY},
        "first_slot": schedule.first_slot,
        "slots": np.diff(schedule.offset),
        "final_kwh": outcome.played.final_kwh,
        **session_totals(outcome),
    }
    if before:
        columns |= {BEFORE + "shortfall_kwh": before.played.shortfall_kwh, BEFORE + "cost": before.played.cost}
    return pd.DataFrame(columns, copy=False)


def session_totals(outcome: CheckedSchedule) -> dict[str, Floats]:
    return {name: getattr(outcome.played, name) for name in ("shortfall_kwh", "charged_kwh", "discharged_kwh", "cost")}


def buses_table(outcome: CheckedSchedule) -> pd.DataFrame:
    load, aggregators = outcome.scenario.load, outcome.scenario.aggregators
    buses = np.union1d(load.bus, aggregators.bus).astype(np.int64)
    profiles = {
        "base_kw": (load.bus, load.power_kw),
        "base_kvar": (load.bus, load.reactive_kvar),
        "ev_kw": (aggregators.bus, outcome.played.ev_kw),
        "other_kw": (aggregators.bus, outcome.solution.other_kw),
    }
    by_bus = {name: sum_rows(np.searchsorted(buses, at), rows, len(buses)) for name, (at, rows) in profiles.items()}
    return _long(outcome, {"bus": buses}, by_bus)


def aggregators_table(outcome: CheckedSchedule, before: CheckedSchedule | None) -> pd.DataFrame:
    aggregators, solution = outcome.scenario.aggregators, outcome.solution
    profiles = {"base_kw": outcome.base_kw, "ev_kw": outcome.played.ev_kw, "other_kw": solution.other_kw}
    profiles["load_kw"] = profiles["base_kw"] + outcome.flexible_kw
    if before:
        profiles[BEFORE + "ev_kw"] = before.played.ev_kw
        profiles[BEFORE + "load_kw"] = profiles["base_kw"] + before.flexible_kw
    if solution.import_cap_kw is not None:
        profiles["cap_kw"] = solution.import_cap_kw
    profiles |= {name: price for name in PRICES if (price := getattr(solution, name)) is not None}
    if taken := sorted(solution.details.keys() & {"aggregator", "bus", "time", "cap_kw", *PRICES, *profiles}):
        raise InputError(f"the solution's details use the name of a standard column: {', '.join(taken)}")
    return _long(
        outcome, {"aggregator": _labels(aggregators.name), "bus": aggregators.bus}, profiles | solution.details
    )


def slots_table(outcome: CheckedSchedule, before: CheckedSchedule | None) -> pd.DataFrame:
    scenario, prices = outcome.scenario, outcome.scenario.prices
    given = {
        "time": scenario.horizon.times,
        "import_per_kwh": prices.import_per_kwh,
        "export_per_kwh": prices.export_per_kwh,
        "carbon_kg_per_kwh": prices.carbon_kg_per_kwh,
        "ambient_c": scenario.ambient_c,
        "base_kw": scenario.load.power_kw.sum(axis=0),
    }
    columns = {name: values for name, values in given.items() if values is not None} | _by_slot(outcome)
    if before:
        columns |= {BEFORE + name: values for name, values in _by_slot(before).items()}
    return pd.DataFrame(columns)


def flows_table(outcome: CheckedSchedule) -> pd.DataFrame:
    feeder, ac = outcome.network.feeder, outcome.ac
    profiles = {
        "voltage_pu": ac.voltage_pu.T,
        "loading_percent": 100 * ac.loading.T,
        "power_kw": ac.flow.power_kw.T,
        "reactive_kvar": ac.flow.reactive_kvar.T,
    }
    return _long(outcome, {"node": np.arange(len(feeder)), "name": _labels(feeder.node_name)}, profiles)


def nodes_table(outcome: CheckedSchedule, before: CheckedSchedule | None) -> pd.DataFrame:
    feeder = outcome.network.feeder
    position = layout(feeder, outcome.network.net)
    nodes, first = np.unique(feeder.bus_node, return_index=True)
    scenario = outcome.scenario
    at = feeder.nodes_of(scenario.aggregators.bus)
    columns = {
        "node": np.arange(len(feeder)),
        "name": feeder.node_name,
        "bus": pd.Series(feeder.bus[first], index=nodes, dtype="Int64").reindex(range(len(feeder))).array,
        "parent": feeder.parent,
        "branch": feeder.branch_name,
        "transformer_kva": feeder.transformer_kva,
        "limited": feeder.limited,
        "sessions": np.bincount(at[scenario.sessions.aggregator], minlength=len(feeder)),
        "x": position[:, 0],
        "y": position[:, 1],
        **_by_node(outcome),
    }
    if before:
        columns |= {BEFORE + name: values for name, values in _by_node(before).items()}
    return pd.DataFrame(columns)


def history_table(history: Sequence[Iteration]) -> pd.DataFrame:
    table = pd.DataFrame([astuple(row) for row in history], columns=pd.Index([item.name for item in fields(Iteration)]))
    return table.astype({item.name: item.type for item in fields(Iteration) if item.type in (int, float)})


def _by_slot(outcome: CheckedSchedule) -> dict[str, np.ndarray]:
    ac, limited = outcome.ac, outcome.network.feeder.limited
    voltage = ac.voltage_pu[:, limited] if limited.any() else ac.voltage_pu
    return {
        "ev_kw": outcome.played.ev_kw.sum(axis=0),
        "other_kw": outcome.solution.other_kw.sum(axis=0),
        "load_kw": outcome.scenario.load.power_kw.sum(axis=0) + outcome.flexible_kw.sum(axis=0),
        "losses_kw": ac.losses_kw,
        "lowest_voltage_pu": voltage.min(axis=1),
        "highest_voltage_pu": voltage.max(axis=1),
        "highest_loading_percent": np.where(ac.flow.solved, 100 * ac.loading.max(axis=1), np.nan),
    }


def _by_node(outcome: CheckedSchedule) -> dict[str, Floats]:
    """Over the slots that have a power flow."""
    ac = outcome.ac
    return {
        "lowest_voltage_pu": np.fmin.reduce(ac.voltage_pu),
        "highest_voltage_pu": np.fmax.reduce(ac.voltage_pu),
        "highest_loading_percent": 100 * np.fmax.reduce(ac.loading),
    }


def _long(
    outcome: CheckedSchedule, keys: dict[str, np.ndarray | pd.Categorical], profiles: dict[str, Floats]
) -> pd.DataFrame:
    """One row for each key and slot, from [key, slot] profiles."""
    times = outcome.scenario.horizon.times
    row, slot = np.divmod(np.arange(len(next(iter(keys.values()))) * len(times)), len(times))
    columns = {name: values[row] for name, values in keys.items()}
    values = {name: np.array(profile, dtype=float, order="C").ravel() for name, profile in profiles.items()}
    return pd.DataFrame({**columns, "time": times[slot], **values}, copy=False)


def _labels(names: Sequence[str] | np.ndarray) -> pd.Categorical:
    """Text stored once, in order of appearance."""
    codes, unique = pd.factorize(np.asarray(names, dtype=object))
    return pd.Categorical.from_codes(codes, pd.Index(unique, dtype=object))


def _local(instants: Instants, zone: str) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone)
