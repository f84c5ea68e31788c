"""Refuses a pandapower network that cannot be studied, naming the elements at fault."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats
from ...errors import DataError
from ..names import BRANCH_ENDS, listed_rows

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
    **BRANCH_ENDS,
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
_SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def validate(net: "pandapowerNet") -> None:
    """Raise a `DataError` for the first kind of fault that the network has, if it has any."""
    if net.bus.empty:
        raise DataError("the network has no buses")
    for name in ("sn_mva", "f_hz"):
        if not (isinstance(net[name], int | float | np.number) and 0 < net[name] < np.inf):
            raise DataError(f"the network's {name} must be a positive number, not {net[name]!r}")
    _check_bus_references(net)
    _check_switch_references(net)
    _check_supported(net)
    _check_supplied(net)
    _check_numbers(net, _POSITIVE, lambda values: values > 0, "a positive number")
    _check_numbers(net, _NOT_NEGATIVE, lambda values: values >= 0, "zero or more")
    _check_numbers(net, _FINITE, np.isfinite, "a number")
    _check_branches(net)


def _refuse(net: "pandapowerNet", table: str, faulty: object, cause: str, *, only_in_service: bool = True) -> None:
    """Raise a `DataError` that names the rows of a table that the mask `faulty` chooses, if it chooses any."""
    chosen = np.asarray(faulty, dtype=bool)
    if only_in_service and "in_service" in net[table]:
        chosen = chosen & net[table].in_service.to_numpy(bool)
    if chosen.any():
        raise DataError(f"{listed_rows(net, table, chosen)}: {cause}")


def _check_bus_references(net: "pandapowerNet") -> None:
    """Refuse a table whose index cannot identify its rows, and an element at a bus that does not exist."""
    for table in ("bus", *_BUS_COLUMNS):
        index = net[table].index
        if len(index) and not (pd.api.types.is_integer_dtype(index) and index.is_unique and index.min() >= 0):
            raise DataError(f"the index of the {table} table must be whole numbers from 0 up, each used once")
    for table, columns in _BUS_COLUMNS.items():
        for column in columns:
            unknown = ~net[table][column].isin(net.bus.index)
            _refuse(net, table, unknown, f"{column} is not in the bus table", only_in_service=False)


def _check_switch_references(net: "pandapowerNet") -> None:
    """Refuse a switch whose element does not exist, or does not end at the switch's bus."""
    switch = net.switch
    _refuse(net, "switch", ~switch.et.isin(_SWITCHED_TABLES), f"et must be one of {', '.join(_SWITCHED_TABLES)}")
    for code, table in _SWITCHED_TABLES.items():
        of_this_kind = switch.et == code
        unknown = ~switch.element.isin(net[table].index)
        _refuse(net, "switch", of_this_kind & unknown, f"element is not in the {table} table")
        if table != "bus":
            ends = net[table][list(_BUS_COLUMNS[table])].reindex(switch.element).to_numpy(float)
            at_an_end = (ends == switch.bus.to_numpy(float)[:, None]).any(axis=1)
            _refuse(net, "switch", of_this_kind & ~at_an_end, f"its bus is no end of the {table} that it switches")


def _check_supported(net: "pandapowerNet") -> None:
    """Refuse the elements in service that a feeder cannot model."""
    found = []
    for table in _UNSUPPORTED:
        if table in net and net[table].in_service.any():
            found.append(listed_rows(net, table, net[table].in_service.to_numpy(bool)))
    if found:
        raise DataError(f"these elements are not supported: {'; '.join(found)}. Take them out of service")
    _refuse(
        net,
        "gen",
        ~net.gen.slack.to_numpy(bool),
        "a generator that controls its voltage is not supported. Make it a static generator or take it out of service",
    )
    impedance = net.impedance
    unequal = (impedance.rft_pu != impedance.rtf_pu) | (impedance.xft_pu != impedance.xtf_pu)
    _refuse(net, "impedance", unequal, "an impedance that depends on the direction is not supported")


def _check_supplied(net: "pandapowerNet") -> None:
    """Refuse a network that has neither an external grid nor a slack generator to supply it."""
    live_buses = net.bus.index[net.bus.in_service]
    for sources in (net.ext_grid, net.gen):
        if (sources.in_service & sources.bus.isin(live_buses)).any():
            return
    raise DataError("the network has no external grid in service at a bus in service, so nothing supplies it")


def _check_numbers(
    net: "pandapowerNet", columns_by_table: dict[str, tuple[str, ...]], allowed: Callable[[Floats], Bools], wanted: str
) -> None:
    """Refuse an element in service whose value in one of the columns is not finite, or is not `allowed`."""
    for table, columns in columns_by_table.items():
        for column in columns:
            values = net[table][column].to_numpy(float)
            _refuse(net, table, ~(np.isfinite(values) & allowed(values)), f"{column} must be {wanted}")


def _check_branches(net: "pandapowerNet") -> None:
    """Refuse lines and transformers whose data are physically impossible."""
    _refuse(net, "line", net.line.max_i_ka <= 0, "max_i_ka must be positive, or empty for no rating")
    _refuse(net, "trafo", net.trafo.vkr_percent > net.trafo.vk_percent, "vkr_percent exceeds vk_percent")
    from_kv = net.bus.vn_kv.loc[net.line.from_bus].to_numpy(float)
    to_kv = net.bus.vn_kv.loc[net.line.to_bus].to_numpy(float)
    _refuse(net, "line", ~np.isclose(from_kv, to_kv), "the two ends have different nominal voltages")
