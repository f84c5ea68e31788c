"""The equivalent circuit of a pandapower network, taken from pandapower so that both solve the same equations."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Bools, Complexes, Floats, Ints
from ...errors import InputError
from ..names import labels

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

UNRATED = 99_999.0
"""A line's `max_i_ka` or a transformer's `df` from this value up means no rating, as in pandapower's converters."""

_WINDINGS = ("hv", "mv", "lv")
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
class Branch:
    """A shunt, an ideal transformer, a series impedance and another shunt, per unit on 1 kVA.

    Shunts are admittances. Pairs are (first end, second end).
    """

    name: str
    ends: tuple[int, int]
    impedance: complex
    ratio: float
    """Voltage behind the ideal transformer, over that of the first end."""
    shift_degree: float
    shunt: tuple[complex, complex]
    rating_kva: tuple[float, float]
    transformer_kva: float

    def starting_at(self, end: int) -> "Branch":
        """The same two-port, with `end` first."""
        if self.ends[0] == end:
            return self
        return Branch(
            self.name,
            (self.ends[1], self.ends[0]),
            self.impedance / self.ratio**2,
            1 / self.ratio,
            -self.shift_degree,
            (self.shunt[1], self.shunt[0]),
            (self.rating_kva[1], self.rating_kva[0]),
            self.transformer_kva,
        )


@dataclass(frozen=True)
class Circuit:
    """Points joined by branches. Coupled buses share a point, and an open line end or a star point has its own."""

    branches: list[Branch]
    """Those that are in service and supplied."""
    shunt_kva: Complexes
    supplied: Bools
    bus_point: Ints
    """For each row of the bus table."""


def circuit_of(net: "pandapowerNet") -> Circuit:
    """Resolve switches, taps and out-of-service elements as pandapower's power flow does with its default options."""
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower import idx_brch as column
    from pandapower.pypower.idx_bus import BS, BUS_TYPE, GS, NONE

    # The converter leaves its working tables on the network.
    net = copy.deepcopy(net)
    try:
        with np.errstate(all="ignore"):
            # The public converter drops the branches' conductances, and the rows that say which element is which.
            _init_runpp_options(net, **_POWER_FLOW_OPTIONS)
            case, reduced = _pd2ppc(net)
    except (UserWarning, ValueError, LookupError, TypeError, AttributeError, FloatingPointError) as error:
        raise InputError(f"pandapower cannot build a circuit from the network: {error}") from error
    points, table, lookups = case["bus"], case["branch"].real, net["_pd2ppc_lookups"]
    live = reduced["internal"]["branch_is"]
    base_kva = 1e3 * net.sn_mva
    ratio = 1 / np.where(table[:, column.TAP] == 0, 1.0, table[:, column.TAP])
    impedance = (table[:, column.BR_R] + 1j * table[:, column.BR_X]) / base_kva
    first = (table[:, column.BR_G] + 1j * table[:, column.BR_B]) * base_kva / 2
    second = first + (table[:, column.BR_G_ASYM] + 1j * table[:, column.BR_B_ASYM]) * base_kva / 2
    ends = table[:, [column.F_BUS, column.T_BUS]].astype(np.int64).tolist()

    branches = []
    for kind, (start, _) in lookups["branch"].items():
        names = labels(net, kind)
        index, rating_kva, transformer_kva = _ratings(net, kind)
        for offset, element in enumerate(index.tolist()):
            row = start + offset
            if not live[row]:
                continue
            name = names[element]
            if kind == "trafo3w":
                name += f" ({_WINDINGS[offset // len(names)]} winding)"
            if not np.isfinite([impedance[row], ratio[row], first[row], second[row]]).all():
                raise InputError(f"{name} has missing or impossible electrical data")
            branches.append(
                Branch(
                    name,
                    tuple(ends[row]),
                    impedance[row],
                    float(ratio[row]),
                    table[row, column.SHIFT],
                    (first[row] * ratio[row] ** 2, second[row]),
                    tuple(rating_kva[offset]),
                    transformer_kva[offset],
                )
            )
    shunt_kva = 1e3 * (points[:, GS] - 1j * points[:, BS])
    return Circuit(branches, shunt_kva, points[:, BUS_TYPE] != NONE, lookups["bus"][net.bus.index.to_numpy()])


def _ratings(net: "pandapowerNet", kind: str) -> tuple[Ints, Floats, Floats]:
    """Element index, rating at both ends and transformer nameplate of each branch that a table gives rise to."""
    frame: Any = net.switch[net["_impedance_bb_switches"]] if kind == "switch" else net[kind]
    index = frame.index.to_numpy()

    def values(name: str) -> Floats:
        return frame[name].to_numpy(float)

    def bus_kv(name: str) -> Floats:
        return net.bus.vn_kv.loc[frame[name]].to_numpy(float)

    def winding(side: str) -> Floats:
        return bus_kv(f"{side}_bus") / values(f"vn_{side}_kv")

    rating_kva, transformer_kva = np.full((len(frame), 2), np.inf), np.zeros(len(frame))
    if kind == "line":
        current_a = 1e3 * values("max_i_ka") * values("df") * values("parallel")
        current_a[~(values("max_i_ka") < UNRATED)] = np.inf
        rating_kva[:] = (np.sqrt(3) * current_a * bus_kv("from_bus"))[:, None]
    elif kind == "trafo":
        transformer_kva = 1e3 * values("sn_mva") * values("parallel")
        rating_kva = (transformer_kva * values("df"))[:, None] * np.column_stack([winding("hv"), winding("lv")])
        rating_kva[values("df") >= UNRATED] = np.inf
        transformer_kva[values("df") >= UNRATED] = 0.0
    elif kind == "trafo3w":
        index = np.tile(index, 3)
        transformer_kva = 1e3 * np.concatenate([values(f"sn_{side}_mva") for side in _WINDINGS])
        rating_kva = np.full((len(index), 2), np.inf)
        terminal = np.repeat([0, 1, 1], len(frame))
        rating_kva[np.arange(len(index)), terminal] = transformer_kva * np.concatenate([*map(winding, _WINDINGS)])
    return index, rating_kva, transformer_kva
