"""Adds to a result the figures of those terms that have some of their own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ...agents.site import Site
from ...agents.storage.solver import CompiledCohort
from ...agents.terms.battery import RateWear, V2GOffer
from ...agents.terms.ev import Cost
from ...agents.terms.price_risk import PriceRisk
from ...agents.terms.reserve import Reserve
from ...agents.terms.transformer import TransformerAgeing
from ...arrays import Floats
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Solution
from ...network.network import Network
from ..checks.evaluation import check_in_ac
from ..result import Result
from ..tables import BEFORE
from .findings import Findings
from .transformer import ageing

_COMPARED = ("transformers", "hot_spots", "site")
"""The tables that get the uncoordinated case's columns too."""
_SHARED = ("transformer", "time", "rating_kva", "cap_c", "ambient_c", "base_kw", "pv_kw", "fast_chargers_kw")


def with_findings(result: Result, problem: Problem, network: Network, uncoordinated: Solution | None) -> Result:
    """A result whose terms have no figures of their own comes back as it is."""
    found = list(_findings(problem, network, result.solution))
    earlier = list(_findings(problem, network, uncoordinated)) if found and uncoordinated else []
    before = {name: table for each in earlier for name, table in each.tables.items() if name in _COMPARED}
    for each in found:
        tables = dict(each.tables)
        for name in tables.keys() & before.keys():
            tables[name] = tables[name].join(
                before[name].drop(columns=list(_SHARED), errors="ignore").add_prefix(BEFORE)
            )
        result = result.extended(tables=tables, metrics=each.metrics, notes=each.notes, sections=each.sections)
        if each.violations:
            result = _broken(result, pd.DataFrame(list(each.violations)))
    if "site" in result.tables:
        result = result.extended(tables={"envelope": result.envelope})
    figures = {name: value for each in earlier for name, value in each.metrics.items()}
    return result.extended(uncoordinated_metrics=figures) if figures else result


def _broken(result: Result, rows: pd.DataFrame) -> Result:
    about, known = result.about, result.violations
    if about.status == "optimal" or (about.status == "infeasible" and not len(known)):
        reason = "The schedule takes a transformer above its temperature cap (dso.transformer_ageing.cap_c)."
        about = replace(about, status="infeasible", reason=reason)
    rows = rows.reindex(columns=known.columns).astype(known.dtypes.to_dict())
    table = pd.concat([known, rows], ignore_index=True) if len(known) else rows
    return replace(result, about=about, tables=result.tables | {"violations": table})


def _findings(problem: Problem, network: Network, solution: Solution) -> Iterator[Findings]:
    objectives = problem.objectives
    kinds = [type(term) for layer in ("ev", "aggregator") for term in objectives.every(layer)]
    for term in objectives.dso:
        if isinstance(term, TransformerAgeing):
            yield ageing(term, problem, network, solution)
    if "bid_up_kw" in solution.details and solution.status != "baseline":
        yield _reserve(problem, network, solution)
    for kind, find in ((Site, _site), (PriceRisk, _price_risk), (RateWear, _wear), (V2GOffer, _offers)):
        if any(issubclass(each, kind) for each in kinds):
            yield find(problem, solution)


def _owners(problem: Problem, kind: type) -> list:
    """The row, data and term of each aggregator that has a term of this kind."""
    owners = enumerate(zip(problem.aggregators, problem.aggregator_terms, strict=True))
    return [(row, data, term) for row, (data, terms) in owners for term in terms if isinstance(term, kind)]


def _meter_kw(problem: Problem, solution: Solution) -> Floats:
    """The agents' base load holds what is fixed, and so does `other_kw`."""
    base = np.array([data.base_kw for data in problem.aggregators]) - sum(problem.fixed_kw.values())
    return base + solution.ev_kw + solution.other_kw


def _reserve(problem: Problem, network: Network, solution: Solution) -> Findings:
    scenario, details, limited = problem.scenario, solution.details, network.feeder.limited
    planned, names = (
        solution.ev_kw + solution.other_kw,
        ("reserve_up_kw", "reserve_down_kw", "bid_up_kw", "bid_down_kw"),
    )
    table = pd.DataFrame({"time": scenario.horizon.times, **{name: details[name].sum(axis=0) for name in names}})
    for side, sign in (("up", -1), ("down", 1)):
        ac = check_in_ac(scenario, network, scenario.load.power_kw, planned + sign * details[f"reserve_{side}_kw"])
        voltage = ac.voltage_pu[:, limited] if limited.any() else ac.voltage_pu
        table[f"{side}_lowest_voltage_pu"], table[f"{side}_highest_voltage_pu"] = voltage.min(1), voltage.max(1)
        table[f"{side}_highest_loading_percent"] = 100 * ac.loading.max(axis=1)
    income = sum(
        float((term.prices(data) * [details["bid_up_kw"][row], details["bid_down_kw"][row]]).sum()) * data.step_hours
        for row, data, term in _owners(problem, Reserve)
    )
    figures = {
        "mean_bid_up_kw": table["bid_up_kw"].to_numpy().mean(),
        "mean_bid_down_kw": table["bid_down_kw"].to_numpy().mean(),
        "reserve_payment": income,
        "lowest_voltage_on_call_pu": table.filter(like="lowest_voltage").to_numpy().min(),
        "highest_voltage_on_call_pu": table.filter(like="highest_voltage").to_numpy().max(),
        "highest_loading_on_call_percent": table.filter(like="loading").to_numpy().max(),
    }
    return Findings({"reserve": table}, figures)


def _site(problem: Problem, solution: Solution) -> Findings:
    sites, meter, hours = _owners(problem, Site), _meter_kw(problem, solution), problem.day.step_hours
    rows, zero = sorted({row for row, _, _ in sites}), np.zeros(meter.shape)
    parts = {
        f"{name}_kw": solution.details.get(f"{name}_kw", zero)
        for name in ("pv", "curtailed", "fast_chargers", "battery")
    }
    profiles = {
        "base_kw": meter - solution.ev_kw - solution.other_kw,
        "ev_kw": solution.ev_kw,
        **parts,
        "meter_kw": meter,
    }
    table = pd.DataFrame(
        {"time": problem.day.horizon.times, **{name: each[rows].sum(axis=0) for name, each in profiles.items()}}
    )
    bill, stored = 0.0, np.zeros(len(table))
    for row, data, site in sites:
        prices, power = site.prices(data), parts["battery_kw"][row]
        bill += hours * float(meter[row] @ np.where(meter[row] > 0, prices.import_per_kwh, prices.export_per_kwh))
        gain = np.where(power > 0, power * site.battery_efficiency, power / site.battery_efficiency)
        stored += site.initial_soc * site.battery_kwh + hours * np.cumsum(gain)
    table["battery_kwh"] = stored
    figures = {"site_cost": bill}
    if parts["pv_kw"].any():
        figures |= {"pv_kwh": -hours * parts["pv_kw"].sum(), "curtailed_kwh": hours * parts["curtailed_kw"].sum()}
    if stored.any():
        figures["site_battery_discharged_kwh"] = hours * np.maximum(-parts["battery_kw"], 0).sum()
    notes = ()
    if any(
        isinstance(term, Cost) and term.weight
        for row in rows
        for term in problem.objectives.of_ev(solution.aggregators[row], None)
    ):
        notes = ("The EVs' energy counts twice, in ev=cost and in the site's bill. With ev=wear it counts once.",)
    return Findings({"site": table}, figures, notes)


def _price_risk(problem: Problem, solution: Solution) -> Findings:
    meter = _meter_kw(problem, solution)
    premium = sum(term.premium(data, meter[row]) for row, data, term in _owners(problem, PriceRisk))
    return Findings(metrics={"price_risk_cost": premium})


def _fleets(problem: Problem, solution: Solution, kind: type) -> Iterator[tuple]:
    """The term, data and power of each group of cars that has a term of this kind."""
    for cars in problem.cars:
        for term in cars.terms:
            if isinstance(term, kind):
                yield (
                    term,
                    problem.members(cars).data(problem.day),
                    solution.schedule.power_kw[problem.entries_of(cars)],
                )


def _wear(problem: Problem, solution: Solution) -> Findings:
    fleets = _fleets(problem, solution, RateWear)
    cost = sum(CompiledCohort(data, [replace(term, weight=1.0)]).cost(power) for term, data, power in fleets)
    return Findings(metrics={"wear_cost": cost})


def _offers(problem: Problem, solution: Solution) -> Findings:
    """Energies are at the plug."""
    offered = sold = paid = 0.0
    for term, data, power in _fleets(problem, solution, V2GOffer):
        cars = data.batteries
        given = cars.total(np.maximum(-power, 0)) * data.step_hours
        offered += term.offered_kwh(cars) @ cars.discharge_efficiency
        sold, paid = sold + given.sum(), paid + given @ term.asked_per_kwh(cars)
    note = (
        "No car has energy to offer, so none discharges. A seller has V2G and arrives above its target; "
        "fleet.seller_share makes some."
    )
    return Findings(
        metrics={"offered_kwh": offered, "sold_kwh": sold, "seller_payment": paid}, notes=() if offered else (note,)
    )
