"""The bill for a played day, by EV and by aggregator."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...agents.devices.batteries import batteries_of
from ...agents.devices.efficiency import stored_kw
from ...arrays import Floats
from ...coordination.model.problem import Problem
from ...results.terms.bills import bill_totals, meter_bills
from ..control.base_load import base_by_aggregator
from ..dispatch.state import HOUR, sum_by_aggregator
from ..settings import OperationSettings
from .bill_lines import bill_lines, cost_adjustments
from .limit_check import LimitCheck
from .regulation_pay import regulation_pay
from .run import Played

FORMAT_VERSION = 1
_SHORT_KWH = 0.1
_ENERGIES = ("charged_kwh", "discharged_kwh", "requested_kwh", "deliverable_kwh", "unmet_kwh", "avoidable_unmet_kwh")


@dataclass(frozen=True)
class Settlement:
    """The figures that docs/operating.md defines. One that does not apply is NaN.

    Attributes:
        totals: The figures of all aggregators together.
        aggregators: One row for each aggregator.
        evs: One row for each session.
        regulation: One row for each aggregator and market hour with a bid.
        lines: The names of the figures that the cars' terms bill: `wear_cost`, then any others.
    """

    totals: dict[str, float]
    aggregators: pd.DataFrame
    evs: pd.DataFrame
    regulation: pd.DataFrame
    lines: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the settlement as settlement.json holds it."""
        tables = {name: getattr(self, name).to_dict("records") for name in ("aggregators", "evs", "regulation")}
        return {"format_version": FORMAT_VERSION, "totals": self.totals, **tables}


def settle(played: Played, limits: LimitCheck, problem: Problem, settings: OperationSettings) -> Settlement:
    """Bill the played days. `problem` is that of the played scenario, and gives each car's terms."""
    scenario = played.scenario
    step_hours = played.step_seconds / 3600
    ev_kw = played.by_slot(played.steps.ev_kw)
    load_kw = base_by_aggregator(scenario, scenario.load.power_kw) + ev_kw
    deviation_kwh = _deviation_kwh(played, load_kw)
    charges = deviation_kwh * settings.deviation_per_kwh
    regulation, payments = regulation_pay(played, settings.regulation)
    lines = bill_lines(problem, played.meters)
    evs = _by_ev(played, limits, lines, cost_adjustments(problem, played.meters), charges, payments)
    bills = meter_bills(problem, load_kw)

    def figures(cars: pd.DataFrame, hours: pd.DataFrame, rows: slice) -> dict[str, float]:
        """Return the figures of some aggregators, given their cars and their hours of regulation."""
        money = {
            **_sums(cars, ["energy_cost"]),
            "deviation_charge": charges[rows].sum(),
            **_sums(cars, lines),
            "regulation_payment": payments[rows].sum(),
        }
        energies = _sums(cars, _ENERGIES)
        return {
            "sessions": len(cars),
            **money,
            "total_cost": _total_cost(money, lines),
            **bill_totals(bills.iloc[rows]),
            **energies,
            "switchings": int(cars["switchings"].to_numpy().sum()),
            "deviation_kwh": deviation_kwh[rows].sum(),
            "peak_kw": load_kw[rows].sum(axis=0).max(),
            "delivered_share": 1 - energies["avoidable_unmet_kwh"] / max(energies["deliverable_kwh"], 1e-12),
            **_unmet_spread(cars),
            "regulation_score": _mean_score(hours),
        }

    cars_of = evs.groupby("aggregator").indices
    hours_of = regulation.groupby("aggregator").indices
    records = []
    for row, name in enumerate(scenario.aggregators.name):
        own_cars = evs.iloc[cars_of.get(name, [])]
        own_hours = regulation.iloc[hours_of.get(name, [])]
        records.append({"aggregator": name, **figures(own_cars, own_hours, slice(row, row + 1))})
    aggregators = pd.DataFrame(records)
    aggregators["hours_outside_limits"] = limits.outside_by_aggregator.sum(axis=0) * step_hours

    totals = figures(evs, regulation, slice(None)) | {
        # The feeder's peak includes the load that no aggregator serves.
        "peak_kw": (scenario.load.power_kw.sum(axis=0) + ev_kw.sum(axis=0)).max(),
        "hours_outside_limits": limits.outside.sum() * step_hours,
        "share_outside_limits": limits.outside.mean(),
        "hours_outside_limits_without_evs": limits.outside_without_evs.sum() * step_hours,
        "lowest_voltage_pu": limits.lowest_voltage_pu.min(),
        "highest_voltage_pu": limits.highest_voltage_pu.max(),
        "highest_loading_percent": 100 * limits.highest_loading.max(),
    }
    totals = {name: value if isinstance(value, int) else float(value) for name, value in totals.items()}
    return Settlement(totals=totals, aggregators=aggregators, evs=evs, regulation=regulation, lines=tuple(lines))


def _deviation_kwh(played: Played, load_kw: Floats) -> Floats:
    """Return each aggregator's distance from its commitment, summed over the slots."""
    if played.committed_kw is None:
        return np.zeros(len(load_kw))
    # Energy moved at the regulation signal's request is no deviation.
    agreed_kw = played.committed_kw - played.by_slot(played.steps.regulation_kw)
    return np.abs(load_kw - agreed_kw).sum(axis=1) * played.scenario.horizon.step_hours


def _sums(cars: pd.DataFrame, columns: Collection[str]) -> dict[str, float]:
    return {name: float(cars[name].to_numpy().sum()) for name in columns}


def _total_cost(money: dict[str, Any], lines: Collection[str]) -> Any:
    """Return all charges less the regulation payment, for numbers or for arrays by car."""
    billed = sum(money[name] for name in lines)
    return money["energy_cost"] + money["deviation_charge"] + billed - money["regulation_payment"]


def _by_ev(
    played: Played, limits: LimitCheck, lines: dict[str, Floats], adjustments: Floats, charges: Floats, payments: Floats
) -> pd.DataFrame:
    """Return each session's row, with its part of its aggregator's deviation charge and regulation payment."""
    scenario = played.scenario
    sessions = scenario.sessions
    meters = played.meters
    batteries = batteries_of(sessions, scenario.horizon)
    aggregator = sessions.aggregator
    slot = batteries.slot

    def shared(amounts: Floats, key: Floats) -> Floats:
        # The small addition gives equal shares where no car of an aggregator has any of the key.
        key = key + 1e-12
        return amounts[aggregator] * key / sum_by_aggregator(aggregator, key, len(amounts))[aggregator]

    charged_kwh = batteries.total(meters.charged_kwh)
    discharged_kwh = batteries.total(meters.discharged_kwh)
    bought = meters.charged_kwh * scenario.prices.import_per_kwh[slot]
    sold = meters.discharged_kwh * scenario.prices.export_per_kwh[slot]
    bidding = played.by_slot(played.steps.bid_kw)[aggregator[batteries.owner], slot] > 0
    money = {
        "energy_cost": batteries.total(bought - sold) + adjustments,
        "deviation_charge": shared(charges, charged_kwh + discharged_kwh),
        **lines,
        "regulation_payment": shared(payments, batteries.total(np.where(bidding, meters.moved_kw, 0.0))),
    }

    requested_kwh = np.maximum(sessions.target_kwh - sessions.initial_kwh, 0)
    stay_hours = (sessions.departure - sessions.arrival) / HOUR
    flat_out_kw = stored_kw(sessions.charge_kw, sessions.charge_efficiency, sessions.discharge_efficiency)
    deliverable_kwh = np.minimum(requested_kwh, flat_out_kw * stay_hours)
    unmet_kwh = np.maximum(sessions.target_kwh - played.stored_kwh, 0)
    return pd.DataFrame(
        {
            "session_id": sessions.session_id,
            "aggregator": np.array(scenario.aggregators.name, dtype=object)[aggregator],
            **money,
            "total_cost": _total_cost(money, lines),
            "charged_kwh": charged_kwh,
            "discharged_kwh": discharged_kwh,
            "requested_kwh": requested_kwh,
            "deliverable_kwh": deliverable_kwh,
            "unmet_kwh": unmet_kwh,
            "avoidable_unmet_kwh": np.maximum(unmet_kwh - (requested_kwh - deliverable_kwh), 0),
            "switchings": batteries.total(meters.switchings).astype(np.int64),
            "hours_outside_limits": _hours_outside(played, limits),
        }
    )


def _hours_outside(played: Played, limits: LimitCheck) -> Floats:
    """Return for how long each car's aggregator was outside the limits while the car was plugged in."""
    sessions = played.scenario.sessions
    start = played.scenario.horizon.edges[0]
    step = np.timedelta64(played.step_seconds, "s")
    outside_before_step = np.pad(np.cumsum(limits.outside_by_aggregator, axis=0), ((1, 0), (0, 0)))
    at_arrival = outside_before_step[(sessions.arrival - start) // step, sessions.aggregator]
    at_departure = outside_before_step[(sessions.departure - start) // step, sessions.aggregator]
    return (at_departure - at_arrival) * played.step_seconds / 3600


def _unmet_spread(cars: pd.DataFrame) -> dict[str, float]:
    """Return how the unmet energy that could have been delivered falls on the drivers."""
    unmet_kwh = cars["avoidable_unmet_kwh"].to_numpy()
    deliverable_kwh = cars["deliverable_kwh"].to_numpy()
    owed = deliverable_kwh > _SHORT_KWH
    share = unmet_kwh[owed] / deliverable_kwh[owed] if owed.any() else np.zeros(1)
    return {
        "drivers_short": int(np.count_nonzero(unmet_kwh > _SHORT_KWH)),
        "unmet_kwh_max": unmet_kwh.max(initial=0.0),
        "unmet_share_mean": share.mean(),
        "unmet_share_std": share.std(),
        "unmet_share_p95": float(np.quantile(share, 0.95)),
        "unmet_share_max": share.max(),
    }


def _mean_score(hours: pd.DataFrame) -> float:
    """Return the mean of the hours' regulation scores, weighted by bid, or NaN if no hour has one."""
    scored = hours.dropna()
    if scored.empty:
        return np.nan
    bid_kw = scored["bid_kw"].to_numpy(dtype=float)
    return float(bid_kw @ scored["score"].to_numpy(dtype=float) / bid_kw.sum())
