"""Exact AC power flow on a radial feeder, by backward-forward sweeps of the DistFlow equations."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from ...arrays import Bools, Complexes, Floats, Ints
from ..feeder import Feeder

_TOLERANCE = 1e-12
"""The iteration ends when no squared voltage changes by this much."""
_MAX_ITERATIONS = 200
_COLLAPSE = 0.04
"""A squared voltage at or below this counts as a collapse."""


@dataclass(frozen=True)
class Flow:
    """The state of a feeder, as [slot, node]. Powers arrive at the node; at a substation they are its supply."""

    power_kw: Floats
    reactive_kvar: Floats
    squared_voltage: Floats
    loading: Floats
    """The current over the rating, at the worse end of the node's branch."""
    solved: Bools
    """Whether each slot has a solution. Where the voltage collapses, that slot's other entries are NaN."""

    @property
    def voltage_pu(self) -> Floats:
        """The magnitude of the voltage."""
        return np.sqrt(self.squared_voltage)


def solve_power_flow(feeder: Feeder, load_kw: Floats, load_kvar: Floats) -> Flow:
    """Solve the power flow for constant-power loads given as [slot, node]."""
    power, reactive, voltage, solved = _backward_forward(
        feeder.parent, feeder.resistance, feeder.reactance, feeder.gain, feeder.shunt_kva, load_kw, load_kvar
    )
    loading = _loading(
        feeder.parent,
        feeder.resistance + 1j * feeder.reactance,
        (feeder.upper_shunt_kva, feeder.lower_shunt_kva),
        (feeder.upper_rating_kva, feeder.lower_rating_kva),
        (power, reactive, voltage),
    )
    return Flow(power_kw=power, reactive_kvar=reactive, squared_voltage=voltage, loading=loading, solved=solved)


@njit(cache=True, error_model="numpy")
def _backward_forward(
    parent: Ints, r: Floats, x: Floats, gain: Floats, shunt: Complexes, load_kw: Floats, load_kvar: Floats
) -> tuple[Floats, Floats, Floats, Bools]:
    """Return the active power, the reactive power, the squared voltage, and which slots were solved.

    Each iteration sums the powers towards the substations, and then finds the voltages away from them.
    """
    slots, nodes = load_kw.shape
    power = np.empty((slots, nodes))
    reactive = np.empty((slots, nodes))
    voltage = np.ones((slots, nodes))
    solved = np.zeros(slots, np.bool_)
    current = np.zeros(nodes)
    for t in range(slots):
        p = power[t]
        q = reactive[t]
        v = voltage[t]
        for _ in range(_MAX_ITERATIONS):
            for n in range(nodes):
                p[n] = load_kw[t, n] + shunt[n].real * v[n]
                q[n] = load_kvar[t, n] + shunt[n].imag * v[n]
            for n in range(nodes - 1, -1, -1):
                current[n] = (p[n] ** 2 + q[n] ** 2) / v[n]
                if parent[n] >= 0:
                    p[parent[n]] += p[n] + r[n] * current[n]
                    q[parent[n]] += q[n] + x[n] * current[n]
            change = 0.0
            lowest = 1.0
            for n in range(nodes):
                new = gain[n]
                if parent[n] >= 0:
                    new = new * v[parent[n]] - 2 * (r[n] * p[n] + x[n] * q[n]) - (r[n] ** 2 + x[n] ** 2) * current[n]
                change = max(change, abs(new - v[n]))
                lowest = min(lowest, new)
                v[n] = new
            if not lowest > _COLLAPSE:
                break
            if change < _TOLERANCE:
                solved[t] = True
                break
        if not solved[t]:
            p[:] = np.nan
            q[:] = np.nan
            v[:] = np.nan
    return power, reactive, voltage, solved


@njit(cache=True, error_model="numpy")
def _loading(
    parent: Ints,
    impedance: Complexes,
    shunts: tuple[Complexes, Complexes],
    ratings: tuple[Floats, Floats],
    state: tuple[Floats, Floats, Floats],
) -> Floats:
    """Return the current over the rating at the worse end of each branch, as [slot, node]."""
    upper_shunt, lower_shunt = shunts
    upper_rating, lower_rating = ratings
    power, reactive, voltage = state
    slots, nodes = power.shape
    loading = np.zeros((slots, nodes))
    for t in range(slots):
        for n in range(nodes):
            if parent[n] >= 0:
                series = complex(power[t, n], reactive[t, n])
                lower_voltage = voltage[t, n]
                upper_voltage = voltage[t, parent[n]]
                losses = impedance[n] * (series.real**2 + series.imag**2) / lower_voltage
                upper = series + losses + upper_shunt[n] * upper_voltage
                lower = series - lower_shunt[n] * lower_voltage
                at_upper = (upper.real**2 + upper.imag**2) / (upper_voltage * upper_rating[n] ** 2)
                at_lower = (lower.real**2 + lower.imag**2) / (lower_voltage * lower_rating[n] ** 2)
                loading[t, n] = np.sqrt(np.maximum(at_upper, at_lower))
    return loading
