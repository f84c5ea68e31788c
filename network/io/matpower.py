"""Reads and checks a MATPOWER case, given as `.m` text, a `.mat` file or a pair of CSV tables."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import DataError
from ..names import listed
from .matlab_text import BRANCH_COLUMNS, BUS_COLUMNS, CASE_FIELDS, GEN_COLUMNS, read_case
from .matpower_elements import to_pandapower

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_NEEDED_GEN_COLUMNS = GEN_COLUMNS[: GEN_COLUMNS.index("GEN_STATUS") + 1]
_TO_BUS = BRANCH_COLUMNS.index("T_BUS")
_IMPEDANCE = slice(BRANCH_COLUMNS.index("BR_R"), BRANCH_COLUMNS.index("BR_X") + 1)
_SUSCEPTANCE = slice(BRANCH_COLUMNS.index("BR_B"), BRANCH_COLUMNS.index("BR_B") + 1)
"""A slice, which is empty where a table has too few columns. That fault gets its own message later."""


def is_matpower_table(path: Path) -> bool:
    """Return whether a CSV file starts with the heading of a bus or branch table."""
    with path.open("rb") as file:
        return re.match(rb"\W*(bus_i|f_?bus)\b", file.readline(200), re.IGNORECASE) is not None


def read_matpower(path: Path) -> tuple["pandapowerNet", tuple[str, ...]]:
    """Return a case as a pandapower network whose buses are named by their MATPOWER numbers, and notes.

    Raises:
        DataError: The file holds no complete case, or the case has DC lines.
    """
    case = _read_fields(path)
    missing = [field for field in ("baseMVA", "bus", "branch") if field not in case]
    if missing:
        raise DataError(f"it is not a MATPOWER case: it sets no {' or '.join(missing)}")
    if np.size(case.get("dcline", ())):
        raise DataError("DC lines (dcline) are not supported")
    base_mva = np.ravel(case["baseMVA"])
    if len(base_mva) != 1 or not base_mva[0] > 0:
        raise DataError("baseMVA must be one positive number")
    bus = _table(case, "bus", BUS_COLUMNS)
    branch = _table(case, "branch", BRANCH_COLUMNS)
    gen = _table(case, "gen", _NEEDED_GEN_COLUMNS)
    _check_bus_numbers(bus, branch, gen)

    notes = []
    if (bus.BASE_KV == 0).all():
        bus["BASE_KV"] = 1.0
        notes.append("The case states no base voltage; 1 kV stands in, with no effect per unit.")
    without_voltage = bus.BUS_I[~(bus.BASE_KV > 0)]
    if len(without_voltage):
        raise DataError(f"baseKV must be positive, and is not at bus {listed(without_voltage.astype(int))}")
    name = re.sub(r"_(bus|branch|gen)$", "", path.stem)
    return to_pandapower(name, float(base_mva[0]), bus=bus, branch=branch, gen=gen), tuple(notes)


def _read_fields(path: Path) -> dict[str, Floats]:
    """Return the fields of the case in a file of any of the three formats."""
    suffix = path.suffix.lower()
    if suffix == ".m":
        return read_case(path.read_text("utf-8-sig", errors="replace"))
    if suffix == ".mat":
        return _read_mat_fields(path)
    return _read_csv_fields(path)


def _table(case: dict[str, Floats], name: str, columns: Sequence[str]) -> pd.DataFrame:
    """Return the leading columns of one of the case's matrices under their names. Each must be there in full."""
    matrix = np.atleast_2d(case.get(name, []))
    if not matrix.size:
        matrix = np.zeros((0, len(columns)))
    if matrix.shape[1] < len(columns):
        raise DataError(f"{name} has {matrix.shape[1]} columns, and needs at least {len(columns)}")
    table = pd.DataFrame(matrix[:, : len(columns)], columns=pd.Index(columns))
    gaps = np.argwhere(table.isna())
    if len(gaps):
        row, column = gaps[0]
        raise DataError(f"row {row + 1} of {name} has no number for {columns[column]}")
    return table


def _check_bus_numbers(bus: pd.DataFrame, branch: pd.DataFrame, gen: pd.DataFrame) -> None:
    """Refuse a bus number that is used twice, or that a branch or a generator names in vain."""
    if not bus.BUS_I.is_unique:
        raise DataError(f"several buses have the number {listed(bus.BUS_I[bus.BUS_I.duplicated()].astype(int))}")
    for name, numbers in (("branch", branch.F_BUS), ("branch", branch.T_BUS), ("gen", gen.GEN_BUS)):
        unknown = numbers[~numbers.isin(bus.BUS_I)]
        if len(unknown):
            raise DataError(f"row {unknown.index[0] + 1} of {name} names bus {unknown.iloc[0]:g}, which is not in bus")


def _read_mat_fields(path: Path) -> dict[str, Floats]:
    """Return the fields of the first struct in a `.mat` file that has buses, or else the file's own variables."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        variables = loadmat(path, simplify_cells=True)
        structs = [value for value in variables.values() if isinstance(value, dict) and "bus" in value]
        case = structs[0] if structs else variables
        return {field: np.array(case[field], float) for field in CASE_FIELDS if field in case}
    except (ValueError, TypeError, IndexError, NotImplementedError, MatReadError) as error:
        raise DataError(f"it is not a MATLAB file of version 7 or older with a MATPOWER case: {error}") from error


def _read_csv_fields(path: Path) -> dict[str, Floats]:
    """Return the fields in `X_bus.csv`, `X_branch.csv` and perhaps `X_gen.csv`, on a base of 1 MVA.

    The columns are in MATPOWER's order, and their headings state the units.
    """
    tables = {name: _read_csv_table(file) for name, file in _csv_files(path).items()}
    case: dict[str, Any] = {"baseMVA": 1.0}
    for name in ("bus", "gen"):
        if name in tables:
            units_per_mega = [1e3 if re.search("kw|kvar", heading) else 1 for heading in _headings(tables[name])]
            case[name] = tables[name].to_numpy(float) / units_per_mega

    branch = tables["branch"].to_numpy(float)
    headed_in_ohms = [heading for heading in _headings(tables["branch"])[_IMPEDANCE] if "ohm" in heading]
    if len(headed_in_ohms) != 2 or np.any(branch[:, _SUSCEPTANCE]):
        raise DataError(
            "CSV tables state no baseMVA, so r and x must be in ohms, headed r_ohm and x_ohm, and b must be zero; "
            "otherwise use the .m file"
        )
    bus_kv = _table(case, "bus", BUS_COLUMNS).groupby("BUS_I").BASE_KV.first()
    branch_kv = bus_kv[bus_kv > 0].reindex(branch[:, _TO_BUS], fill_value=1.0).to_numpy()
    branch[:, _IMPEDANCE] /= branch_kv[:, None] ** 2
    case["branch"] = branch
    return case


def _csv_files(path: Path) -> dict[str, Path]:
    """Return the files of the `bus`, `branch` and perhaps `gen` tables, given any one of them."""
    files = {}
    match = re.fullmatch(r"(?P<prefix>.*?)(bus|branch|gen)", path.stem)
    if match:
        for name in ("bus", "branch", "gen"):
            file = path.with_stem(match["prefix"] + name)
            if file.is_file():
                files[name] = file
    if "bus" not in files or "branch" not in files:
        raise DataError("a network in CSV is a pair of MATPOWER tables side by side, NAME_bus.csv and NAME_branch.csv")
    return files


def _read_csv_table(path: Path) -> pd.DataFrame:
    """Return a table of numbers with any separator and either decimal mark. A cell that is no number becomes NaN."""
    try:
        table = pd.read_csv(path, sep=None, engine="python", dtype=str, encoding="utf-8-sig")
    except ValueError as error:
        raise DataError(f"{path.name} is not a readable table: {error}") from error
    table = table.dropna(how="all").replace(",", ".", regex=True)
    return pd.DataFrame(table.apply(pd.to_numeric, errors="coerce"))


def _headings(table: pd.DataFrame) -> list[str]:
    return [str(heading).lower() for heading in table]
