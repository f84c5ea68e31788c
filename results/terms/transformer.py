"""Transformers' hot spots and loss of life, from the exact recursion on the AC power flow."""

import numpy as np
import pandas as pd

from ...agents.terms.transformer import TransformerAgeing, ageing_factor
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Solution
from ...network.network import Network
from ..checks.evaluation import check_in_ac
from ..checks.violations import PLANNED
from ..summary import Section
from .findings import Findings

HOURS_A_YEAR = 8760
_TOLERANCE_C = 1e-3


def ageing(term: TransformerAgeing, problem: Problem, network: Network, solution: Solution) -> Findings:
    """Figures are NaN where the voltage collapses. The life is that of a transformer whose every day is this one."""
    scenario, data, horizon = problem.scenario, problem.grid.data, problem.scenario.horizon
    units, ambient = term.covered(data), term.ambient(data)

    def heat(flexible_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flow = check_in_ac(scenario, network, scenario.load.power_kw, flexible_kw).flow
        loading = np.hypot(flow.power_kw, flow.reactive_kvar)[:, units.node] / units.rating_kva
        loading[~flow.solved] = np.nan
        return loading, term.hot_spot_c(loading, ambient, horizon.step_minutes)

    loading, hot_spot = heat(solution.ev_kw + solution.other_kw)
    factor = ageing_factor(hot_spot)
    used_hours = factor.sum(axis=0) * horizon.step_hours
    units_table = pd.DataFrame(
        {
            "transformer": units.name,
            "rating_kva": units.rating_kva,
            "highest_loading_percent": 100 * loading.max(axis=0),
            "hottest_spot_c": hot_spot.max(axis=0),
            "cap_c": np.nan if term.cap_c is None else term.cap_c,
            "loss_of_life_hours": used_hours,
            "ageing_cost": used_hours / term.life_hours * term.price_per_kva * units.rating_kva,
            # Other causes end a transformer's life at about its rated one, however cool it runs.
            "life_years": term.life_hours / HOURS_A_YEAR / np.maximum(factor.mean(axis=0), 1),
        }
    )
    unit, slot = np.divmod(np.arange(hot_spot.size), horizon.slots)
    profiles = pd.DataFrame(
        {
            "transformer": np.array(units.name, dtype=object)[unit],
            "time": horizon.times[slot],
            "ambient_c": ambient[slot],
            "loading_percent": 100 * loading.T.ravel(),
            "hot_spot_c": hot_spot.T.ravel(),
            "ageing_factor": factor.T.ravel(),
        }
    )
    violations = []
    if term.cap_c is not None and (over := hot_spot > term.cap_c + _TOLERANCE_C).any():
        alone = heat(np.zeros_like(solution.ev_kw))[1]
        for index in np.flatnonzero(over.any(axis=0)):
            at = int(hot_spot[:, index].argmax()), index
            row = {"kind": "hot_spot", "element": units.name[index], "case": PLANNED, "time": horizon.times[at[0]]}
            row |= {"value": hot_spot[at], "limit": term.cap_c, "excess": hot_spot[at] - term.cap_c, "unit": "°C"}
            row |= {"base_value": alone[at], "base_alone": alone[at] > term.cap_c}
            violations.append(row | {"slots": over[:, index].sum(), "base_slots": (alone[:, index] > term.cap_c).sum()})
    return Findings(
        tables={"transformers": units_table, "hot_spots": profiles},
        metrics={
            "hottest_spot_c": hot_spot.max(),
            "loss_of_life_hours": used_hours.max(),
            "ageing_cost": units_table["ageing_cost"].to_numpy().sum(),
        },
        notes=units.notes,
        sections=(Section("Transformers", "Life is at most the rated one, if every day were this.", "transformers"),),
        violations=tuple(violations),
    )
