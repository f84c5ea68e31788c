"""The bill for a played day, by EV and by aggregator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...agents.devices.batteries import Batteries, batteries_of
from ...agents.terms.base import EVTerm
from ...agents.terms.battery import RateWear
from ...agents.terms.ev import Wear
from ...agents.terms.objectives import Objectives
from ...agents.terms.reserve_bids import market_hours
from ...agents.terms.views import EVData
from ...arrays import Floats
from ..control.replanning import by_aggregator
from ..dispatch.state import HOUR, total
from ..regulation import mileage_kw, payment, score
from ..settings import OperationSettings, RegulationSettings
from .limit_check import Limits
from .run import Played

FORMAT_VERSION = 1
_SHORT_KWH = 0.1
_MONEY = ("energy_cost", "deviation_charge", "wear_cost", "regulation_payment", "total_cost")
_ENERGY = ("charged_kwh", "discharged_kwh", "requested_kwh", "deliverable_kwh", "unmet_kwh", "avoidable_unmet_kwh")
_REGULATION = ("bid_kw", "mileage_kw", "correlation", "delay", "precision", "score", "payment")


@dataclass(frozen=True)
class Settlement:
    """docs/operating.md defines every figure. One that does not apply is NaN."""

    totals: dict[str, float]
    aggregators: pd.DataFrame
    evs: pd.DataFrame
    regulation: pd.DataFrame
    """One row for each aggregator and market hour with a bid."""

    def to_dict(self) -> dict[str, Any]:
        tables = {name: getattr(self, name).to_dict("records") for name in ("aggregators", "evs", "regulation")}
        return {"format_version": FORMAT_VERSION, "totals": self.totals, **tables}


def settle(played: Played, limits: Limits, objectives: Objectives, settings: OperationSettings) -> Settlement:
    scenario, step_hours = played.scenario, played.step_seconds / 3600
    horizon, names = scenario.horizon, scenario.aggregators.name
    load_kw = by_aggregator(scenario, scenario.load.power_kw) + played.by_slot(played.steps.ev_kw)
    deviation_kwh = np.zeros(len(names))
    if played.committed_kw is not None:
        # Energy moved at the regulation signal's request is no deviation.
        agreed_kw = played.committed_kw - played.by_slot(played.steps.regulation_kw)
        deviation_kwh = np.abs(load_kw - agreed_kw).sum(axis=1) * horizon.step_hours
    regulation, paid = _regulation(played, settings.regulation)
    charges = deviation_kwh * settings.deviation_per_kwh
    evs = _evs(played, limits, objectives, charges, paid)

    def figures(cars: pd.DataFrame, hours: pd.DataFrame, which: Any) -> dict[str, float]:
        summed = {name: float(cars[name].to_numpy().sum()) for name in (*_MONEY, *_ENERGY)}
        summed |= {"deviation_charge": charges[which].sum(), "regulation_payment": paid[which].sum()}
        bids, scores = hours.dropna()[["bid_kw", "score"]].to_numpy(dtype=float).T
        return {
            "sessions": len(cars),
            **summed,
            "total_cost": _total_cost(summed),
            "switchings": int(cars["switchings"].to_numpy().sum()),
            "deviation_kwh": deviation_kwh[which].sum(),
            "peak_kw": load_kw[which].sum(axis=0).max(),
            "delivered_share": 1 - summed["avoidable_unmet_kwh"] / max(summed["deliverable_kwh"], 1e-12),
            **_spread(cars),
            "regulation_score": bids @ scores / bids.sum() if len(bids) else np.nan,
        }

    cars_of, hours_of = (table.groupby("aggregator").indices for table in (evs, regulation))
    aggregators = pd.DataFrame(
        {"aggregator": name, **figures(evs.iloc[cars_of.get(name, [])], regulation.iloc[hours_of.get(name, [])], [a])}
        for a, name in enumerate(names)
    )
    aggregators["hours_outside_limits"] = limits.outside_by_aggregator.sum(axis=0) * step_hours
    totals = figures(evs, regulation, slice(None)) | {
        "peak_kw": (scenario.load.power_kw.sum(axis=0) + played.by_slot(played.steps.ev_kw).sum(axis=0)).max(),
        "hours_outside_limits": limits.outside.sum() * step_hours,
        "share_outside_limits": limits.outside.mean(),
        "hours_outside_limits_without_evs": limits.outside_without_evs.sum() * step_hours,
        "lowest_voltage_pu": limits.lowest_voltage_pu.min(),
        "highest_voltage_pu": limits.highest_voltage_pu.max(),
        "highest_loading_percent": 100 * limits.highest_loading.max(),
    }
    totals = {name: value if isinstance(value, int) else float(value) for name, value in totals.items()}
    return Settlement(totals, aggregators, evs, regulation)


def _total_cost(parts: Any) -> Any:
    return parts["energy_cost"] + parts["deviation_charge"] + parts["wear_cost"] - parts["regulation_payment"]


def _evs(played: Played, limits: Limits, objectives: Objectives, charges: Floats, paid: Floats) -> pd.DataFrame:
    scenario, meters = played.scenario, played.meters
    sessions, prices = scenario.sessions, scenario.prices
    batteries = batteries_of(sessions, scenario.horizon)
    owner, slot = sessions.aggregator, batteries.slot
    cost = meters.charged_kwh * prices.import_per_kwh[slot] - meters.discharged_kwh * prices.export_per_kwh[slot]
    charged, discharged = batteries.total(meters.charged_kwh), batteries.total(meters.discharged_kwh)
    requested = np.maximum(sessions.target_kwh - sessions.initial_kwh, 0)
    reach = sessions.charge_kw * sessions.charge_efficiency * ((sessions.departure - sessions.arrival) / HOUR)
    deliverable = np.minimum(requested, reach)
    unmet = np.maximum(sessions.target_kwh - played.stored_kwh, 0)
    bidding = played.by_slot(played.steps.bid_kw)[owner[batteries.owner], slot] > 0

    def shared(amounts: Floats, key: Floats) -> Floats:
        key = key + 1e-12  # Equal shares where no car of an aggregator has any.
        return amounts[owner] * key / total(owner, key, len(amounts))[owner]

    evs = pd.DataFrame(
        {
            "session_id": sessions.session_id,
            "aggregator": np.array(scenario.aggregators.name, dtype=object)[owner],
            "energy_cost": batteries.total(cost),
            "deviation_charge": shared(charges, charged + discharged),
            "wear_cost": _wear_cost(played, objectives, batteries),
            "regulation_payment": shared(paid, batteries.total(meters.moved_kw * bidding)),
            "total_cost": 0.0,
            "charged_kwh": charged,
            "discharged_kwh": discharged,
            "requested_kwh": requested,
            "deliverable_kwh": deliverable,
            "unmet_kwh": unmet,
            "avoidable_unmet_kwh": np.maximum(unmet - (requested - deliverable), 0),
            "switchings": batteries.total(meters.switchings).astype(np.int64),
            "hours_outside_limits": _hours_outside(played, limits, batteries),
        }
    )
    return evs.assign(total_cost=_total_cost(evs))


def _wear_cost(played: Played, objectives: Objectives, batteries: Batteries) -> Floats:
    """By session, from its own wear terms."""
    scenario, meters, car = played.scenario, played.meters, batteries.owner
    sessions, data = scenario.sessions, EVData(scenario.horizon, scenario.prices, batteries)

    def price(term: EVTerm) -> Floats:
        entries = np.zeros(len(car))
        if isinstance(term, Wear):
            entries += term.per_kwh * (meters.charged_kwh + meters.discharged_kwh)
            entries += term.quadratic_per_kwh * meters.squared_kw2h / batteries.rating_kw[car]
        for piece in term.coefficients(data).surcharges if isinstance(term, RateWear) else ():
            above_kw, into, out_of = (np.broadcast_to(value, len(batteries))[car] for value in vars(piece).values())
            free_kwh = above_kw * batteries.share * data.step_hours
            entries += into * (meters.charged_kwh - free_kwh).clip(0) + out_of * (
                meters.discharged_kwh - free_kwh
            ).clip(0)
        return term.weight * batteries.total(entries)

    costs, wear = {id(term): price(term) for term in objectives.every("ev")}, np.zeros(len(sessions))
    kinds = pd.DataFrame({"aggregator": sessions.aggregator, "group": sessions.group})
    for cars in kinds.groupby(["aggregator", "group"]).indices.values():
        for term in objectives.of_ev(
            scenario.aggregators.name[sessions.aggregator[cars[0]]], str(sessions.group[cars[0]])
        ):
            wear[cars] += costs[id(term)][cars]
    return wear


def _hours_outside(played: Played, limits: Limits, batteries: Batteries) -> Floats:
    sessions, step = played.scenario.sessions, np.timedelta64(played.step_seconds, "s")
    counted = np.pad(np.cumsum(limits.outside_by_aggregator, axis=0), ((1, 0), (0, 0)))
    first, stop = ((time - played.scenario.horizon.edges[0]) // step for time in (sessions.arrival, sessions.departure))
    return (counted[stop, batteries.aggregator] - counted[first, batteries.aggregator]) * played.step_seconds / 3600


def _spread(cars: pd.DataFrame) -> dict[str, float]:
    """How the unmet energy that could have been delivered falls on the drivers."""
    unmet, deliverable = cars["avoidable_unmet_kwh"].to_numpy(), cars["deliverable_kwh"].to_numpy()
    owed = deliverable > _SHORT_KWH
    share = unmet[owed] / deliverable[owed] if owed.any() else np.zeros(1)
    return {
        "drivers_short": int((unmet > _SHORT_KWH).sum()),
        "unmet_kwh_max": unmet.max(initial=0.0),
        "unmet_share_mean": share.mean(),
        "unmet_share_std": share.std(),
        "unmet_share_p95": float(np.quantile(share, 0.95)),
        "unmet_share_max": share.max(),
    }


def _regulation(played: Played, market: RegulationSettings) -> tuple[pd.DataFrame, Floats]:
    """The table of hours, and each aggregator's payment."""
    scenario, steps, per_slot = played.scenario, played.steps, played.steps_per_slot
    firsts = market_hours(scenario.horizon)
    rows, paid, times = [], np.zeros(len(scenario.aggregators)), scenario.horizon.times
    for first, stop in zip(firsts, [*firsts[1:], scenario.horizon.slots], strict=True):
        hour = slice(first * per_slot, stop * per_slot)
        for a in np.flatnonzero(steps.bid_kw[hour].any(axis=0)):
            bid, response = steps.bid_kw[hour, a].mean(), steps.baseline_kw[hour, a] - steps.ev_kw[hour, a]
            result = score(steps.regulation_kw[hour, a], response, played.step_seconds)
            # Movement beyond what was asked for earns nothing.
            moved = min(mileage_kw(response), mileage_kw(steps.regulation_kw[hour, a]))
            held_mwh = bid * (stop - first) * scenario.horizon.step_hours / 1e3
            overall = result.overall if result else 1.0
            pay = payment(overall, held_mwh, moved / 1e3, market.capacity_price, market.mileage_price)
            parts = (result.correlation, result.delay, result.precision, overall) if result else (np.nan,) * 4
            rows.append((times[first], scenario.aggregators.name[a], bid, moved, *parts, pay))
            paid[a] += pay
    return pd.DataFrame(rows, columns=pd.Index(["time", "aggregator", *_REGULATION])), paid
