"""The reserve of a solution, and the feeder in AC under a full call in each direction."""

import pandas as pd

from ...agents.terms.outcomes import Findings, FindingsTable
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Solution
from ...network.network import Network
from ..checks.evaluation import check_in_ac
from ..feeder_figures import without_feeder_columns, without_feeder_figures

RESERVE_PROFILES = ("reserve_up_kw", "reserve_down_kw", "bid_up_kw", "bid_down_kw")


def reserve_findings(problem: Problem, network: Network, solution: Solution) -> Findings:
    """Return the table and the figures of the reserve, whichever term bids it. A baseline has none."""
    details = solution.details
    if "bid_up_kw" not in details or solution.status == "baseline":
        return Findings()
    scenario = problem.scenario
    planned_kw = solution.ev_kw + solution.other_kw
    totals_kw = {name: details[name].sum(axis=0) for name in RESERVE_PROFILES}
    table = pd.DataFrame({"time": scenario.horizon.times, **totals_kw})
    for side, sign in (("up", -1), ("down", 1)):
        on_call_kw = planned_kw + sign * details[f"reserve_{side}_kw"]
        ac = check_in_ac(scenario, network, scenario.load.power_kw, on_call_kw)
        voltage_pu = ac.voltage_pu[:, network.feeder.watched]
        table[f"{side}_lowest_voltage_pu"] = voltage_pu.min(axis=1)
        table[f"{side}_highest_voltage_pu"] = voltage_pu.max(axis=1)
        table[f"{side}_highest_loading_percent"] = 100 * ac.loading.max(axis=1)
    metrics = {
        "mean_bid_up_kw": table["bid_up_kw"].to_numpy().mean(),
        "mean_bid_down_kw": table["bid_down_kw"].to_numpy().mean(),
        # A term that says what it is paid replaces this.
        "reserve_payment": 0.0,
        "lowest_voltage_on_call_pu": table.filter(like="lowest_voltage").to_numpy().min(),
        "highest_voltage_on_call_pu": table.filter(like="highest_voltage").to_numpy().max(),
        "highest_loading_on_call_percent": table.filter(like="loading").to_numpy().max(),
    }
    if not network.has_feeder:
        metrics = without_feeder_figures(metrics)
        table = without_feeder_columns(table)
    return Findings(metrics=metrics, tables={"reserve": FindingsTable(table)})
