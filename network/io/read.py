"""Reads network files as data.

pandapower's own loaders import the modules that a file names and build their objects, from JSON and from cells of a
workbook alike, and can read further files that it names. None of them is used here.
"""

import json
import re
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...errors import InputError
from .matpower import is_matpower_table, read_matpower
from .tables import from_tables, is_used

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_PICKLES = (".p", ".pkl", ".pickle")


def is_network_file(path: str | Path) -> bool:
    """Whether a file looks like a network rather than a table of sessions, prices or load. Quick, and never raises."""
    path = Path(path)
    suffix = path.suffix.lower()
    try:
        if suffix == ".json":
            with path.open("rb") as file:
                start = file.read(65_536).replace(b"\0", b"")
            return re.search(rb'"pandapowerNet"|"bus"\s*:\s*\{\s*"_module"', start) is not None
        if suffix in (".xlsx", ".xlsm"):
            with pd.ExcelFile(path, engine="openpyxl") as book:
                return "bus" in book.sheet_names and not {"line", "trafo", "ext_grid"}.isdisjoint(book.sheet_names)
        return suffix in (".m", ".mat", *_PICKLES) or (suffix == ".csv" and is_matpower_table(path))
    except (OSError, ValueError, KeyError, zipfile.BadZipFile):
        return False


def read_net(path: str | Path) -> tuple["pandapowerNet", tuple[str, ...]]:
    """A pandapower JSON or Excel file or a MATPOWER case, and notes on how it was read. Runs no code from the file."""
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"{path}: there is no such network file (network.path)")
    try:
        if suffix == ".json":
            return from_tables(_json_entries(path))
        if suffix in (".xlsx", ".xlsm"):
            return from_tables(_excel_entries(path))
        if suffix in (".m", ".mat", ".csv"):
            return read_matpower(path)
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {error}") from error
    if suffix in _PICKLES:
        raise InputError(f"{path}: a pickle runs code when it is loaded; save the network with pandapower.to_json")
    raise InputError(f"{path}: a network is pandapower's .json or .xlsx, or a MATPOWER case as .m, .mat or .csv")


def _json_entries(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
            content = content.get("_object")
            content = json.loads(content) if isinstance(content, str) else content
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from error
    if not isinstance(content, dict):
        raise InputError("it is not a pandapower network")
    entries = {}
    for key, value in content.items():
        if is_used(key):
            entries[key] = _json_table(key, value)
        elif isinstance(value, dict) and value.get("_module") == "numpy":
            entries[key] = pd.to_numeric(str(value.get("_object")), errors="coerce")
        elif key != "user_pf_options" or isinstance(value, dict):
            entries[key] = value
    return entries


def _json_table(name: str, value: Any) -> pd.DataFrame:
    try:
        table = json.loads(value["_object"])
        if "features" in table:
            # A GeoDataFrame.
            features = table["features"]
            return pd.DataFrame([row["properties"] for row in features], pd.Index([row["id"] for row in features]))
        if value.get("orient", "split") == "split":
            return pd.DataFrame(table["data"], table["index"], table["columns"])
        return pd.DataFrame(table)
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"its {name} entry is not a table as pandapower.to_json writes it") from error


def _excel_entries(path: Path) -> dict[str, Any]:
    try:
        with pd.ExcelFile(path, engine="openpyxl") as book:
            # A bus may be called NA, or 007.
            options: dict[str, Any] = {
                "index_col": 0,
                "keep_default_na": False,
                "na_values": [""],
                "dtype": {"name": object},
            }
            entries: dict[str, Any] = {
                str(sheet): book.parse(sheet, **options)
                for sheet in book.sheet_names
                if is_used(str(sheet)) or sheet in ("parameters", "user_pf_options")
            }
    except (ValueError, LookupError, zipfile.BadZipFile) as error:
        raise InputError(f"it is not a readable Excel workbook: {error}") from error
    entries["user_pf_options"] = list(entries.get("user_pf_options", ()))
    parameters = entries.pop("parameters", pd.DataFrame())
    if "parameter" in parameters:
        # Older files list them downwards.
        parameters = parameters.T
    return {**(parameters.iloc[0].dropna().to_dict() if len(parameters) else {}), **entries}
