"""Exact AC power flow on a radial feeder, by backward-forward sweeps of the DistFlow equations."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from ...arrays import Bools, Complexes, Floats, Ints
from ..feeder import Feeder

_TOLERANCE = 1e-12
_MAX_SWEEPS = 200
_COLLAPSE = 0.04


@dataclass(frozen=True)
class Flow:
    """The state of a feeder, as [slot, node]. Powers arrive at the node; at a substation they are its supply."""

    power_kw: Floats
    reactive_kvar: Floats
    squared_voltage: Floats
    loading: Floats
    """Current over rating, at the worse end of the node's branch."""
    solved: Bools
    """By slot. False where the voltage collapses; that slot's other entries are then NaN."""

    @property
    def voltage_pu(self) -> Floats:
        return np.sqrt(self.squared_voltage)


def solve_power_flow(feeder: Feeder, load_kw: Floats, load_kvar: Floats) -> Flow:
    """Solve the power flow for constant-power loads given as [slot, node]."""
    power, reactive, voltage, solved = _sweep(
        feeder.parent, feeder.resistance, feeder.reactance, feeder.gain, feeder.shunt_kva, load_kw, load_kvar
    )
    loading = _loading(
        feeder.parent,
        feeder.resistance + 1j * feeder.reactance,
        (feeder.upper_shunt_kva, feeder.lower_shunt_kva),
        (feeder.upper_rating_kva, feeder.lower_rating_kva),
        (power, reactive, voltage),
    )
    return Flow(power, reactive, voltage, loading, solved)


@njit(cache=True, error_model="numpy")
def _sweep(
    parent: Ints, r: Floats, x: Floats, gain: Floats, shunt: Complexes, load_kw: Floats, load_kvar: Floats
) -> tuple[Floats, Floats, Floats, Bools]:
    slots, nodes = load_kw.shape
    power, reactive, voltage = np.empty((slots, nodes)), np.empty((slots, nodes)), np.ones((slots, nodes))
    solved = np.zeros(slots, np.bool_)
    current = np.zeros(nodes)
    for t in range(slots):
        p, q, v = power[t], reactive[t], voltage[t]
        for _ in range(_MAX_SWEEPS):
            for n in range(nodes):
                p[n] = load_kw[t, n] + shunt[n].real * v[n]
                q[n] = load_kvar[t, n] + shunt[n].imag * v[n]
            for n in range(nodes - 1, -1, -1):
                current[n] = (p[n] ** 2 + q[n] ** 2) / v[n]
                if parent[n] >= 0:
                    p[parent[n]] += p[n] + r[n] * current[n]
                    q[parent[n]] += q[n] + x[n] * current[n]
            change, lowest = 0.0, 1.0
            for n in range(nodes):
                new = gain[n]
                if parent[n] >= 0:
                    new = new * v[parent[n]] - 2 * (r[n] * p[n] + x[n] * q[n]) - (r[n] ** 2 + x[n] ** 2) * current[n]
                change, lowest = max(change, abs(new - v[n])), min(lowest, new)
                v[n] = new
            if not lowest > _COLLAPSE:
                break
            if change < _TOLERANCE:
                solved[t] = True
                break
        if not solved[t]:
            p[:] = q[:] = v[:] = np.nan
    return power, reactive, voltage, solved


@njit(cache=True, error_model="numpy")
def _loading(
    parent: Ints,
    impedance: Complexes,
    shunts: tuple[Complexes, Complexes],
    ratings: tuple[Floats, Floats],
    state: tuple[Floats, Floats, Floats],
) -> Floats:
    power, reactive, voltage = state
    loading = np.zeros(power.shape)
    for t in range(power.shape[0]):
        for n in range(power.shape[1]):
            if parent[n] >= 0:
                series, below, above = complex(power[t, n], reactive[t, n]), voltage[t, n], voltage[t, parent[n]]
                upper = series + impedance[n] * (series.real**2 + series.imag**2) / below + shunts[0][n] * above
                lower = series - shunts[1][n] * below
                at_upper = (upper.real**2 + upper.imag**2) / (above * ratings[0][n] ** 2)
                at_lower = (lower.real**2 + lower.imag**2) / (below * ratings[1][n] ** 2)
                loading[t, n] = np.sqrt(np.maximum(at_upper, at_lower))
    return loading
