"""Finds the limits that a schedule breaks, and says so in words."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...coordination.model.solution import Solution
from ...network.ac_check import LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU, ACCheck, Violation
from ..labels import count
from .evaluation import CheckedSchedule, check_in_ac
from .replay import TOLERANCE_KW

_COLUMNS = {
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
PLANNED = "planned load"
_CALLS = {"full call up": ("reserve_up_kw", -1), "full call down": ("reserve_down_kw", 1)}
EXPORT_CAP = "export_cap_kw"
"""The entry of `Solution.details` that holds the most an aggregator may feed in."""


def violations_table(outcome: CheckedSchedule) -> pd.DataFrame:
    """One row for each element and kind of limit, at its worst slot. The worst, relative to its limit, comes first."""
    load = outcome.scenario.load
    rows = [*_in_network(outcome, outcome.ac, load.power_kw, PLANNED), *_over_caps(outcome)]
    for case, (name, sign) in _CALLS.items():
        if name in outcome.solution.details:
            rows += _on_call(outcome, sign * outcome.solution.details[name], case)
    if not rows and outcome.solution.status == "infeasible":
        # The DSO may have been asked to hold its limits over a band of load, and failed only at an edge of it.
        for name, edge in load.band.items():
            scenario = replace(outcome.scenario, load=edge)
            ac = check_in_ac(scenario, outcome.network, edge.power_kw, outcome.flexible_kw)
            rows += _in_network(replace(outcome, scenario=scenario), ac, edge.power_kw, f"{name} load")
    rows.sort(key=lambda row: -np.inf if row["kind"] == "collapse" else -row["excess"] / max(row["limit"], 1e-9))
    table = pd.DataFrame(rows, columns=pd.Index(_COLUMNS)).astype(_COLUMNS)
    table.insert(3, "time", outcome.scenario.horizon.times[table.pop("slot").to_numpy()])
    return table


def describe(violations: pd.DataFrame, most: int) -> list[str]:
    """Sentences for the `most` worst rows, which show every kind of limit, and a count of the rest."""
    leading = ~violations.duplicated("kind").to_numpy()
    shown = np.sort(np.argsort(~leading, kind="stable")[:most])
    sentences = [_sentence(row) for row in violations.iloc[shown].to_dict("records")]
    if rest := len(violations) - len(shown):
        sentences.append(f"{rest:,} more {'is' if rest == 1 else 'are'} listed in the table `violations`.")
    return sentences


def _sentence(row: dict[Any, Any]) -> str:
    when = f"{row['time']:%Y-%m-%d %H:%M %Z}"
    if row["case"] in _CALLS:
        when += f" under a {row['case']} of the reserve"
    elif row["case"] != PLANNED:
        when += f" under the forecast's {row['case']}"
    others = f" (the worst of {row['slots']} slots)" if row["slots"] > 1 else ""
    if row["kind"] == "collapse":
        cause = "Base load alone causes it" if row["base_alone"] else "Base load alone does not cause it"
        others = f" (one of {row['slots']} slots)" if row["slots"] > 1 else ""
        return f"The voltage collapses at {when}{others}: the feeder cannot carry the load. {cause}."

    def amount(value: float) -> str:
        return {
            "pu": f"{value:.5f} pu",
            "%": f"{value:.2f}%",
        }.get(row["unit"], f"{value:,.2f} {row['unit']}")

    state, side = {
        "undervoltage": ("is at", f"below its limit of {row['limit']:g} pu"),
        "overvoltage": ("is at", f"above its limit of {row['limit']:g} pu"),
        "overload": ("is loaded to", "above its rating"),
        "cap": ("draws", f"above its connection cap of {row['limit']:g} kW"),
        "hot_spot": ("has a hot spot of", f"above its cap of {row['limit']:g} °C"),
        "export_cap": ("feeds in", f"above its export cap of {row['limit']:g} kW"),
    }[row["kind"]]
    cause = "Base load alone breaks this limit" if row["base_alone"] else "Base load alone keeps this limit"
    base = f" ({amount(row['base_value'])})" if np.isfinite(row["base_value"]) else ""
    if row["base_slots"] and not row["base_alone"]:
        base = f" then{base}, but breaks it in {count(row['base_slots'], 'other slot')}"
    element = row["element"][:1].upper() + row["element"][1:]
    excess = amount(row["excess"])
    if not excess.rstrip(" pukW%°C").strip("0."):
        excess = f"{row['excess']:.1g} {row['unit']}"
    return f"{element} {state} {amount(row['value'])} at {when}, {excess} {side}{others}. {cause}{base}."


def _on_call(outcome: CheckedSchedule, change_kw: Floats, case: str) -> list[dict[str, Any]]:
    """The limits broken if all the reserve that is held is called at once. pandapower confirms an optimal plan's."""
    scenario, solution = outcome.scenario, outcome.solution
    base_kw, optimal = scenario.load.power_kw, solution.status == "optimal"
    ac = check_in_ac(scenario, outcome.network, base_kw, outcome.flexible_kw + change_kw, confirm=optimal)
    called = replace(outcome, solution=replace(solution, other_kw=solution.other_kw + change_kw))
    return [*_in_network(outcome, ac, base_kw, case), *(row | {"case": case} for row in _over_caps(called))]


def _in_network(outcome: CheckedSchedule, ac: ACCheck, base_kw: Floats, case: str) -> list[dict[str, Any]]:
    broken = [found for found in ac.violations if found.kind != "unconfirmed"]
    if not broken:
        return []
    base = check_in_ac(outcome.scenario, outcome.network, base_kw, np.zeros_like(outcome.solution.other_kw))
    voltage, loading = base.voltage_pu, base.loading
    return [{**_network_row(found, voltage, loading, base), "case": case} for found in broken]


def _network_row(found: Violation, voltage: Floats, loading: Floats, base: ACCheck) -> dict[str, Any]:
    row = {"kind": found.kind, "element": found.element, "slot": found.slot, "slots": found.slots}
    collapsed = ~base.flow.solved
    if found.kind == "collapse":
        return row | {"unit": "", "base_alone": collapsed[found.slot], "base_slots": np.count_nonzero(collapsed)}
    if found.kind == "overload":
        unit, scale, alone, tolerance = "%", 100, loading[:, found.node], LOADING_TOLERANCE
    else:
        unit, scale, alone, tolerance = "pu", 1, voltage[:, found.node], VOLTAGE_TOLERANCE_PU
    sign = -1 if found.kind == "undervoltage" else 1
    broken = collapsed | (sign * (alone - found.limit) > tolerance)
    return row | {
        "value": scale * found.value,
        "limit": scale * found.limit,
        "excess": scale * sign * (found.value - found.limit),
        "unit": unit,
        "base_value": scale * alone[found.slot],
        "base_alone": broken[found.slot],
        "base_slots": np.count_nonzero(broken),
    }


def cap_excess_kw(load_kw: Floats, solution: Solution) -> Floats:
    """By how much [aggregator, slot] loads pass their connection caps: negative for exports, zero within tolerance."""
    imports = np.inf if solution.import_cap_kw is None else solution.import_cap_kw
    exports = solution.details.get(EXPORT_CAP, np.inf)
    allowed = np.clip(load_kw, -exports, imports)
    excess = load_kw - allowed
    return np.where(np.abs(excess) > np.maximum(LOADING_TOLERANCE * np.abs(allowed), TOLERANCE_KW), excess, 0.0)


def _over_caps(outcome: CheckedSchedule) -> Iterator[dict[str, Any]]:
    base = outcome.base_kw
    load = base + outcome.flexible_kw
    excess, base_excess = cap_excess_kw(load, outcome.solution), cap_excess_kw(base, outcome.solution)
    for kind, sign in (("cap", 1), ("export_cap", -1)):
        broken = sign * excess > 0
        for index in np.flatnonzero(broken.any(axis=1)):
            at = index, int(np.argmax(sign * excess[index]))
            yield {
                "kind": kind,
                "element": f"aggregator {outcome.solution.aggregators[index]}",
                "case": PLANNED,
                "slot": at[1],
                "value": sign * load[at],
                "limit": abs(load[at] - excess[at]),
                "excess": sign * excess[at],
                "unit": "kW",
                "slots": np.count_nonzero(broken[index]),
                "base_value": sign * base[at],
                "base_alone": sign * base_excess[at] > 0,
                "base_slots": np.count_nonzero(sign * base_excess[index] > 0),
            }
