"""Refuses a pandapower network that cannot be studied, naming the elements at fault."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...errors import InputError
from ..names import rows

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_UNSUPPORTED = (
    "xward", "dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc", "source_dc",
    "load_dc",
)  # fmt: skip
_AT_A_BUS = (
    "ext_grid", "load", "sgen", "gen", "storage", "motor", "shunt", "ward", "asymmetric_load", "asymmetric_sgen",
    "switch",
)  # fmt: skip
_BUS_COLUMNS = {
    **dict.fromkeys(_AT_A_BUS, ("bus",)),
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_POSITIVE = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu",),
    "line": ("parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "parallel", "df"),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva", "vn_hv_kv", "vn_mv_kv", "vn_lv_kv"),
    "impedance": ("sn_mva",),
}
_NOT_NEGATIVE = {
    "line": ("length_km", "r_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vkr_percent", "pfe_kw", "i0_percent"),
}
_FINITE = {
    "line": ("x_ohm_per_km",),
    "trafo": ("shift_degree",),
    "load": ("p_mw", "q_mvar", "scaling"),
    "sgen": ("p_mw", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
}
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def validate(net: "pandapowerNet") -> None:
    """Raises `InputError` for the first kind of fault found."""
    if net.bus.empty:
        raise InputError("the network has no buses")
    for name in ("sn_mva", "f_hz"):
        if not (isinstance(net[name], int | float | np.number) and 0 < net[name] < np.inf):
            raise InputError(f"the network's {name} must be a positive number, not {net[name]!r}")
    _check_references(net)
    _check_support(net)
    for columns, good, wanted in (
        (_POSITIVE, lambda values: values > 0, "a positive number"),
        (_NOT_NEGATIVE, lambda values: values >= 0, "zero or more"),
        (_FINITE, np.isfinite, "a number"),
    ):
        for table, names in columns.items():
            for name in names:
                values = net[table][name].to_numpy(float)
                _refuse(net, table, ~(np.isfinite(values) & good(values)), f"{name} must be {wanted}")
    _refuse(net, "line", net.line.max_i_ka <= 0, "max_i_ka must be positive, or empty for no rating")
    _refuse(net, "trafo", net.trafo.vkr_percent > net.trafo.vk_percent, "vkr_percent exceeds vk_percent")
    ends_kv = [net.bus.vn_kv.loc[net.line[end]].to_numpy(float) for end in ("from_bus", "to_bus")]
    _refuse(net, "line", ~np.isclose(ends_kv[0], ends_kv[1]), "the two ends have different nominal voltages")


def _refuse(net: "pandapowerNet", table: str, bad: object, cause: str, spare_unused: bool = True) -> None:
    chosen = np.asarray(bad, dtype=bool)
    if spare_unused and "in_service" in net[table]:
        chosen = chosen & net[table].in_service.to_numpy(bool)
    if chosen.any():
        raise InputError(f"{rows(net, table, chosen)}: {cause}")


def _check_references(net: "pandapowerNet") -> None:
    for table in ("bus", *_BUS_COLUMNS):
        index = net[table].index
        if len(index) and not (pd.api.types.is_integer_dtype(index) and index.is_unique and index.min() >= 0):
            raise InputError(f"the index of the {table} table must be whole numbers from 0 up, each used once")
    for table, columns in _BUS_COLUMNS.items():
        for name in columns:
            _refuse(net, table, ~net[table][name].isin(net.bus.index), f"{name} is not in the bus table", False)
    switch = net.switch
    _refuse(net, "switch", ~switch.et.isin(_SWITCHED), f"et must be one of {', '.join(_SWITCHED)}")
    for code, table in _SWITCHED.items():
        own = switch.et == code
        _refuse(net, "switch", own & ~switch.element.isin(net[table].index), f"element is not in the {table} table")
        if table != "bus":
            ends = net[table][list(_BUS_COLUMNS[table])].reindex(switch.element).to_numpy(float)
            touches = (ends == switch.bus.to_numpy(float)[:, None]).any(axis=1)
            _refuse(net, "switch", own & ~touches, f"its bus is no end of the {table} that it switches")


def _check_support(net: "pandapowerNet") -> None:
    found = [
        rows(net, table, net[table].in_service.to_numpy(bool))
        for table in _UNSUPPORTED
        if table in net and net[table].in_service.any()
    ]
    if found:
        raise InputError(f"these elements are not supported: {'; '.join(found)}. Take them out of service")
    _refuse(
        net,
        "gen",
        ~net.gen.slack.to_numpy(bool),
        "a generator that controls its voltage is not supported. Make it a static generator or take it out of service",
    )
    impedance = net.impedance
    unequal = (impedance.rft_pu != impedance.rtf_pu) | (impedance.xft_pu != impedance.xtf_pu)
    _refuse(net, "impedance", unequal, "an impedance that depends on the direction is not supported")
    live = net.bus.index[net.bus.in_service]
    if not any((net[table].in_service & net[table].bus.isin(live)).any() for table in ("ext_grid", "gen")):
        raise InputError("the network has no external grid in service at a bus in service, so nothing supplies it")
