"""Makes the passive network that is scheduled, from a checked pandapower network."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...notes import WarningNote
from ..names import listed_rows
from .circuit import UNRATED
from .tables import empty_network

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_PASSIVE_TABLES = (
    "bus", "ext_grid", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "ward", "trafo_characteristic_table",
    "shunt_characteristic_table",
)  # fmt: skip
_COLUMNS_THAT_GROW_WITH_SCALE = {
    "line": ("max_i_ka", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("sn_mva", "pfe_kw"),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva", "pfe_kw"),
    "impedance": ("sn_mva",),
    "shunt": ("p_mw", "q_mvar"),
    "shunt_characteristic_table": ("p_mw", "q_mvar"),
    "ward": ("pz_mw", "qz_mvar"),
    "switch": ("in_ka",),
}
_COLUMNS_THAT_SHRINK_WITH_SCALE = {"line": ("r_ohm_per_km", "x_ohm_per_km"), "switch": ("z_ohm",)}

_LEAST_REACTANCE_PU = 1e-6
"""Below this, rounding errors in a Newton-Raphson power flow approach its tolerance. At zero it cannot start."""


def passive_copy(net: "pandapowerNet", peak_mw: float) -> tuple["pandapowerNet", tuple[str, ...]]:
    """Return the network without its loads and generators, and notes on what was changed.

    The copy is in a form that pandapower's default power flow solves, at a total load of about `peak_mw`.
    """
    import pandapower as pp

    # On a base near the load, the least reactance drops about a millionth of the voltage.
    base_mva = max(float(net.sn_mva), peak_mw)
    # pandapower.to_json takes a name that contains `_module` for a serialised object.
    name = str(net.name or "").replace("_module", " module")
    passive = empty_network(name, f_hz=float(net.f_hz), sn_mva=base_mva)
    for table in _PASSIVE_TABLES:
        if isinstance(net.get(table), pd.DataFrame):
            passive[table] = net[table].copy()
    passive.ward[["ps_mw", "qs_mvar"]] = 0.0
    notes = [*_ignored_tap_notes(net), *_ignored_loading_limit_notes(net)]

    slack = net.gen[net.gen.in_service]
    for bus, voltage_pu in zip(slack.bus, slack.vm_pu, strict=True):
        pp.create_ext_grid(passive, bus, voltage_pu)
    if len(slack):
        notes.append(f"Slack generators are treated as external grids: {listed_rows(net, 'gen', net.gen.in_service)}.")

    raised_by_table = [
        _raise_line_reactances(passive),
        _raise_impedance_reactances(passive),
        _raise_transformer_reactances(passive),
        _raise_switch_impedances(passive),
    ]
    raised = ", ".join(names for names in raised_by_table if names)
    if raised:
        notes.append(
            f"Branches with next to no reactance are given {_LEAST_REACTANCE_PU:g} pu on {base_mva:.3g} MVA, so that "
            f"a Newton-Raphson power flow converges: {raised}."
        )
    return passive, tuple(notes)


def scale_capacity(net: "pandapowerNet", scale: float) -> None:
    """Make a passive network carry `scale` times the load at the same voltages and loadings, in place.

    The base power grows too. The per-unit equations are then unchanged, and so is the power flow's convergence.
    """
    net.sn_mva *= scale
    unrated = net.line.max_i_ka >= UNRATED
    _multiply_columns(net, _COLUMNS_THAT_GROW_WITH_SCALE, scale)
    _multiply_columns(net, _COLUMNS_THAT_SHRINK_WITH_SCALE, 1 / scale)
    net.line.loc[unrated, "max_i_ka"] = UNRATED * max(scale, 1)


def _multiply_columns(net: "pandapowerNet", columns_by_table: dict[str, tuple[str, ...]], factor: float) -> None:
    """Multiply those of the columns that the network has, in place."""
    for table, columns in columns_by_table.items():
        for column in columns:
            if table in net and column in net[table]:
                net[table][column] = net[table][column].astype(float) * factor


def _raise_line_reactances(net: "pandapowerNet") -> str:
    """Give each line at least the least reactance, and name the changed ones that are in service."""
    line = net.line
    least_ohm = _LEAST_REACTANCE_PU * net.bus.vn_kv.loc[line.from_bus].to_numpy() ** 2 / net.sn_mva * line.parallel
    # The negations also catch missing values, which a line that is out of service may have.
    too_small = ~((line.x_ohm_per_km * line.length_km).abs() >= least_ohm)
    without_length = ~(line.length_km > 0)
    line.loc[without_length, ["r_ohm_per_km", "c_nf_per_km", "g_us_per_km"]] = 0.0
    line.loc[without_length, "length_km"] = 1e-3
    line.loc[too_small, "x_ohm_per_km"] = (least_ohm / line.length_km)[too_small]
    return listed_rows(net, "line", too_small & line.in_service)


def _raise_impedance_reactances(net: "pandapowerNet") -> str:
    """Give each series impedance at least the least reactance, and name the changed ones that are in service."""
    impedance = net.impedance
    least_pu = _LEAST_REACTANCE_PU * impedance.sn_mva / net.sn_mva
    too_small = impedance.xft_pu.abs() < least_pu
    for column in ("xft_pu", "xtf_pu"):
        impedance.loc[too_small, column] = least_pu[too_small]
    return listed_rows(net, "impedance", too_small & impedance.in_service)


def _raise_transformer_reactances(net: "pandapowerNet") -> str:
    """Give each two-winding transformer at least the least reactance, and name the changed ones in service."""
    trafo = net.trafo
    least_percent = 100 * _LEAST_REACTANCE_PU * trafo.sn_mva * trafo.parallel / net.sn_mva
    too_small = trafo.vk_percent < np.hypot(trafo.vkr_percent, least_percent)
    too_small |= trafo.vk_percent == trafo.vkr_percent
    # Beside a much larger resistance, so small a reactance would be lost in rounding.
    least_percent = np.maximum(least_percent, 1e-6 * trafo.vkr_percent)
    trafo.loc[too_small, "vk_percent"] = np.hypot(trafo.vkr_percent, least_percent)[too_small]
    return listed_rows(net, "trafo", too_small & trafo.in_service)


def _raise_switch_impedances(net: "pandapowerNet") -> str:
    """Give each coupler that has an impedance at least the least one, and name the changed ones that are closed."""
    switch = net.switch
    least_ohm = _LEAST_REACTANCE_PU * net.bus.vn_kv.loc[switch.bus].to_numpy() ** 2 / net.sn_mva
    too_small = (switch.et == "b") & (switch.z_ohm > 0) & (switch.z_ohm < least_ohm)
    switch.loc[too_small, "z_ohm"] = least_ohm[too_small]
    return listed_rows(net, "switch", too_small & switch.closed)


def _ignored_tap_notes(net: "pandapowerNet") -> Iterator[str]:
    """Yield notes on the tap positions that have no effect, because the tap changer's data are incomplete."""
    for table in ("trafo", "trafo3w"):
        frame = net[table].reindex(
            columns=["in_service", "tap_pos", "tap_neutral", "tap_step_percent", "tap_side", "tap_changer_type"]
        )
        position = frame.tap_pos.astype(float)
        neutral = frame.tap_neutral.astype(float)
        tabulated = net[table].get("tap_dependency_table", pd.Series(False, frame.index)).isin([True])
        off_neutral = position.notna() & (position != neutral.fillna(0)) & frame.in_service & ~tabulated
        complete = neutral.notna() & frame.tap_step_percent.notna() & frame.tap_side.isin(["hv", "mv", "lv"])
        changes_ratio = frame.tap_changer_type.isin(["Ratio", "Symmetrical"]) & complete
        shifts_phase = frame.tap_changer_type.isin(["Ideal"])
        ignored = off_neutral & ~(changes_ratio | shifts_phase)
        if ignored.any():
            yield WarningNote(
                "As in pandapower, a tap position has no effect unless tap_changer_type, tap_side, tap_neutral and "
                f"tap_step_percent are all set. It has none at {listed_rows(net, table, ignored)}."
            )


def _ignored_loading_limit_notes(net: "pandapowerNet") -> Iterator[str]:
    """Yield notes on the branches that state a loading limit below 100%, which the study does not use."""
    for table in ("line", "trafo", "trafo3w"):
        if "max_loading_percent" not in net[table]:
            continue
        percent = np.asarray(net[table].max_loading_percent, dtype=float)
        derated = (percent > 0) & (percent < 100)
        if derated.any():
            yield WarningNote(
                f"max_loading_percent is not applied; set df to derate {listed_rows(net, table, derated)}."
            )
