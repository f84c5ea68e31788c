"""Turns a fleet's charging rules into the limits and prices of its batteries."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Bools
from ...scenario.rules import ChargingRules
from ...scenario.sessions import Sessions
from ...scenario.vehicles import trips_kwh
from ..devices.batteries import Batteries
from .charging import until_full_kw


class ShortfallPrice(NamedTuple):
    """What a kWh at the plug that a driver goes without counts for in the objective.

    Attributes:
        first_per_kwh: The price of the first kWh. It outweighs money, so only a limit leaves a driver short.
        rise_per_kwh: By how much the price has risen once a driver of priority 1 goes without the whole need.
            Drivers who face the same price therefore miss the same share.
    """

    first_per_kwh: float
    rise_per_kwh: float


def under_rules(
    batteries: Batteries,
    sessions: Sessions,
    rules: ChargingRules,
    shortfall: ShortfallPrice | None,
    continues: Bools | None,
    step_hours: float,
) -> Batteries:
    """Return the sessions' batteries with what the rules add. `continues` marks stays linked to the one before."""
    taper = rules.taper(sessions)
    if taper is not None:
        batteries = replace(batteries, taper_per_hour=taper.per_hour, taper_end_kwh=taper.end_kwh)
        flat_out_kw = until_full_kw(batteries, batteries.charge_limit, step_hours)
        reach_kwh = batteries.initial_kwh + batteries.total(flat_out_kw) * batteries.charge_efficiency * step_hours
        batteries = replace(batteries, final_min_kwh=np.minimum(batteries.final_min_kwh, reach_kwh))
    if continues is not None:
        trip_kwh = np.full(len(sessions), np.nan)
        trip_kwh[1:] = trips_kwh(sessions.take(slice(None, -1)), sessions.take(slice(1, None)))
        batteries = replace(batteries, trip_kwh=np.where(continues, trip_kwh, np.nan))
    if rules.above_target:
        batteries = replace(batteries, final_max_kwh=batteries.max_kwh)
        if rules.above_target_per_kwh:
            value_per_kwh = rules.above_target_per_kwh / batteries.charge_efficiency
            batteries = replace(batteries, surplus_per_kwh=np.where(batteries.goes_on, 0.0, value_per_kwh))
    if shortfall is not None:
        batteries = _with_soft_targets(batteries, sessions, shortfall)
    return batteries


def _with_soft_targets(batteries: Batteries, sessions: Sessions, price: ShortfallPrice) -> Batteries:
    """Let each car end anywhere from where it would be without charging up to its target, at the price."""
    uncharged_kwh = batteries.start_kwh(np.zeros(len(batteries)))
    most_kwh = np.where(batteries.goes_on, 0.0, np.maximum(batteries.final_min_kwh - uncharged_kwh, 0.0))
    # Shares are of what the driver wants, of which the charger may not deliver all in any case.
    out_of_reach_kwh = np.maximum(np.minimum(sessions.target_kwh, batteries.max_kwh) - batteries.final_min_kwh, 0.0)
    need_kwh = np.maximum(most_kwh + out_of_reach_kwh, 1e-6)
    priority = 1.0 if sessions.priority is None else sessions.priority
    rise_per_kwh2 = price.rise_per_kwh * priority / need_kwh / batteries.charge_efficiency
    return replace(
        batteries,
        most_short_kwh=most_kwh,
        short_per_kwh=price.first_per_kwh / batteries.charge_efficiency + rise_per_kwh2 * out_of_reach_kwh,
        short_per_kwh2=rise_per_kwh2,
    )
