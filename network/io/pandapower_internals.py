"""Every use of pandapower's private parts. No other module may touch them.

Checked with pandapower 3.5.6, and pyproject.toml pins 3.5.x. Before widening the pin, run `pytest tests/network`, which
compares each kind of element with pandapower's own power flow. This module relies on:

- `auxiliary._init_runpp_options` and `pd2ppc._pd2ppc`, the first steps of `runpp`. The public converter drops the
  branches' conductances, and the rows that say which element is which.
- What they leave behind: `net._pd2ppc_lookups`, `net._impedance_bb_switches` and the case's `internal` entry.
- The columns of the PYPOWER case, and the order of its rows for three-winding transformers.
- The place of the example networks' files within the package.
"""

import copy
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Complexes, Floats, Ints
from ...errors import DataError

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

WINDINGS = ("hv", "mv", "lv")
"""Three-winding transformers become a block of branches for each winding, in this order.

The `hv` branch leads from its bus to the star point, and the others from the star point to their buses.
"""

_POWER_FLOW_OPTIONS: dict[str, Any] = {
    "algorithm": "nr",
    "calculate_voltage_angles": True,
    "init": "flat",
    "max_iteration": "auto",
    "tolerance_mva": 1e-8,
    "trafo_model": "t",
    "trafo_loading": "current",
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "check_connectivity": True,
    "voltage_depend_loads": False,
    "numba": False,
}


@dataclass(frozen=True)
class BranchBlock:
    """The consecutive branches of a bus-branch model that come from one pandapower table."""

    table: str
    elements: pd.DataFrame
    """The rows of that table that become branches: of the switches, only the couplers with an impedance."""
    first_row: int


@dataclass(frozen=True)
class BusBranchModel:
    """The points and branches on which pandapower runs its power flow. Branches are per unit on 1 kVA."""

    bus_point: Ints
    """The point of each row of the bus table."""
    point_shunt_kva: Complexes
    point_supplied: Bools
    blocks: tuple[BranchBlock, ...]
    ends: Ints
    """[branch, (first point, second point)]."""
    live: Bools
    """Whether each branch is in service and supplied."""
    impedance: Complexes
    ratio: Floats
    """Voltage behind the ideal transformer, over that of the first end."""
    shift_degree: Floats
    first_admittance: Complexes
    """The shunt at the first end, as seen from behind the ideal transformer."""
    second_admittance: Complexes


def bus_branch_model(net: "pandapowerNet") -> BusBranchModel:
    """Resolve switches, taps and out-of-service elements as pandapower's power flow does with its default options."""
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower import idx_brch, idx_bus

    # The converter leaves its working tables on the network.
    net = copy.deepcopy(net)
    try:
        with np.errstate(all="ignore"):
            _init_runpp_options(net, **_POWER_FLOW_OPTIONS)
            case, live_case = _pd2ppc(net)
    except (UserWarning, ValueError, LookupError, TypeError, AttributeError, FloatingPointError) as error:
        raise DataError(f"pandapower cannot build a circuit from the network: {error}") from error

    lookups = net["_pd2ppc_lookups"]
    blocks = []
    for table, (first_row, _) in lookups["branch"].items():
        elements: Any = net.switch[net["_impedance_bb_switches"]] if table == "switch" else net[table]
        blocks.append(BranchBlock(table=table, elements=elements, first_row=first_row))

    points = case["bus"]
    branches = case["branch"].real
    base_kva = 1e3 * net.sn_mva
    tap = branches[:, idx_brch.TAP]
    admittance = (branches[:, idx_brch.BR_G] + 1j * branches[:, idx_brch.BR_B]) * base_kva / 2
    asymmetry = (branches[:, idx_brch.BR_G_ASYM] + 1j * branches[:, idx_brch.BR_B_ASYM]) * base_kva / 2
    return BusBranchModel(
        bus_point=lookups["bus"][net.bus.index.to_numpy()],
        point_shunt_kva=1e3 * (points[:, idx_bus.GS] - 1j * points[:, idx_bus.BS]),
        point_supplied=points[:, idx_bus.BUS_TYPE] != idx_bus.NONE,
        blocks=tuple(blocks),
        ends=branches[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.int64),
        live=live_case["internal"]["branch_is"],
        impedance=(branches[:, idx_brch.BR_R] + 1j * branches[:, idx_brch.BR_X]) / base_kva,
        ratio=1 / np.where(tap == 0, 1.0, tap),
        shift_degree=branches[:, idx_brch.SHIFT],
        first_admittance=admittance,
        second_admittance=admittance + asymmetry,
    )


def example_network_path(relative_path: str) -> Path:
    """Return the path of a network file that is installed with pandapower."""
    import pandapower

    return Path(pandapower.pp_dir, "networks", relative_path)
