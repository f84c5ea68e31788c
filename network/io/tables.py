"""Builds a pandapower network of the current format from plain tables, checking the type of every column."""

import copy
import json
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from ...errors import InputError
from ..names import listed

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_EXTRA_TABLES = ("bus_geodata", "trafo_characteristic_table", "shunt_characteristic_table")
_UNUSED_TABLES = ("controller", "group", "measurement", "poly_cost", "pwl_cost")
_DEFAULTS: dict[str, Any] = {
    "in_service": True, "closed": True, "scaling": 1.0, "parallel": 1, "df": 1.0, "step": 1, "max_step": 1,
    "g_us_per_km": 0.0, "va_degree": 0.0, "slack_weight": 1.0, "z_ohm": 0.0, "shift_degree": 0.0,
}  # fmt: skip
_OPTIONAL_NUMBERS = ("min_vm_pu", "max_vm_pu", "max_loading_percent")
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def empty_network(name: str = "", f_hz: float = 50.0, sn_mva: float = 1.0) -> "pandapowerNet":
    """A new network without standard types. Copying one is several times quicker than creating one."""
    net = copy.deepcopy(_template())
    net.update(name=name, f_hz=f_hz, sn_mva=sn_mva)
    return net


@cache
def _template() -> "pandapowerNet":
    import pandapower as pp

    return pp.create_empty_network(add_stdtypes=False)


def is_used(table: str) -> bool:
    """Whether a table of this name is read at all."""
    known = isinstance(_template().get(table), pd.DataFrame) and not table.startswith(("res_", "_"))
    return known or table in _EXTRA_TABLES


def from_tables(entries: Mapping[str, Any]) -> tuple["pandapowerNet", tuple[str, ...]]:
    """A new network from tables and parameters by their pandapower names, and notes. Only plain values carry over."""
    import pandapower as pp
    from packaging.version import InvalidVersion, Version

    name = entries.get("name")
    net = empty_network(name if isinstance(name, str) else "")
    templates = {table: frame for table, frame in net.items() if isinstance(frame, pd.DataFrame)}
    if not isinstance(entries.get("bus"), pd.DataFrame):
        raise InputError("it has no bus table, so it is not a pandapower network")
    for table, frame in entries.items():
        if isinstance(frame, pd.DataFrame) and len(frame) and is_used(table) and table not in _UNUSED_TABLES:
            net[table] = _plain(table, frame)
    net.update({key: entries[key] for key in ("f_hz", "sn_mva") if key in entries})

    notes = []
    if (controllers := entries.get("controller")) is not None and len(controllers):
        notes.append(
            f"The network's controllers ({len(controllers)}) do not act: taps and set points stay as they are."
        )
    if options := entries.get("user_pf_options"):
        notes.append(f"The network's own power flow options are not used: {listed(options)}.")
    stated = str(entries.get("format_version", entries.get("version", net.format_version)))
    try:
        version = Version(stated)
    except InvalidVersion as error:
        raise InputError(f"its format version, {stated!r}, is not a version number") from error
    if version.major < 2:
        raise InputError(f"its format, {version}, is older than pandapower 2; load it in pandapower and save it again")
    if version > Version(net.format_version):
        notes.append(f"The network's format, {version}, is newer than the installed pandapower's.")
    positions = net.pop("bus_geodata", None)
    # Within format 3 only optional columns were added, and converting takes a second.
    if version.major < 3:
        net.version = net.format_version = stated
        try:
            pp.convert_format(net, drop_invalid_geodata=True)
        except (LookupError, AttributeError, TypeError, ValueError) as error:
            raise InputError(f"pandapower cannot convert it from format {version}: {error!r}") from error
    for table, template in templates.items():
        if len(net[table]):
            net[table] = _typed(table, net[table], template)
    if positions is not None and {"x", "y"} <= set(positions):
        points = positions[["x", "y"]].apply(pd.to_numeric, errors="coerce").dropna()
        net.bus["geo"] = pd.Series(
            {bus: _geo({"type": "Point", "coordinates": [x, y]}) for bus, x, y in points.itertuples()}
        )
    return net, tuple(notes)


def _plain(table: str, frame: pd.DataFrame) -> pd.DataFrame:
    """A copy in which no cell is an object that pandapower would save as an instruction to import something."""
    frame = pd.DataFrame(frame).dropna(how="all").copy()
    try:
        index = frame.index.to_numpy(float)
    except (TypeError, ValueError):
        index = np.full(1, np.nan)
    if not (np.isfinite(index).all() and (index == index.round()).all() and frame.columns.is_unique):
        raise InputError(f"the {table} table needs a whole-number index in its first column, and unique column names")
    frame.index = pd.Index(index.astype(np.int64))
    for column in frame.select_dtypes(object):
        convert = _geo if column == "geo" else lambda cell: cell if pd.api.types.is_scalar(cell) else None
        frame[column] = pd.Series([convert(cell) for cell in frame[column]], frame.index, dtype=object)
    return frame


def _geo(cell: object) -> str | None:
    """GeoJSON text with nothing but a type and numbers. Coordinates only serve drawing, so a bad one is no error."""
    try:
        # pandapower's Excel files hold the JSON text of JSON text.
        while isinstance(cell, str):
            cell = json.loads(cell)
        if isinstance(cell, dict) and cell.get("type") in ("Point", "LineString"):
            coordinates = np.array(cell["coordinates"], dtype=float)
            if np.isfinite(coordinates).all():
                return json.dumps({"coordinates": coordinates.tolist(), "type": cell["type"]})
    except (ValueError, TypeError, KeyError):
        pass
    return None


def _typed(table: str, frame: pd.DataFrame, template: pd.DataFrame) -> pd.DataFrame:
    """Give each column the type that pandapower expects. A missing number is left for `validate` to judge."""
    types: dict[Any, Any] = {
        **{name: np.dtype(float) for name in _OPTIONAL_NUMBERS if name in frame},
        **template.dtypes,
    }
    types |= {name: np.dtype(bool) for name in frame if str(name).endswith("_dependency_table")}
    for column, kind in types.items():
        if column not in frame:
            frame[column] = _DEFAULTS.get(column, 0.0 if column.startswith("const_") else None)
        frame[column] = _parsed(table, column, frame[column], kind)
    return frame


def _parsed(table: str, column: str, values: Any, kind: Any) -> pd.Series:
    missing = values.isna()
    if pd.api.types.is_bool_dtype(kind):
        parsed = values.astype(str).str.strip().str.lower().map(_TRUTH)
        bad, wanted = parsed.isna() & (~missing | (column in ("in_service", "closed"))), "true or false"
        parsed = parsed.isin([True])
    elif pd.api.types.is_numeric_dtype(kind):
        parsed = cast(Any, pd.to_numeric(values, errors="coerce")).astype(float)
        bad, wanted = parsed.isna() & ~missing, "a number"
        if column.endswith("bus") or column in ("element", "parallel"):
            bad, wanted = ~((parsed % 1 == 0) & (parsed >= 0)), "a whole number"
            parsed = parsed.where(~bad, 0).astype(np.int64)
        elif pd.api.types.is_integer_dtype(kind) and (parsed.dropna() % 1 == 0).all():
            parsed = parsed.astype("Int64" if missing.any() else np.int64)
    else:
        return values.astype(object).where(~missing, None)
    if bad.any():
        cell = "empty" if missing[bad].iloc[0] else repr(values[bad].tolist()[0])
        raise InputError(f"row {listed(values.index[bad])} of the {table} table: {column} is {cell}, not {wanted}")
    return parsed
