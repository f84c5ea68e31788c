"""An operated day as a `Result`: the usual run folder, with the settlement added."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ...results.result import Result
from ...results.summary import Section
from ..control.policies import POLICIES
from ..control.replanning import by_aggregator
from ..settings import OperationSettings
from .experiment import Operated

_METRICS = ("deviation_charge", "wear_cost", "regulation_payment", "total_cost", "regulation_score")
_BY_AGGREGATOR = (
    "aggregator",
    "sessions",
    "energy_cost",
    *_METRICS[:-1],
    "unmet_kwh",
    "drivers_short",
    "hours_outside_limits",
)
_DRIVERS_SHOWN = 10


def settled(result: Result, run: Operated, settings: OperationSettings, policies: pd.DataFrame | None = None) -> Result:
    """`result` holds `run.solution`. Its figures of cost, unmet energy and limits give way to those by step."""
    settlement, played = run.settlement, run.played
    totals, regulated = settlement.totals, len(settlement.regulation) > 0
    short = settlement.evs.nlargest(min(_DRIVERS_SHOWN, int(totals["drivers_short"])), "avoidable_unmet_kwh")
    tables = {
        "settlement_by_aggregator": settlement.aggregators,
        "settlement_by_ev": settlement.evs,
        "shortest_drivers": short[["session_id", "aggregator", "requested_kwh", "deliverable_kwh", "unmet_kwh"]],
        "planned_and_actual": _planned_and_actual(run),
        "steps": _steps(run),
    }
    sections = [
        Section("Settlement", _story(run, settings), "settlement_by_aggregator", y=_BY_AGGREGATOR),
        Section(
            "Planned and actual",
            "The aggregators' load, and the EVs' part of it.",
            "planned_and_actual",
            "lines",
        ),
    ]
    if len(short):
        sections.append(Section("Drivers left shortest", "settlement.json lists every session.", "shortest_drivers"))
    if played.plans is not None:
        tables["plans"] = played.plans
    if regulated:
        tables["regulation_by_aggregator"] = settlement.regulation
        tables["regulation_by_hour"] = _by_hour(settlement.regulation)
        text = f"The hours with a bid. Weighted by bid, the score is {totals['regulation_score']:.3f}."
        sections.append(Section("Regulation", text, "regulation_by_hour", "bars"))
    document: dict[str, Any] = {
        "policy": settings.policy,
        "currency": played.scenario.prices.currency,
        "step_seconds": played.step_seconds,
        "terms": {"deviation_per_kwh": settings.deviation_per_kwh, "unmet_per_kwh": settings.unmet_per_kwh}
        | {name: price for name, price in asdict(settings.regulation).items() if name.endswith("_price")},
        **settlement.to_dict(),
    }
    if policies is not None:
        tables["policies"], document["policies"] = policies, policies.to_dict("records")
        sections.insert(1, Section("Policies", "Each played against the same load and sessions.", "policies"))
    by_step = (
        "unmet_kwh",
        "hours_outside_limits",
        "lowest_voltage_pu",
        "highest_voltage_pu",
        "highest_loading_percent",
    )
    names = (*by_step, *(name for name in _METRICS if regulated or not name.startswith("regulation")))
    return result.extended(
        status="operated",
        tables=tables,
        documents={"settlement": document},
        sections=sections,
        metrics={"cost": totals["energy_cost"], **{name: totals[name] for name in names}},
        notes=_notes(run),
    )


def _story(run: Operated, settings: OperationSettings) -> str:
    totals = run.settlement.totals
    return (
        f"{POLICIES[settings.policy].label}, in steps of {run.played.step_seconds:,} s. Of the energy that could be "
        f"delivered, {totals['delivered_share']:.2%} was; {totals['drivers_short']:,.0f} of {totals['sessions']:,.0f} "
        f"drivers lacked over 0.1 kWh. A limit was broken for {totals['share_outside_limits']:.2%} of the time."
    )


def _notes(run: Operated) -> list[str]:
    totals, plans, notes = run.settlement.totals, run.played.plans, list(run.played.notes)
    if plans is not None:
        for status, failed in plans[~plans["status"].isin(["optimal", "baseline"])].groupby("status"):
            notes.append(
                f"{len(failed):,} of {len(plans):,} plans ended as {status}, first at "
                f"{min(failed['time']):%Y-%m-%d %H:%M}. Their best schedules were used; plans.parquet lists them."
            )
    if hours := totals["hours_outside_limits_without_evs"]:
        notes.append(f"Base load alone would be outside the limits for {hours:.2f} h.")
    return notes


def _planned_and_actual(run: Operated) -> pd.DataFrame:
    played, scenario = run.played, run.played.scenario
    ev_kw = played.by_slot(played.steps.ev_kw)
    columns = {"actual_kw": by_aggregator(scenario, scenario.load.power_kw) + ev_kw, "actual_ev_kw": ev_kw}
    if played.committed_kw is not None and played.committed_ev_kw is not None:
        columns |= {"committed_kw": played.committed_kw, "committed_ev_kw": played.committed_ev_kw}
    return pd.DataFrame({"time": scenario.horizon.times, **{name: kw.sum(axis=0) for name, kw in columns.items()}})


def _by_hour(regulation: pd.DataFrame) -> pd.DataFrame:
    bid_kw, score = regulation["bid_kw"], regulation["score"]
    sums = regulation.assign(score=score * bid_kw, scored_kw=bid_kw * score.notna()).groupby("time")
    sums = pd.DataFrame(sums[["bid_kw", "score", "payment", "scored_kw"]].sum())
    sums["score"] /= sums.pop("scored_kw")
    return sums.reset_index()


def _steps(run: Operated) -> pd.DataFrame:
    played, limits = run.played, run.limits
    seconds = np.arange(len(limits.outside)) * played.step_seconds
    return pd.DataFrame(
        {
            "time": played.scenario.horizon.times[0] + pd.to_timedelta(seconds, unit="s"),
            **{name: values.sum(axis=1) for name, values in vars(played.steps).items()},
            "lowest_voltage_pu": limits.lowest_voltage_pu,
            "highest_voltage_pu": limits.highest_voltage_pu,
            "highest_loading_percent": 100 * limits.highest_loading,
            "outside_limits": limits.outside,
        }
    )
