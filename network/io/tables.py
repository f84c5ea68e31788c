"""Builds a pandapower network of the current format from plain tables, checking the type of every column."""

import copy
import json
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from packaging.version import InvalidVersion, Version

from ...errors import DataError
from ...notes import WarningNote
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
_BOOLEANS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def empty_network(name: str = "", f_hz: float = 50.0, sn_mva: float = 1.0) -> "pandapowerNet":
    """Return a new network without standard types. Copying one is several times quicker than creating one."""
    net = copy.deepcopy(_template())
    net.update(name=name, f_hz=f_hz, sn_mva=sn_mva)
    return net


@cache
def _template() -> "pandapowerNet":
    """Return the one empty network that is shared, and so must not be changed."""
    import pandapower as pp

    return pp.create_empty_network(add_stdtypes=False)


def is_known_table(table: str) -> bool:
    """Return whether a table of this name is read at all. Results and working tables are not."""
    standard = isinstance(_template().get(table), pd.DataFrame) and not table.startswith(("res_", "_"))
    return standard or table in _EXTRA_TABLES


def from_tables(entries: Mapping[str, Any]) -> tuple["pandapowerNet", tuple[str, ...]]:
    """Return a new network from tables and parameters by their pandapower names, and notes.

    Only plain values carry over.

    Raises:
        DataError: There is no bus table, a cell has the wrong type, or the format cannot be converted.
    """
    if not isinstance(entries.get("bus"), pd.DataFrame):
        raise DataError("it has no bus table, so it is not a pandapower network")
    name = entries.get("name")
    net = empty_network(name if isinstance(name, str) else "")
    templates = {table: frame for table, frame in net.items() if isinstance(frame, pd.DataFrame)}
    for table, frame in entries.items():
        if isinstance(frame, pd.DataFrame) and len(frame) and is_known_table(table) and table not in _UNUSED_TABLES:
            net[table] = _with_plain_cells(table, frame)
    net.update({key: entries[key] for key in ("f_hz", "sn_mva") if key in entries})

    positions = net.pop("bus_geodata", None)
    stated_version = str(entries.get("format_version", entries.get("version", net.format_version)))
    format_notes = _convert_format(net, stated_version)
    for table, template in templates.items():
        if len(net[table]):
            net[table] = _with_column_types(table, net[table], template)
    if positions is not None and {"x", "y"} <= set(positions):
        net.bus["geo"] = _geojson_points(positions)
    return net, (*_unused_entry_notes(entries), *format_notes)


def _unused_entry_notes(entries: Mapping[str, Any]) -> list[str]:
    """Return notes on the entries that would change pandapower's results, and that the study does not use."""
    notes = []
    controllers = entries.get("controller")
    if controllers is not None and len(controllers):
        notes.append(
            WarningNote(
                f"The network's controllers ({len(controllers)}) do not act: taps and set points stay as they are."
            )
        )
    options = entries.get("user_pf_options")
    if options:
        notes.append(WarningNote(f"The network's own power flow options are not used: {listed(options)}."))
    return notes


def _convert_format(net: "pandapowerNet", stated_version: str) -> list[str]:
    """Bring tables of the stated format to that of the installed pandapower, in place, and return notes."""
    import pandapower as pp

    try:
        version = Version(stated_version)
    except InvalidVersion as error:
        raise DataError(f"its format version, {stated_version!r}, is not a version number") from error
    if version.major < 2:
        raise DataError(f"its format, {version}, is older than pandapower 2; load it in pandapower and save it again")
    if version > Version(net.format_version):
        return [f"The network's format, {version}, is newer than the installed pandapower's."]
    # Within format 3 only optional columns were added, and converting takes a second.
    if version.major < 3:
        net.version = stated_version
        net.format_version = stated_version
        try:
            pp.convert_format(net, drop_invalid_geodata=True)
        except (LookupError, AttributeError, TypeError, ValueError) as error:
            raise DataError(f"pandapower cannot convert it from format {version}: {error!r}") from error
    return []


def _with_plain_cells(table: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy in which no cell is an object that pandapower would save as an instruction to import something."""
    frame = pd.DataFrame(frame).dropna(how="all").copy()
    try:
        index = frame.index.to_numpy(float)
    except (TypeError, ValueError):
        index = np.full(1, np.nan)
    whole_numbers = np.isfinite(index).all() and (index == index.round()).all()
    if not (whole_numbers and frame.columns.is_unique):
        raise DataError(f"the {table} table needs a whole-number index in its first column, and unique column names")
    frame.index = pd.Index(index.astype(np.int64))
    for column in frame.select_dtypes(object):
        convert = _geojson if column == "geo" else _scalar_or_none
        frame[column] = pd.Series([convert(cell) for cell in frame[column]], frame.index, dtype=object)
    return frame


def _scalar_or_none(cell: object) -> object:
    return cell if pd.api.types.is_scalar(cell) else None


def _geojson_points(positions: pd.DataFrame) -> pd.Series:
    """Return the `geo` column for the buses of a `bus_geodata` table, in which pandapower 2 kept coordinates."""
    points = positions[["x", "y"]].apply(pd.to_numeric, errors="coerce").dropna()
    return pd.Series({bus: _geojson({"type": "Point", "coordinates": [x, y]}) for bus, x, y in points.itertuples()})


def _geojson(cell: object) -> str | None:
    """Return GeoJSON text with nothing but a type and numbers, or None.

    Coordinates only serve drawing, so a bad one is no error.
    """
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


def _with_column_types(table: str, frame: pd.DataFrame, template: pd.DataFrame) -> pd.DataFrame:
    """Give each column the type that pandapower expects. A missing number is left for `validate` to judge."""
    dtypes: dict[Any, Any] = {column: np.dtype(float) for column in _OPTIONAL_NUMBERS if column in frame}
    dtypes.update(template.dtypes.items())
    dtypes.update({column: np.dtype(bool) for column in frame if str(column).endswith("_dependency_table")})
    for column, dtype in dtypes.items():
        if column not in frame:
            frame[column] = 0.0 if column.startswith("const_") else _DEFAULTS.get(column)
        values = frame[column]
        if pd.api.types.is_bool_dtype(dtype):
            frame[column] = _booleans(table, column, values)
        elif pd.api.types.is_numeric_dtype(dtype):
            frame[column] = _numbers(table, column, values, dtype)
        else:
            frame[column] = values.astype(object).where(values.notna(), None)
    return frame


def _booleans(table: str, column: str, values: Any) -> pd.Series:
    """Parse a column of truth values. An empty cell is false, except in the columns that decide what is connected."""
    parsed = values.astype(str).str.strip().str.lower().map(_BOOLEANS)
    faulty = parsed.isna()
    if column not in ("in_service", "closed"):
        faulty &= values.notna()
    _refuse_cells(table, column, values[faulty], "true or false")
    return parsed.isin([True])


def _numbers(table: str, column: str, values: Any, dtype: Any) -> pd.Series:
    """Parse a column of numbers. Cells may be empty, except in references to other rows and in `parallel`."""
    parsed = cast(Any, pd.to_numeric(values, errors="coerce")).astype(float)
    if column.endswith("bus") or column in ("element", "parallel"):
        whole = (parsed % 1 == 0) & (parsed >= 0)
        _refuse_cells(table, column, values[~whole], "a whole number")
        return parsed.astype(np.int64)
    _refuse_cells(table, column, values[parsed.isna() & values.notna()], "a number")
    if pd.api.types.is_integer_dtype(dtype) and (parsed.dropna() % 1 == 0).all():
        return parsed.astype("Int64" if values.isna().any() else np.int64)
    return parsed


def _refuse_cells(table: str, column: str, faulty: pd.Series, wanted: str) -> None:
    """Raise a `DataError` that names the rows of the faulty cells and shows the first, if there are any."""
    if len(faulty):
        cell = "empty" if faulty.isna().iloc[0] else repr(faulty.tolist()[0])
        raise DataError(f"row {listed(faulty.index)} of the {table} table: {column} is {cell}, not {wanted}")
