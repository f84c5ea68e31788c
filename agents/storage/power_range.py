"""The most that each battery can draw and feed in, given its charger and the energy that it can have by then."""

import numpy as np

from ...arrays import Floats
from ..devices.batteries import Batteries


def power_range_kw(batteries: Batteries, step_hours: float) -> tuple[Floats, Floats]:
    """Return bounds on the power of each entry. They hold for a battery that is left short of its target too."""
    each = batteries.to_entries
    charge_kw = batteries.charge_limit * batteries.connected_kw
    discharge_kw = batteries.discharge_limit * batteries.connected_kw
    stored_per_kw = each(batteries.charge_efficiency) * step_hours
    spent_per_kw = step_hours / each(batteries.discharge_efficiency)
    gain_kwh = charge_kw * stored_per_kw
    loss_kwh = discharge_kw * spent_per_kw

    def before(entries: Floats) -> Floats:
        running = np.cumsum(entries) - entries
        return running - each(running[batteries.offset[:-1]])

    # A car that is back from a trip may hold anything, and one that leaves for a trip may take all that it can hold.
    fullest_start_kwh = np.where(batteries.continues, batteries.max_kwh, batteries.initial_kwh)
    emptiest_start_kwh = np.where(batteries.continues, batteries.min_kwh, batteries.initial_kwh)
    fullest_end_kwh = np.where(batteries.goes_on, batteries.max_kwh, batteries.final_max_kwh)
    fullest_before_kwh = np.minimum(each(fullest_start_kwh) + before(gain_kwh), each(batteries.max_kwh))
    emptiest_before_kwh = np.maximum(each(emptiest_start_kwh) - before(loss_kwh), each(batteries.min_kwh))
    later_loss_kwh = each(batteries.total(loss_kwh)) - before(loss_kwh) - loss_kwh
    fullest_after_kwh = np.minimum(each(fullest_end_kwh) + later_loss_kwh, each(batteries.max_kwh))
    most_fed_kw = np.clip((fullest_before_kwh - each(batteries.min_kwh)) / spent_per_kw, 0, discharge_kw)
    most_drawn_kw = np.clip((fullest_after_kwh - emptiest_before_kwh) / stored_per_kw, 0, charge_kw)
    return -most_fed_kw, most_drawn_kw
