"""Gathers the loads and generators of a pandapower network by bus."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Ints
from ..names import bus_names, listed_rows
from ..network import LoadPoints

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_USUAL_KVAR_PER_KW = float(np.tan(np.arccos(0.95)))
_UNBALANCED = "The network is unbalanced and is treated as balanced, with the phases summed"


class _Consumption(NamedTuple):
    """What each element of one table consumes before its `scaling`. Generation is negative."""

    table: str
    power_mw: pd.Series
    reactive_mvar: pd.Series | float = 0.0
    remark: str = ""
    """What to tell the user if any of the elements is in service."""


def nominal_power(net: "pandapowerNet") -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return `peak_kw`, `kvar` and `generation_kw` by bus, and notes. A negative load counts as generation."""
    parts = []
    notes = []
    for consumption in _consumption_by_table(net):
        elements = net[consumption.table]
        live = elements.in_service.to_numpy(bool)
        kw_per_mw = 1e3 * elements.get("scaling", 1.0)
        power_kw = (consumption.power_mw * kw_per_mw).astype(float)
        kvar = consumption.reactive_mvar * kw_per_mw
        part = pd.DataFrame(
            {
                "peak_kw": power_kw.clip(lower=0),
                "kvar": np.where(power_kw > 0, kvar, 0.0).astype(float),
                "generation_kw": (-power_kw).clip(lower=0),
            }
        )
        parts.append(part[live].set_axis(elements.bus[live].astype(np.int64)))
        if consumption.remark and live.any():
            notes.append(f"{consumption.remark}: {listed_rows(net, consumption.table, live)}.")
    power = pd.concat(parts).groupby(level=0).sum()
    has_power = (power.peak_kw > 0) | (power.generation_kw > 0)
    return power.loc[has_power], (*notes, *_simplification_notes(net))


def load_points(net: "pandapowerNet", power: pd.DataFrame, extra_buses: Ints, home_kw: float) -> LoadPoints:
    """Return a load point for each row of `power`, and an empty one for each of `extra_buses` that has no row."""
    power = power.reindex(np.union1d(power.index.to_numpy(np.int64), extra_buses), fill_value=0.0)
    names = bus_names(net)
    peak_kw = power["peak_kw"].to_numpy(float)
    kvar = power["kvar"].to_numpy(float)
    return LoadPoints(
        name=tuple(names[bus] for bus in power.index),
        bus=power.index.to_numpy(np.int64),
        peak_kw=peak_kw,
        kvar_per_kw=np.divide(kvar, peak_kw, out=np.full(len(power), _USUAL_KVAR_PER_KW), where=peak_kw > 0),
        generation_kw=power["generation_kw"].to_numpy(float),
        homes=peak_kw / home_kw,
    )


def _consumption_by_table(net: "pandapowerNet") -> list[_Consumption]:
    """Return the constant power of every kind of element that counts as load or generation."""
    motor_mw = net.motor.pn_mech_mw * net.motor.loading_percent / net.motor.efficiency_percent
    return [
        _Consumption(table="load", power_mw=net.load.p_mw, reactive_mvar=net.load.q_mvar),
        _Consumption(table="sgen", power_mw=-net.sgen.p_mw),
        _Consumption(
            table="ward",
            power_mw=net.ward.ps_mw,
            reactive_mvar=net.ward.qs_mvar,
            remark="The constant power of a ward is treated as load",
        ),
        _Consumption(
            table="motor",
            power_mw=motor_mw,
            reactive_mvar=motor_mw * np.tan(np.arccos(net.motor.cos_phi)),
            remark="Motors are treated as load",
        ),
        _Consumption(
            table="asymmetric_load",
            power_mw=net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]].sum(axis=1),
            reactive_mvar=net.asymmetric_load[["q_a_mvar", "q_b_mvar", "q_c_mvar"]].sum(axis=1),
            remark=_UNBALANCED,
        ),
        _Consumption(
            table="asymmetric_sgen",
            power_mw=-net.asymmetric_sgen[["p_a_mw", "p_b_mw", "p_c_mw"]].sum(axis=1),
            remark=_UNBALANCED,
        ),
    ]


def _simplification_notes(net: "pandapowerNet") -> list[str]:
    """Return a note for each behaviour of loads, generators and storage that the study leaves out."""
    voltage_dependent = net.load.filter(like="const_").gt(0).any(axis=1)
    only_reactive = (net.load.p_mw <= 0) & (net.load.q_mvar != 0)
    notes = []
    for table, affected, remark in (
        ("storage", True, "Storage units stay idle"),
        ("load", voltage_dependent, "Voltage-dependent loads draw constant power"),
        ("load", only_reactive, "Reactive power without consumption is left out"),
        ("sgen", net.sgen.q_mvar.fillna(0) != 0, "Static generators run at unity power factor"),
    ):
        found = net[table].in_service & affected
        if found.any():
            notes.append(f"{remark}: {listed_rows(net, table, found)}.")
    return notes
