"""Reads network files as data.

pandapower's own loaders import the modules that a file names and build their objects, from JSON and from cells of a
workbook alike, and can read further files that it names. None of them is used here.
"""

import json
import logging
import re
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...errors import DataError, InputError
from .matpower import is_matpower_table, read_matpower
from .tables import from_tables, is_known_table

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

logger = logging.getLogger(__name__)

_WORKBOOKS = (".xlsx", ".xlsm")
_MATLAB_FILES = (".m", ".mat")
_PICKLES = (".p", ".pkl", ".pickle")


def is_network_file(path: str | Path) -> bool:
    """Return whether a file looks like a network, and not like sessions, prices or load. Quick, and never raises."""
    path = Path(path)
    suffix = path.suffix.lower()
    try:
        if suffix == ".json":
            with path.open("rb") as file:
                # Without its zero bytes, UTF-16 text matches too.
                start = file.read(65_536).replace(b"\0", b"")
            return re.search(rb'"pandapowerNet"|"bus"\s*:\s*\{\s*"_module"', start) is not None
        if suffix in _WORKBOOKS:
            with pd.ExcelFile(path, engine="openpyxl") as book:
                return "bus" in book.sheet_names and not {"line", "trafo", "ext_grid"}.isdisjoint(book.sheet_names)
        if suffix == ".csv":
            return is_matpower_table(path)
        return suffix in (*_MATLAB_FILES, *_PICKLES)
    except (OSError, ValueError, KeyError, zipfile.BadZipFile):
        return False


def read_net(path: str | Path) -> tuple["pandapowerNet", tuple[str, ...]]:
    """Return the network in a pandapower JSON or Excel file or a MATPOWER case, and notes on how it was read.

    No code from the file is run.

    Raises:
        DataError: The file is missing, is of another format, or does not hold a network.
    """
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if not path.is_file():
        raise DataError(f"{path}: there is no such network file (network.path)")
    logger.debug("Reading the network file %s", path)
    try:
        if suffix == ".json":
            return from_tables(_json_entries(path))
        if suffix in _WORKBOOKS:
            return from_tables(_excel_entries(path))
        if suffix in (*_MATLAB_FILES, ".csv"):
            return read_matpower(path)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error
    except OSError as error:
        raise DataError(f"{path}: {error}") from error
    if suffix in _PICKLES:
        raise DataError(f"{path}: a pickle runs code when it is loaded; save the network with pandapower.to_json")
    raise DataError(f"{path}: a network is pandapower's .json or .xlsx, or a MATPOWER case as .m, .mat or .csv")


def _json_entries(path: Path) -> dict[str, Any]:
    """Return the tables and parameters of a pandapower JSON file, by their pandapower names."""
    try:
        content = json.loads(path.read_bytes())
        if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
            content = content.get("_object")
            if isinstance(content, str):
                content = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise DataError(f"it is not valid JSON: {error}") from error
    if not isinstance(content, dict):
        raise DataError("it is not a pandapower network")
    entries = {}
    for key, value in content.items():
        if is_known_table(key):
            entries[key] = _json_table(key, value)
        elif isinstance(value, dict) and value.get("_module") == "numpy":
            entries[key] = pd.to_numeric(str(value.get("_object")), errors="coerce")
        elif key != "user_pf_options" or isinstance(value, dict):
            entries[key] = value
    return entries


def _json_table(name: str, value: Any) -> pd.DataFrame:
    """Return the table that one entry of a pandapower JSON file holds as text."""
    try:
        table = json.loads(value["_object"])
        if "features" in table:
            # A GeoDataFrame.
            features = table["features"]
            index = pd.Index([feature["id"] for feature in features])
            return pd.DataFrame([feature["properties"] for feature in features], index=index)
        if value.get("orient", "split") == "split":
            return pd.DataFrame(table["data"], index=table["index"], columns=table["columns"])
        return pd.DataFrame(table)
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise DataError(f"its {name} entry is not a table as pandapower.to_json writes it") from error


def _excel_entries(path: Path) -> dict[str, Any]:
    """Return the tables and parameters of a pandapower workbook, by their pandapower names."""
    # A bus may be called NA, or 007.
    options: dict[str, Any] = {"index_col": 0, "keep_default_na": False, "na_values": [""], "dtype": {"name": object}}
    entries: dict[str, Any] = {}
    try:
        with pd.ExcelFile(path, engine="openpyxl") as book:
            for sheet in map(str, book.sheet_names):
                if is_known_table(sheet) or sheet in ("parameters", "user_pf_options"):
                    entries[sheet] = book.parse(sheet, **options)
    except (ValueError, LookupError, zipfile.BadZipFile) as error:
        raise DataError(f"it is not a readable Excel workbook: {error}") from error
    entries["user_pf_options"] = list(entries.get("user_pf_options", ()))
    parameters = entries.pop("parameters", pd.DataFrame())
    if "parameter" in parameters:
        # Older files list them downwards.
        parameters = parameters.T
    if not len(parameters):
        return entries
    return parameters.iloc[0].dropna().to_dict() | entries
