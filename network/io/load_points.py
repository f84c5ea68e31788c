"""Gathers the loads and generators of a pandapower network by bus."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Ints
from ...notes import WarningNote, reworded
from ..names import bus_names, listed_rows
from ..network import LoadPoints

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

USUAL_KVAR_PER_KW = float(np.tan(np.arccos(0.95)))
_MOST_KVAR_PER_KW = 100.0
"""An element with more is a reactor or a capacitor with some losses, whose reactive power follows no profile."""
_UNBALANCED = "The network is unbalanced and is treated as balanced, with the phases summed"
_UNITY_POWER_FACTOR = "Static generators run at unity power factor"
_LEFT_OUT = WarningNote("Reactive power without consumption is left out (network.reactive_loads)")


class _Consumption(NamedTuple):
    """What each element of one table consumes before its `scaling`. Generation is negative."""

    table: str
    power_mw: pd.Series
    reactive_mvar: pd.Series
    remark: str = ""
    """What to tell the user if any of the elements is in service."""
    generates: bool = False
    """Whether the elements are generators, which run at unity power factor unless they are all but purely reactive."""


def nominal_power(net: "pandapowerNet", reactive_loads: bool = True) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return the nominal power by bus, and notes. A negative load counts as generation.

    The columns are `peak_kw` and the `kvar` that goes with it, `generation_kw`, and the reactive power that goes with
    no consumption: `fixed_load_kvar` and `fixed_generator_kvar`. Without `reactive_loads`, those two are zero.
    """
    parts = []
    notes = []
    for consumption in _consumption_by_table(net):
        elements = net[consumption.table]
        live = elements.in_service.to_numpy(bool)
        kw_per_mw = 1e3 * elements.get("scaling", 1.0)
        power_kw = (consumption.power_mw * kw_per_mw).astype(float)
        kvar = (consumption.reactive_mvar * kw_per_mw).astype(float).fillna(0.0)
        fixed = (kvar.abs() > _MOST_KVAR_PER_KW * power_kw.abs()) & reactive_loads
        if consumption.generates:
            follows = pd.Series(False, elements.index)
        else:
            fixed |= (power_kw < 0) & (kvar != 0) & reactive_loads
            follows = (power_kw > 0) & ~fixed
        part = pd.DataFrame(
            {
                "peak_kw": power_kw.clip(lower=0),
                "kvar": kvar.where(follows, 0.0),
                "generation_kw": (-power_kw).clip(lower=0),
                "fixed_load_kvar": 0.0 if consumption.generates else kvar.where(fixed, 0.0),
                "fixed_generator_kvar": kvar.where(fixed, 0.0) if consumption.generates else 0.0,
            }
        )
        parts.append(part[live].set_axis(elements.bus[live].astype(np.int64)))
        left_out = (kvar != 0) & ~follows & ~fixed
        for remark, affected in (
            (consumption.remark, live),
            ("Reactive power without consumption is drawn at all times", live & fixed),
            (_UNITY_POWER_FACTOR if consumption.generates else _LEFT_OUT, live & left_out),
        ):
            if remark and np.any(affected):
                notes.append(reworded(remark, f"{remark}: {listed_rows(net, consumption.table, affected)}."))
    power = pd.concat(parts).groupby(level=0).sum()
    has_power = power.to_numpy().any(axis=1)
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
        kvar_per_kw=np.divide(kvar, peak_kw, out=np.full(len(power), USUAL_KVAR_PER_KW), where=peak_kw > 0),
        generation_kw=power["generation_kw"].to_numpy(float),
        homes=peak_kw / home_kw,
        fixed_kvar=(power["fixed_load_kvar"] + power["fixed_generator_kvar"]).to_numpy(float),
    )


def _consumption_by_table(net: "pandapowerNet") -> list[_Consumption]:
    """Return the constant power of every kind of element that counts as load or generation."""
    motor_mw = net.motor.pn_mech_mw * net.motor.loading_percent / net.motor.efficiency_percent
    return [
        _Consumption(table="load", power_mw=net.load.p_mw, reactive_mvar=net.load.q_mvar),
        _Consumption(table="sgen", power_mw=-net.sgen.p_mw, reactive_mvar=-net.sgen.q_mvar, generates=True),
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
            reactive_mvar=-net.asymmetric_sgen[["q_a_mvar", "q_b_mvar", "q_c_mvar"]].sum(axis=1),
            remark=_UNBALANCED,
            generates=True,
        ),
    ]


def _simplification_notes(net: "pandapowerNet") -> list[str]:
    """Return a note for each behaviour of loads and storage that the study leaves out."""
    voltage_dependent = net.load.filter(like="const_").gt(0).any(axis=1)
    notes = []
    for table, affected, remark in (
        ("storage", True, "Storage units stay idle"),
        ("load", voltage_dependent, "Voltage-dependent loads draw constant power"),
    ):
        found = net[table].in_service & affected
        if found.any():
            notes.append(f"{remark}: {listed_rows(net, table, found)}.")
    return notes
