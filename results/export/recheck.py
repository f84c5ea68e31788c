"""Repeats the AC check of a result for another EV load, from nothing but what the result holds."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...network.ac_check import LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU, ACCheck, check_ac
from ...network.io.read import read_net
from ...network.io.to_feeder import to_feeder
from ...network.network import LoadPoints, Network
from ..checks.violations import cap_excess_kw
from ..result import Result
from ..store.files import NETWORK


@dataclass(frozen=True)
class Finding:
    size: float
    """The sum of all violations, each in pu or as a share of its limit. Zero if there is none."""
    pressure: Floats
    """[aggregator, slot]: 1 where less load would help, -1 where more would, else 0."""


class Recheck:
    def __init__(self, result: Result) -> None:
        self._result, slots = result, result.about.slots
        self._network = _network(result)
        buses, aggregators = result.buses, result.aggregators
        self._buses = np.concatenate([buses["bus"].to_numpy()[::slots], aggregators["bus"].to_numpy()[::slots]])
        self._fixed_kw = (buses["base_kw"] + buses["other_kw"]).to_numpy().reshape(-1, slots)
        self._kvar = np.vstack([buses["base_kvar"].to_numpy().reshape(-1, slots), np.zeros_like(result.solution.ev_kw)])
        self._own_kw = (aggregators["base_kw"] + aggregators["other_kw"]).to_numpy().reshape(-1, slots)

    def __call__(self, ev_kw: Floats) -> Finding:
        ac, feeder = self._ac(ev_kw, confirm=False), self._network.feeder
        low = _beyond(feeder.vmin - ac.voltage_pu[:, feeder.limited], VOLTAGE_TOLERANCE_PU)
        high = _beyond(ac.voltage_pu[:, feeder.limited] - feeder.vmax, VOLTAGE_TOLERANCE_PU)
        over = _beyond(ac.loading - 1, LOADING_TOLERANCE)
        load_kw = self._own_kw + ev_kw
        capped = cap_excess_kw(load_kw, self._result.solution)
        by_slot = low.sum(axis=1) - high.sum(axis=1) + np.where(ac.flow.power_kw < 0, -over, over).sum(axis=1)
        size = low.sum() + high.sum() + over.sum() + (np.abs(capped) / np.maximum(np.abs(load_kw), 1)).sum()
        return Finding(float(size), np.sign(np.where(capped != 0, capped, by_slot)))

    def verdict(self, ev_kw: Floats, moved_kw: float) -> tuple[tuple[str, ...], str]:
        """The broken limits in words, and a note on the check."""
        result = self._result
        ac, times = self._ac(ev_kw, confirm=True), result.horizon.times
        broken = [violation.describe(times) for violation in ac.violations]
        excess = np.abs(cap_excess_kw(self._own_kw + ev_kw, result.solution))
        for index in np.flatnonzero(excess.any(axis=1)):
            slot = int(np.argmax(excess[index]))
            broken.append(
                f"aggregator {result.solution.aggregators[index]} is {excess[index, slot]:.3g} kW beyond its "
                f"connection cap at {times[slot]:%Y-%m-%d %H:%M %Z}"
            )
        note = (
            f"The AC check was repeated and {'fails' if broken else 'passes'}: {ac.lowest_pu:.5f} to "
            f"{ac.highest_pu:.5f} pu, loading up to {ac.highest_loading:.1%}. "
            f"No aggregator's load differs from the plan by more than {moved_kw:,.2f} kW."
        )
        return tuple(broken), note

    def _ac(self, ev_kw: Floats, confirm: bool) -> ACCheck:
        return check_ac(self._network, self._buses, np.vstack([self._fixed_kw, ev_kw]), self._kvar, confirm)


def _beyond(excess: Floats, tolerance: float) -> Floats:
    """A collapsed slot counts as broken by a whole unit."""
    return np.where(excess <= tolerance, 0.0, np.nan_to_num(excess, nan=1.0))


def _network(result: Result) -> Network:
    with TemporaryDirectory() as folder:
        path = Path(folder, NETWORK)
        path.write_text(result.network_json, encoding="utf-8")
        try:
            net, _ = read_net(path)
        except InputError as error:
            raise InputError(str(error).replace(str(path), f"the run's {NETWORK}")) from error
    none, nowhere = np.zeros(0), np.zeros(0, np.int64)
    feeder = to_feeder(net, result.about.vmin, result.about.vmax)
    return Network(result.about.network, net, feeder, LoadPoints((), nowhere, none, none, none, none), nowhere, 0)
