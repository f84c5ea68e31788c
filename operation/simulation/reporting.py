"""An operated day as a `Result`: the usual run folder, with the settlement added."""

from typing import Any

import numpy as np
import pandas as pd

from ...notes import WarningNote
from ...results.feeder_figures import without_feeder_columns, without_feeder_figures
from ...results.result import Result
from ...results.summary import Section
from ..control.base_load import base_by_aggregator
from ..control.planner import SOUND_STATUSES
from ..control.policies import POLICIES
from ..settings import OperationSettings
from .experiment import Operated
from .settlement import Settlement

_MEASURED_BY_STEP = (
    "unmet_kwh",
    "hours_outside_limits",
    "lowest_voltage_pu",
    "highest_voltage_pu",
    "highest_loading_percent",
)
_DRIVERS_SHOWN = 10
SETTLEMENT_FILES = (
    "settlement.json",
    "settlement_by_aggregator.parquet",
    "settlement_by_ev.parquet",
    "shortest_drivers.parquet",
    "planned_and_actual.parquet",
    "steps.parquet",
)
"""What every operated day adds to its run folder."""


def settled(result: Result, run: Operated, settings: OperationSettings, policies: pd.DataFrame | None = None) -> Result:
    """Return the result of `run.solution` with the settlement, and with any table that compares the policies.

    Its figures of cost, unmet energy and limits, which are those of the slot means, give way to those by step.
    """
    settlement = run.settlement
    shortest_drivers = _shortest_drivers(settlement)
    tables = {
        "settlement_by_aggregator": settlement.aggregators,
        "settlement_by_ev": settlement.evs,
        "shortest_drivers": shortest_drivers,
        "planned_and_actual": _planned_and_actual(run),
        "steps": _steps(run),
    }
    document = _document(run, settings)
    sections = [_settlement_section(run, settings)]
    if policies is not None:
        sections.append(Section("Policies", "Each played against the same load and sessions.", "policies"))
    text = "The aggregators' load, and the EVs' part of it."
    sections.append(Section("Planned and actual", text, "planned_and_actual", "lines"))
    if len(shortest_drivers):
        sections.append(Section("Drivers left shortest", "settlement.json lists every session.", "shortest_drivers"))
    if run.played.plans is not None:
        tables["plans"] = run.played.plans
    if len(settlement.regulation):
        tables["regulation_by_aggregator"] = settlement.regulation
        tables["regulation_by_hour"] = _by_hour(settlement.regulation)
        text = f"The hours with a bid. Weighted by bid, the score is {settlement.totals['regulation_score']:.3f}."
        sections.append(Section("Regulation", text, "regulation_by_hour", "bars"))
    if policies is not None:
        tables["policies"] = policies
    metrics = _metrics(settlement)
    if not result.about.has_feeder:
        metrics = without_feeder_figures(metrics)
        tables = {name: without_feeder_columns(table) for name, table in tables.items()}
        document["totals"] = without_feeder_figures(document["totals"])
    if policies is not None:
        document["policies"] = tables["policies"].to_dict("records")
    return result.extended(
        status="operated",
        tables=tables,
        documents={"settlement": document},
        sections=sections,
        metrics=metrics,
        notes=_notes(run),
    )


def _metrics(settlement: Settlement) -> dict[str, float]:
    names = [*_MEASURED_BY_STEP, "deviation_charge", *settlement.lines]
    if len(settlement.regulation):
        names += ["regulation_payment", "total_cost", "regulation_score"]
    else:
        names.append("total_cost")
    return {"cost": settlement.totals["energy_cost"], **{name: settlement.totals[name] for name in names}}


def _document(run: Operated, settings: OperationSettings) -> dict[str, Any]:
    """Return what settlement.json holds."""
    return {
        "policy": settings.policy,
        "currency": run.played.scenario.prices.currency,
        "step_seconds": run.played.step_seconds,
        "terms": {
            "deviation_per_kwh": settings.deviation_per_kwh,
            "unmet_per_kwh": settings.unmet_per_kwh,
            "capacity_price": settings.regulation.capacity_price,
            "mileage_price": settings.regulation.mileage_price,
        },
        **run.settlement.to_dict(),
    }


def _settlement_section(run: Operated, settings: OperationSettings) -> Section:
    totals = run.settlement.totals
    text = (
        f"{POLICIES[settings.policy].label}, in steps of {run.played.step_seconds:,} s. Of the energy that could be "
        f"delivered, {totals['delivered_share']:.2%} was; {totals['drivers_short']:,.0f} of {totals['sessions']:,.0f} "
        f"drivers lacked over 0.1 kWh. A limit was broken for {totals['share_outside_limits']:.2%} of the time."
    )
    money = ("energy_cost", "deviation_charge", *run.settlement.lines, "regulation_payment", "total_cost")
    columns = ("aggregator", "sessions", *money, "unmet_kwh", "drivers_short", "hours_outside_limits")
    return Section("Settlement", text, "settlement_by_aggregator", y=columns)


def _notes(run: Operated) -> list[str]:
    notes = list(run.played.notes)
    plans = run.played.plans
    if plans is not None:
        for status, failed in plans[~plans["status"].isin(SOUND_STATUSES)].groupby("status"):
            notes.append(
                WarningNote(
                    f"{len(failed):,} of {len(plans):,} plans ended as {status}, first at "
                    f"{min(failed['time']):%Y-%m-%d %H:%M}. Their best schedules were used; plans.parquet lists them."
                )
            )
    hours = run.settlement.totals["hours_outside_limits"]
    if hours:
        notes.append(WarningNote(f"Step by step, a limit or a cap was broken for {hours:.2f} h."))
    hours = run.settlement.totals["hours_outside_limits_without_evs"]
    if hours:
        notes.append(WarningNote(f"Base load alone would be outside the limits for {hours:.2f} h."))
    return notes


def _shortest_drivers(settlement: Settlement) -> pd.DataFrame:
    shown = min(_DRIVERS_SHOWN, int(settlement.totals["drivers_short"]))
    shortest = settlement.evs.nlargest(shown, "avoidable_unmet_kwh")
    return shortest.loc[:, ["session_id", "aggregator", "requested_kwh", "deliverable_kwh", "unmet_kwh"]]


def _planned_and_actual(run: Operated) -> pd.DataFrame:
    """Return the actual and any committed load of all aggregators together, by slot."""
    played = run.played
    scenario = played.scenario
    ev_kw = played.by_slot(played.steps.ev_kw)
    columns = {"actual_kw": base_by_aggregator(scenario, scenario.load.power_kw) + ev_kw, "actual_ev_kw": ev_kw}
    if played.committed_kw is not None and played.committed_ev_kw is not None:
        columns |= {"committed_kw": played.committed_kw, "committed_ev_kw": played.committed_ev_kw}
    return pd.DataFrame({"time": scenario.horizon.times, **{name: kw.sum(axis=0) for name, kw in columns.items()}})


def _by_hour(regulation: pd.DataFrame) -> pd.DataFrame:
    """Return all aggregators' bid and payment by hour, and their score weighted by bid."""
    bid_kw = regulation["bid_kw"]
    score = regulation["score"]
    weighted = regulation.assign(score=score * bid_kw, scored_kw=np.where(score.notna(), bid_kw, 0.0))
    hours = pd.DataFrame(weighted.groupby("time")[["bid_kw", "score", "payment", "scored_kw"]].sum())
    hours["score"] /= hours.pop("scored_kw")
    return hours.reset_index()


def _steps(run: Operated) -> pd.DataFrame:
    """Return the powers of all aggregators together and the feeder's extremes, by step."""
    played = run.played
    limits = run.limits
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
