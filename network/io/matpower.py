"""Reads a MATPOWER case, as `.m` text, a `.mat` file or a pair of CSV tables, into a pandapower network."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError
from ..names import listed
from .circuit import UNRATED
from .matlab_text import BRANCH_COLUMNS, BUS_COLUMNS, GEN_COLUMNS, read_case
from .tables import empty_network

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_PV, _REFERENCE, _ISOLATED = 2, 3, 4


def is_matpower_table(path: Path) -> bool:
    """Whether a CSV file starts with the heading of a bus or branch table."""
    with path.open("rb") as file:
        return re.match(rb"\W*(bus_i|f_?bus)\b", file.readline(200), re.IGNORECASE) is not None


def read_matpower(path: Path) -> tuple["pandapowerNet", tuple[str, ...]]:
    """Buses are named by their MATPOWER numbers."""
    if path.suffix.lower() == ".m":
        case = read_case(path.read_text("utf-8-sig", errors="replace"))
    else:
        case = _binary_case(path) if path.suffix.lower() == ".mat" else _csv_case(path)
    if missing := [field for field in ("baseMVA", "bus", "branch") if field not in case]:
        raise InputError(f"it is not a MATPOWER case: it sets no {' or '.join(missing)}")
    if np.size(case.get("dcline", ())):
        raise InputError("DC lines (dcline) are not supported")
    if np.size(case["baseMVA"]) != 1 or not np.ravel(case["baseMVA"])[0] > 0:
        raise InputError("baseMVA must be one positive number")
    bus, branch = _table(case, "bus", BUS_COLUMNS), _table(case, "branch", BRANCH_COLUMNS)
    gen = _table(case, "gen", GEN_COLUMNS[:8])
    if not bus.BUS_I.is_unique:
        raise InputError(f"several buses have the number {listed(bus.BUS_I[bus.BUS_I.duplicated()].astype(int))}")
    for name, numbers in (("branch", branch.F_BUS), ("branch", branch.T_BUS), ("gen", gen.GEN_BUS)):
        if len(unknown := numbers[~numbers.isin(bus.BUS_I)]):
            raise InputError(f"row {unknown.index[0] + 1} of {name} names bus {unknown.iloc[0]:g}, which is not in bus")
    notes = ()
    if (bus.BASE_KV == 0).all():
        bus["BASE_KV"], notes = 1.0, ("The case states no base voltage; 1 kV stands in, with no effect per unit.",)
    if len(unset := bus.BUS_I[~(bus.BASE_KV > 0)]):
        raise InputError(f"baseKV must be positive, and is not at bus {listed(unset.astype(int))}")
    name = re.sub(r"_(bus|branch|gen)$", "", path.stem)
    return _network(name, float(np.ravel(case["baseMVA"])[0]), bus, branch, gen), notes


def _table(case: dict[str, Floats], name: str, columns: Sequence[str]) -> pd.DataFrame:
    matrix = np.atleast_2d(case.get(name, []))
    if not matrix.size:
        matrix = np.zeros((0, len(columns)))
    if matrix.shape[1] < len(columns):
        raise InputError(f"{name} has {matrix.shape[1]} columns, and needs at least {len(columns)}")
    table = pd.DataFrame(matrix[:, : len(columns)], columns=pd.Index(columns))
    if len(gaps := np.argwhere(table.isna())):
        raise InputError(f"row {gaps[0, 0] + 1} of {name} has no number for {columns[gaps[0, 1]]}")
    return table


def _binary_case(path: Path) -> dict[str, Floats]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        content = loadmat(path, simplify_cells=True)
        case = next((value for value in content.values() if isinstance(value, dict) and "bus" in value), content)
        return {key: np.array(case[key], float) for key in ("baseMVA", "bus", "branch", "gen", "dcline") if key in case}
    except (ValueError, TypeError, IndexError, NotImplementedError, MatReadError) as error:
        raise InputError(f"it is not a MATLAB file of version 7 or older with a MATPOWER case: {error}") from error


def _csv_case(path: Path) -> dict[str, Floats]:
    """`X_bus.csv`, `X_branch.csv` and perhaps `X_gen.csv`, in MATPOWER's column order, with units in the headings."""
    match = re.fullmatch(r"(.*?)(bus|branch|gen)", path.stem)
    paths = {name: path.with_stem(match[1] + name) for name in ("bus", "branch", "gen")} if match else {}
    if not (paths and paths["bus"].is_file() and paths["branch"].is_file()):
        raise InputError("a network in CSV is a pair of MATPOWER tables side by side, NAME_bus.csv and NAME_branch.csv")
    case: dict[str, Any] = {"baseMVA": 1.0}
    headings = {}
    for name, file in paths.items():
        if file.is_file():
            try:
                table = pd.read_csv(file, sep=None, engine="python", dtype=str, encoding="utf-8-sig")
            except ValueError as error:
                raise InputError(f"{file.name} is not a readable table: {error}") from error
            table = table.dropna(how="all").replace(",", ".", regex=True).apply(pd.to_numeric, errors="coerce")
            case[name], headings[name] = table.to_numpy(float), [str(heading).lower() for heading in table]
            if name != "branch":
                case[name] = case[name] / [1e3 if re.search("kw|kvar", text) else 1 for text in headings[name]]
    if sum("ohm" in heading for heading in headings["branch"][2:4]) != 2 or np.any(case["branch"][:, 4:5]):
        raise InputError(
            "CSV tables state no baseMVA, so r and x must be in ohms, headed r_ohm and x_ohm, and b must be zero; "
            "otherwise use the .m file"
        )
    base_kv = _table(case, "bus", BUS_COLUMNS).groupby("BUS_I").BASE_KV.first()
    case["branch"][:, 2:4] /= (
        base_kv[base_kv > 0].reindex(case["branch"][:, 1], fill_value=1.0).to_numpy()[:, None] ** 2
    )
    return case


def _network(name: str, base_mva: float, bus: Any, branch: Any, gen: Any) -> "pandapowerNet":
    import pandapower as pp

    net = empty_network(name, sn_mva=base_mva)
    position = pd.Index(bus.BUS_I).get_indexer
    pp.create_buses(
        net,
        len(bus),
        bus.BASE_KV.to_numpy(),
        name=[f"{number:.0f}" for number in bus.BUS_I],
        in_service=(bus.BUS_TYPE != _ISOLATED).to_numpy(),
        min_vm_pu=bus.VMIN.to_numpy(),
        max_vm_pu=bus.VMAX.to_numpy(),
    )
    loaded = bus[(bus.PD != 0) | (bus.QD != 0)]
    pp.create_loads(net, loaded.index, loaded.PD.to_numpy(), loaded.QD.to_numpy())
    for row in bus[(bus.GS != 0) | (bus.BS != 0)].itertuples():
        pp.create_shunt(net, row.Index, q_mvar=-row.BS, p_mw=row.GS)

    gen = gen[gen.GEN_STATUS > 0]
    for row in bus[bus.BUS_TYPE == _REFERENCE].itertuples():
        set_points = gen.VG[gen.GEN_BUS == row.BUS_I]
        pp.create_ext_grid(net, row.Index, set_points.iloc[0] if len(set_points) else row.VM)
    for row, at in zip(gen.itertuples(), position(gen.GEN_BUS), strict=True):
        if bus.BUS_TYPE[at] == _PV:
            pp.create_gen(net, at, row.PG, row.VG, name=f"at bus {row.GEN_BUS:.0f}")
        elif bus.BUS_TYPE[at] != _REFERENCE:
            pp.create_sgen(net, at, row.PG, row.QG, name=f"at bus {row.GEN_BUS:.0f}")

    branch = branch.assign(start=position(branch.F_BUS), end=position(branch.T_BUS), TAP=branch.TAP.replace(0, 1))
    branch = branch.assign(start_kv=bus.BASE_KV.to_numpy()[branch.start], end_kv=bus.BASE_KV.to_numpy()[branch.end])
    plain = (branch.TAP == 1) & (branch.SHIFT == 0) & (branch.start_kv == branch.end_kv)
    line = branch[plain]
    base_ohm = line.start_kv**2 / base_mva
    pp.create_lines_from_parameters(
        net,
        line.start.to_numpy(),
        line.end.to_numpy(),
        length_km=1.0,
        r_ohm_per_km=(line.BR_R * base_ohm).to_numpy(),
        x_ohm_per_km=(line.BR_X * base_ohm).to_numpy(),
        c_nf_per_km=(1e9 * line.BR_B / base_ohm / (2 * np.pi * net.f_hz)).to_numpy(),
        max_i_ka=np.where(line.RATE_A > 0, line.RATE_A / (np.sqrt(3) * line.start_kv), UNRATED),
        in_service=(line.BR_STATUS > 0).to_numpy(),
    )
    for row in branch[~plain].itertuples():
        rating_mva, live = (row.RATE_A if row.RATE_A > 0 else base_mva), row.BR_STATUS > 0
        percent = 100 * complex(row.BR_R, row.BR_X) * rating_mva / base_mva
        pp.create_transformer_from_parameters(
            net,
            row.start,
            row.end,
            rating_mva,
            vn_hv_kv=row.start_kv * row.TAP,
            vn_lv_kv=row.end_kv,
            vkr_percent=percent.real,
            vk_percent=np.copysign(abs(percent), percent.imag),
            pfe_kw=0.0,
            i0_percent=0.0,
            shift_degree=row.SHIFT,
            in_service=live,
            df=1.0 if row.RATE_A > 0 else UNRATED,
        )
        if row.BR_B and live:
            pp.create_shunts(net, [row.start, row.end], -row.BR_B * base_mva / 2 / np.array([row.TAP**2, 1]))
    return net
