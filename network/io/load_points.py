"""Gathers the loads and generators of a pandapower network by bus."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...arrays import Ints
from ..names import bus_names, rows
from ..network import LoadPoints

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_COLUMNS = ["peak_kw", "kvar", "generation_kw"]
_USUAL_KVAR_PER_KW = float(np.tan(np.arccos(0.95)))


def nominal_power(net: "pandapowerNet") -> tuple[pd.DataFrame, tuple[str, ...]]:
    """`peak_kw`, `kvar` and `generation_kw` by bus, and notes. A negative load counts as generation."""
    parts, notes = [], []

    def add(table: str, power_mw: pd.Series, reactive_mvar: pd.Series | float = 0.0, remark: str = "") -> None:
        frame = net[table]
        live = frame.in_service.to_numpy(bool)
        scaling = 1e3 * frame.get("scaling", 1.0)
        power_kw = (power_mw * scaling).astype(float)
        kvar = (reactive_mvar * scaling * (power_kw > 0)).astype(float)
        part = pd.concat([power_kw.clip(lower=0), kvar, (-power_kw).clip(lower=0)], axis=1, keys=_COLUMNS)
        parts.append(part[live].set_axis(frame.bus[live].astype(np.int64)))
        if remark and live.any():
            notes.append(f"{remark}: {rows(net, table, live)}.")

    def phases(table: str, column: str) -> pd.Series:
        return net[table][[column.format(phase) for phase in "abc"]].sum(axis=1)

    add("load", net.load.p_mw, net.load.q_mvar)
    add("sgen", -net.sgen.p_mw)
    add("ward", net.ward.ps_mw, net.ward.qs_mvar, "The constant power of a ward is treated as load")
    motor = net.motor
    motor_mw = motor.pn_mech_mw * motor.loading_percent / motor.efficiency_percent
    add("motor", motor_mw, motor_mw * np.tan(np.arccos(motor.cos_phi)), "Motors are treated as load")
    balanced = "The network is unbalanced and is treated as balanced, with the phases summed"
    add("asymmetric_load", phases("asymmetric_load", "p_{}_mw"), phases("asymmetric_load", "q_{}_mvar"), balanced)
    add("asymmetric_sgen", -phases("asymmetric_sgen", "p_{}_mw"), remark=balanced)

    for table, chosen, remark in (
        ("storage", True, "Storage units stay idle"),
        ("load", net.load.filter(like="const_").gt(0).any(axis=1), "Voltage-dependent loads draw constant power"),
        ("load", (net.load.p_mw <= 0) & (net.load.q_mvar != 0), "Reactive power without consumption is left out"),
        ("sgen", net.sgen.q_mvar.fillna(0) != 0, "Static generators run at unity power factor"),
    ):
        if (found := net[table].in_service & chosen).any():
            notes.append(f"{remark}: {rows(net, table, found)}.")
    power = pd.concat(parts).groupby(level=0).sum()
    return power.loc[(power.peak_kw > 0) | (power.generation_kw > 0)], tuple(notes)


def load_points(net: "pandapowerNet", power: pd.DataFrame, extra_buses: Ints, home_kw: float) -> LoadPoints:
    """A point for each row of `power`, and an empty one for each of `extra_buses` that has no row."""
    power = power.reindex(np.union1d(power.index.to_numpy(np.int64), extra_buses), fill_value=0.0)
    names = bus_names(net)
    peak_kw, kvar, generation_kw = (power[column].to_numpy(float) for column in _COLUMNS)
    return LoadPoints(
        name=tuple(names[bus] for bus in power.index),
        bus=power.index.to_numpy(np.int64),
        peak_kw=peak_kw,
        kvar_per_kw=np.divide(kvar, peak_kw, out=np.full(len(power), _USUAL_KVAR_PER_KW), where=peak_kw > 0),
        generation_kw=generation_kw,
        homes=peak_kw / home_kw,
    )
