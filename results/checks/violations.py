"""Finds the limits that a schedule breaks."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...coordination.model.solution import Solution
from ...network.ac_check import ACCheck, Violation
from ...network.limits import LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU
from .evaluation import CheckedSchedule, check_in_ac
from .replay import TOLERANCE_KW

PLANNED = "planned load"
"""The `case` of a limit that the schedule breaks as it is planned."""
RESERVE_CALLS = {"full call up": ("reserve_up_kw", -1), "full call down": ("reserve_down_kw", 1)}
"""For each `case` of a call, the entry of `Solution.details` with its reserve, and the sign of the change of load."""
EXPORT_CAP = "export_cap_kw"
"""The entry of `Solution.details` that holds the most an aggregator may feed in, as [aggregator, slot]."""

_COLUMN_TYPES = {
    "kind": object,
    "element": object,
    "case": object,
    "slot": int,
    "value": float,
    "limit": float,
    "excess": float,
    "unit": object,
    "slots": int,
    "base_value": float,
    "base_alone": bool,
    "base_slots": int,
}
_Row = dict[str, Any]


def violations_table(checked: CheckedSchedule) -> pd.DataFrame:
    """Return one row for each element and kind of limit, at its worst slot.

    The row that is worst in relation to its limit comes first.
    """
    solution = checked.solution
    rows = [*_network_rows(checked, checked.ac, PLANNED), *_cap_rows(checked, PLANNED)]
    for case, (reserve, sign) in RESERVE_CALLS.items():
        if reserve in solution.details:
            rows += _reserve_call_rows(checked, sign * solution.details[reserve], case)
    if not rows and solution.status == "infeasible":
        # The DSO may have been asked to hold its limits over a band of load, and failed only at an edge of it.
        rows = _forecast_band_rows(checked)
    rows.sort(key=_relative_excess, reverse=True)
    table = pd.DataFrame(rows, columns=pd.Index(_COLUMN_TYPES)).astype(_COLUMN_TYPES)
    table["slot"] = checked.scenario.horizon.times[table["slot"].to_numpy()]
    return table.rename(columns={"slot": "time"})


def cap_excess_kw(load_kw: Floats, solution: Solution) -> Floats:
    """Return by how much [aggregator, slot] loads pass the connection caps of their slots.

    The excess is negative for exports, and zero within the tolerance.
    """
    import_cap_kw = np.inf if solution.import_cap_kw is None else solution.import_cap_kw
    export_cap_kw = solution.details.get(EXPORT_CAP, np.inf)
    allowed_kw = np.clip(load_kw, -export_cap_kw, import_cap_kw)
    excess_kw = load_kw - allowed_kw
    tolerance_kw = np.maximum(LOADING_TOLERANCE * np.abs(allowed_kw), TOLERANCE_KW)
    return np.where(np.abs(excess_kw) > tolerance_kw, excess_kw, 0.0)


def _relative_excess(row: _Row) -> float:
    if row["kind"] == "collapse":
        return np.inf
    return row["excess"] / max(abs(row["limit"]), 1e-9)


def _reserve_call_rows(checked: CheckedSchedule, change_kw: Floats, case: str) -> list[_Row]:
    """Return the limits that break if all reserve is called at once. pandapower confirms those of an optimal plan."""
    scenario = checked.scenario
    solution = checked.solution
    flexible_kw = checked.flexible_kw + change_kw
    ac = check_in_ac(scenario, checked.network, scenario.load.power_kw, flexible_kw, solution.status == "optimal")
    called = replace(checked, solution=replace(solution, other_kw=solution.other_kw + change_kw))
    return [*_network_rows(checked, ac, case), *_cap_rows(called, case)]


def _forecast_band_rows(checked: CheckedSchedule) -> list[_Row]:
    """Return the network's limits that break if base load lies at an edge of its forecast band."""
    rows = []
    for name, load in checked.scenario.load.band.items():
        scenario = replace(checked.scenario, load=load)
        ac = check_in_ac(scenario, checked.network, load.power_kw, checked.flexible_kw)
        rows += _network_rows(replace(checked, scenario=scenario), ac, f"{name} load")
    return rows


def _network_rows(checked: CheckedSchedule, ac: ACCheck, case: str) -> list[_Row]:
    """Return the limits that `ac` finds broken, each beside the state under the scenario's base load alone."""
    broken = [violation for violation in ac.violations if violation.kind != "unconfirmed"]
    if not broken:
        return []
    scenario = checked.scenario
    base = check_in_ac(scenario, checked.network, scenario.load.power_kw, np.zeros_like(checked.solution.other_kw))
    base_voltage_pu = base.voltage_pu
    base_loading = base.loading
    base_collapsed = ~base.flow.solved
    rows = []
    for violation in broken:
        if violation.kind == "collapse":
            figures = {"unit": "", **_base_load_columns(base_collapsed, violation.slot)}
        elif violation.kind == "overload":
            figures = _limit_columns(violation, base_loading[:, violation.node], base_collapsed)
        else:
            figures = _limit_columns(violation, base_voltage_pu[:, violation.node], base_collapsed)
        place = {"kind": violation.kind, "element": violation.element, "slot": violation.slot, "slots": violation.slots}
        rows.append({**place, **figures, "case": case})
    return rows


def _limit_columns(violation: Violation, base_values: Floats, base_collapsed: np.ndarray) -> _Row:
    """Return the figures of a broken voltage limit or rating. `base_values` are the element's own, by slot."""
    if violation.kind == "overload":
        unit = "%"
        scale = 100
        tolerance = LOADING_TOLERANCE
    else:
        unit = "pu"
        scale = 1
        tolerance = VOLTAGE_TOLERANCE_PU
    sign = -1 if violation.kind == "undervoltage" else 1
    base_broken = base_collapsed | (sign * (base_values - violation.limit) > tolerance)
    return {
        "value": scale * violation.value,
        "limit": scale * violation.limit,
        "excess": scale * sign * (violation.value - violation.limit),
        "unit": unit,
        "base_value": scale * base_values[violation.slot],
        **_base_load_columns(base_broken, violation.slot),
    }


def _cap_rows(checked: CheckedSchedule, case: str) -> Iterator[_Row]:
    """Yield a row for each aggregator and direction in which a connection cap is broken, with that slot's cap."""
    base_kw = checked.base_kw
    load_kw = base_kw + checked.flexible_kw
    excess_kw = cap_excess_kw(load_kw, checked.solution)
    base_excess_kw = cap_excess_kw(base_kw, checked.solution)
    for kind, sign in (("cap", 1), ("export_cap", -1)):
        broken = sign * excess_kw > 0
        for aggregator in np.flatnonzero(broken.any(axis=1)):
            slot = int(np.argmax(sign * excess_kw[aggregator]))
            yield {
                "kind": kind,
                "element": f"aggregator {checked.solution.aggregators[aggregator]}",
                "case": case,
                "slot": slot,
                "value": sign * load_kw[aggregator, slot],
                "limit": sign * (load_kw[aggregator, slot] - excess_kw[aggregator, slot]) + 0.0,
                "excess": sign * excess_kw[aggregator, slot],
                "unit": "kW",
                "slots": np.count_nonzero(broken[aggregator]),
                "base_value": sign * base_kw[aggregator, slot],
                **_base_load_columns(sign * base_excess_kw[aggregator] > 0, slot),
            }


def _base_load_columns(base_broken: np.ndarray, slot: int) -> _Row:
    """Return whether base load alone breaks a limit in `slot`, and in how many slots it does."""
    return {"base_alone": base_broken[slot], "base_slots": np.count_nonzero(base_broken)}
