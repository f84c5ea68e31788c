"""Makes the passive network that is scheduled, from a checked pandapower network."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..names import rows
from .circuit import UNRATED
from .tables import empty_network

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_KEPT = (
    "bus", "ext_grid", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "ward", "trafo_characteristic_table",
    "shunt_characteristic_table",
)  # fmt: skip
_POWERS = {
    "line": ("max_i_ka", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("sn_mva", "pfe_kw"),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva", "pfe_kw"),
    "impedance": ("sn_mva",),
    "shunt": ("p_mw", "q_mvar"),
    "shunt_characteristic_table": ("p_mw", "q_mvar"),
    "ward": ("pz_mw", "qz_mvar"),
    "switch": ("in_ka",),
}
_IMPEDANCES = {"line": ("r_ohm_per_km", "x_ohm_per_km"), "switch": ("z_ohm",)}

_LEAST_REACTANCE_PU = 1e-6
"""Below this, rounding errors in a Newton-Raphson power flow approach its tolerance. At zero it cannot start."""


def passive_copy(net: "pandapowerNet", peak_mw: float) -> tuple["pandapowerNet", tuple[str, ...]]:
    """The wires alone, in a form that pandapower's default power flow solves, and notes on what was changed."""
    import pandapower as pp

    # On a base near the load, the least reactance drops about a millionth of the voltage.
    base_mva = max(float(net.sn_mva), peak_mw)
    # pandapower.to_json takes a name that contains `_module` for a serialised object.
    name = str(net.name or "").replace("_module", " module")
    passive = empty_network(name, float(net.f_hz), base_mva)
    for table in _KEPT:
        if isinstance(net.get(table), pd.DataFrame):
            passive[table] = net[table].copy()
    passive.ward[["ps_mw", "qs_mvar"]] = 0.0
    notes = list(_remarks(net))
    slack = net.gen[net.gen.in_service]
    for bus, voltage_pu in zip(slack.bus, slack.vm_pu, strict=True):
        pp.create_ext_grid(passive, bus, voltage_pu)
    if len(slack):
        notes.append(f"Slack generators are treated as external grids: {rows(net, 'gen', net.gen.in_service)}.")
    if raised := _raise_least_reactances(passive):
        notes.append(
            f"Branches with next to no reactance are given {_LEAST_REACTANCE_PU:g} pu on {base_mva:.3g} MVA, so that "
            f"a Newton-Raphson power flow converges: {raised}."
        )
    return passive, tuple(notes)


def strengthen(net: "pandapowerNet", scale: float) -> None:
    """Make a passive network carry `scale` times the load at the same voltages and loadings, in place.

    The base power grows too. The per-unit equations are then unchanged, and so is the power flow's convergence.
    """
    net.sn_mva *= scale
    unrated = net.line.max_i_ka >= UNRATED
    for columns, factor in ((_POWERS, scale), (_IMPEDANCES, 1 / scale)):
        for table, names in columns.items():
            for name in names:
                if table in net and name in net[table]:
                    net[table][name] = net[table][name].astype(float) * factor
    net.line.loc[unrated, "max_i_ka"] = UNRATED * max(scale, 1)


def _raise_least_reactances(net: "pandapowerNet") -> str:
    line, impedance = net.line, net.impedance
    least_ohm = _LEAST_REACTANCE_PU * net.bus.vn_kv.loc[line.from_bus].to_numpy() ** 2 / net.sn_mva * line.parallel
    short = ~((line.x_ohm_per_km * line.length_km).abs() >= least_ohm)
    pointlike = ~(line.length_km > 0)
    line.loc[pointlike, ["r_ohm_per_km", "c_nf_per_km", "g_us_per_km"]] = 0.0
    line.loc[pointlike, "length_km"] = 1e-3
    line.loc[short, "x_ohm_per_km"] = (least_ohm / line.length_km)[short]
    least_pu = _LEAST_REACTANCE_PU * impedance.sn_mva / net.sn_mva
    small = impedance.xft_pu.abs() < least_pu
    for name in ("xft_pu", "xtf_pu"):
        impedance.loc[small, name] = least_pu[small]
    found = [rows(net, "line", short & line.in_service), rows(net, "impedance", small & impedance.in_service)]

    trafo = net.trafo
    least_percent = 100 * _LEAST_REACTANCE_PU * trafo.sn_mva * trafo.parallel / net.sn_mva
    ideal = trafo.vk_percent < np.hypot(trafo.vkr_percent, least_percent)
    ideal |= trafo.vk_percent == trafo.vkr_percent
    # A resistance would swallow so small a reactance in rounding.
    least_percent = np.maximum(least_percent, 1e-6 * trafo.vkr_percent)
    trafo.loc[ideal, "vk_percent"] = np.hypot(trafo.vkr_percent, least_percent)[ideal]
    found.append(rows(net, "trafo", ideal & trafo.in_service))

    switch = net.switch
    least_ohm = _LEAST_REACTANCE_PU * net.bus.vn_kv.loc[switch.bus].to_numpy() ** 2 / net.sn_mva
    tiny = (switch.et == "b") & (switch.z_ohm > 0) & (switch.z_ohm < least_ohm)
    switch.loc[tiny, "z_ohm"] = least_ohm[tiny]
    return ", ".join(filter(None, [*found, rows(net, "switch", tiny & switch.closed)]))


def _remarks(net: "pandapowerNet") -> Iterator[str]:
    """What the network states and the study does not use."""
    for table in ("trafo", "trafo3w"):
        frame = net[table].reindex(
            columns=["in_service", "tap_pos", "tap_neutral", "tap_step_percent", "tap_side", "tap_changer_type"]
        )
        position, neutral = frame.tap_pos.astype(float), frame.tap_neutral.astype(float)
        tabulated = net[table].get("tap_dependency_table", pd.Series(False, frame.index)).isin([True])
        moved = position.notna() & (position != neutral.fillna(0)) & frame.in_service & ~tabulated
        complete = neutral.notna() & frame.tap_step_percent.notna() & frame.tap_side.isin(["hv", "mv", "lv"])
        works = (frame.tap_changer_type.isin(["Ratio", "Symmetrical"]) & complete) | frame.tap_changer_type.isin(
            ["Ideal"]
        )
        if (ignored := moved & ~works).any():
            yield (
                "As in pandapower, a tap position has no effect unless tap_changer_type, tap_side, tap_neutral and "
                f"tap_step_percent are all set. It has none at {rows(net, table, ignored)}."
            )
    for table in ("line", "trafo", "trafo3w"):
        percent = np.asarray(net[table].get("max_loading_percent", np.full(len(net[table]), 100.0)), dtype=float)
        if (lower := (percent > 0) & (percent < 100)).any():
            yield f"max_loading_percent is not applied; set df to derate {rows(net, table, lower)}."
