"""Repeats the AC check of a result for another EV load, from nothing but what the result holds."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError
from ...network.ac_check import ACCheck, check_ac
from ...network.cases.no_feeder import without_feeder
from ...network.io.read import read_net
from ...network.io.to_feeder import to_feeder
from ...network.limits import OVERLOAD, OVERVOLTAGE, UNDERVOLTAGE, beyond_tolerance, limit_excess
from ...network.network import LoadPoints, Network
from ..checks.violations import EXPORT_CAP, cap_excess_kw
from ..result import Result
from ..store.files import NETWORK


@dataclass(frozen=True)
class ViolationMeasure:
    """How badly an EV load breaks the limits, and which way it must move.

    Attributes:
        size: The sum of all violations, each in pu or as a share of its limit. It is zero if there is none.
        direction: As [aggregator, slot], 1 where the load is too high, -1 where it is too low, and 0 elsewhere.
    """

    size: float
    direction: Floats


class Recheck:
    """Checks EV loads, given in kW as [aggregator, slot], against a result's feeder and connection caps."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._network = _stored_network(result)
        slots = result.about.slots
        # The loads of a power flow are the fixed ones by bus, followed by the EVs' by aggregator.
        tables = (result.buses, result.aggregators)
        self._buses = np.concatenate([table["bus"].to_numpy()[::slots] for table in tables])
        self._bus_fixed_kw = _fixed_kw(result.buses, slots)
        bus_kvar = result.buses["base_kvar"].to_numpy().reshape(-1, slots)
        self._kvar = np.vstack([bus_kvar, np.zeros_like(result.solution.ev_kw)])
        self._aggregator_fixed_kw = _fixed_kw(result.aggregators, slots)

    def measure(self, ev_kw: Floats) -> ViolationMeasure:
        """Return the size and the direction of the violations, from the fast power flow alone."""
        check = self._ac_check(ev_kw, confirm=False)
        feeder = self._network.feeder
        excess = limit_excess(feeder, check.voltage_pu, check.loading)
        # A collapsed slot counts as broken by a whole unit.
        excess = np.nan_to_num(excess, nan=1.0)
        excess = np.where(beyond_tolerance(excess), excess, 0.0)
        undervoltage = excess[:, UNDERVOLTAGE, feeder.limited]
        overvoltage = excess[:, OVERVOLTAGE, feeder.limited]
        overload = excess[:, OVERLOAD]

        load_kw = self._aggregator_fixed_kw + ev_kw
        beyond_cap_kw = cap_excess_kw(load_kw, self._result.solution)
        beyond_cap = np.abs(beyond_cap_kw) / np.maximum(np.abs(load_kw), 1)
        size = undervoltage.sum() + overvoltage.sum() + overload.sum() + beyond_cap.sum()

        # A broken cap decides for its own aggregator. All others follow the feeder's limits in that slot.
        signed_overload = np.where(check.flow.power_kw < 0, -overload, overload)
        by_slot = undervoltage.sum(axis=1) - overvoltage.sum(axis=1) + signed_overload.sum(axis=1)
        direction = np.sign(np.where(beyond_cap_kw != 0, beyond_cap_kw, by_slot))
        return ViolationMeasure(size=float(size), direction=direction)

    def room_under_caps_kw(self, ev_kw: Floats) -> Floats:
        """Return by how much each load may rise and fall within its caps, as [(rise, fall), aggregator, slot]."""
        solution = self._result.solution
        load_kw = self._aggregator_fixed_kw + ev_kw
        import_cap_kw = np.inf if solution.import_cap_kw is None else solution.import_cap_kw
        return np.array([import_cap_kw - load_kw, load_kw + solution.details.get(EXPORT_CAP, np.inf)])

    def describe(self, ev_kw: Floats) -> tuple[tuple[str, ...], str]:
        """Run the full AC check, and return the broken limits in words and a note on the check."""
        solution = self._result.solution
        times = self._result.horizon.times
        check = self._ac_check(ev_kw, confirm=True)
        broken = [violation.describe(times) for violation in check.violations]
        beyond_cap_kw = np.abs(cap_excess_kw(self._aggregator_fixed_kw + ev_kw, solution))
        for aggregator in np.flatnonzero(beyond_cap_kw.any(axis=1)):
            slot = int(np.argmax(beyond_cap_kw[aggregator]))
            broken.append(
                f"aggregator {solution.aggregators[aggregator]} is {beyond_cap_kw[aggregator, slot]:.3g} kW beyond its "
                f"connection cap at {times[slot]:%Y-%m-%d %H:%M %Z}"
            )
        moved_kw = np.abs(ev_kw - solution.ev_kw).max(initial=0)
        if self._network.has_feeder:
            outcome = (
                f"The AC check was repeated and {'fails' if broken else 'passes'}: {check.lowest_pu:.5f} to "
                f"{check.highest_pu:.5f} pu, loading up to {check.highest_loading:.1%}."
            )
        else:
            outcome = f"The check of the connection caps was repeated and {'fails' if broken else 'passes'}."
        note = f"{outcome} No aggregator's load differs from the plan by more than {moved_kw:,.2f} kW."
        return tuple(broken), note

    def _ac_check(self, ev_kw: Floats, confirm: bool) -> ACCheck:
        return check_ac(self._network, self._buses, np.vstack([self._bus_fixed_kw, ev_kw]), self._kvar, confirm)


def _fixed_kw(table: pd.DataFrame, slots: int) -> Floats:
    """Return the load that is not the EVs' from a result's table of buses or aggregators, with a column a slot."""
    return (table["base_kw"] + table["other_kw"]).to_numpy().reshape(-1, slots)


def _stored_network(result: Result) -> Network:
    """Rebuild the network that a result holds, without load points: the result's tables have the loads."""
    if not result.about.has_feeder:
        return without_feeder(result.solution.aggregators)
    with TemporaryDirectory() as folder:
        path = Path(folder, NETWORK)
        path.write_text(result.network_json, encoding="utf-8")
        try:
            net, _ = read_net(path)
        except InputError as error:
            raise type(error)(str(error).replace(str(path), f"the run's {NETWORK}")) from error
    no_values = np.zeros(0)
    no_indices = np.zeros(0, np.int64)
    no_loads = LoadPoints(
        name=(), bus=no_indices, peak_kw=no_values, kvar_per_kw=no_values, generation_kw=no_values, homes=no_values
    )
    return Network(
        name=result.about.network,
        net=net,
        feeder=to_feeder(net, result.about.vmin, result.about.vmax),
        loads=no_loads,
        aggregated=no_indices,
        fleet_size=0,
    )
