"""The equivalent circuit of a pandapower network, taken from pandapower so that both solve the same equations."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...arrays import Bools, Complexes, Floats, Ints
from ...errors import DataError
from ..names import labels
from .pandapower_internals import WINDINGS, BranchBlock, bus_branch_model

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

UNRATED = 99_999.0
"""A line's `max_i_ka` or a transformer's `df` from this value up means no rating, as in pandapower's converters."""

FIRST_END = 0
SECOND_END = 1


@dataclass(frozen=True)
class Branch:
    """An electrical branch: a shunt, an ideal transformer, a series impedance and another shunt, per unit on 1 kVA.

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
    """The nameplate rating of a transformer, and zero for any other branch."""

    def starting_at(self, end: int) -> "Branch":
        """Return the same two-port with the point `end` as its first end."""
        if self.ends[FIRST_END] == end:
            return self
        return Branch(
            name=self.name,
            ends=(self.ends[SECOND_END], self.ends[FIRST_END]),
            impedance=self.impedance / self.ratio**2,
            ratio=1 / self.ratio,
            shift_degree=-self.shift_degree,
            shunt=(self.shunt[SECOND_END], self.shunt[FIRST_END]),
            rating_kva=(self.rating_kva[SECOND_END], self.rating_kva[FIRST_END]),
            transformer_kva=self.transformer_kva,
        )


@dataclass(frozen=True)
class Circuit:
    """Points joined by branches. Coupled buses share a point, and an open line end or a star point has its own."""

    branches: list[Branch]
    """The branches that are in service and supplied."""
    shunt_kva: Complexes
    """The power that each point's own shunts consume at 1 pu."""
    supplied: Bools
    """Whether an external grid supplies each point."""
    bus_point: Ints
    """The point of each row of the bus table."""


class _Ratings(NamedTuple):
    """The ratings of a block of branches."""

    end_kva: Floats
    """[branch, end]: the current allowed, as apparent power at 1 pu. Infinite where there is no rating."""
    transformer_kva: Floats


def circuit_of(net: "pandapowerNet") -> Circuit:
    """Return the circuit that pandapower's power flow would solve, with a name and ratings for each branch."""
    model = bus_branch_model(net)
    ends = model.ends.tolist()
    finite = np.isfinite(model.impedance) & np.isfinite(model.ratio)
    finite &= np.isfinite(model.first_admittance) & np.isfinite(model.second_admittance)
    branches = []
    for block in model.blocks:
        ratings = _ratings(net, block)
        for offset, name in enumerate(_branch_names(net, block)):
            row = block.first_row + offset
            if not model.live[row]:
                continue
            if not finite[row]:
                raise DataError(f"{name} has missing or impossible electrical data")
            branch = Branch(
                name=name,
                ends=tuple(ends[row]),
                impedance=model.impedance[row],
                ratio=float(model.ratio[row]),
                shift_degree=model.shift_degree[row],
                shunt=(model.first_admittance[row] * model.ratio[row] ** 2, model.second_admittance[row]),
                rating_kva=tuple(ratings.end_kva[offset]),
                transformer_kva=ratings.transformer_kva[offset],
            )
            branches.append(branch)
    return Circuit(
        branches=branches,
        shunt_kva=model.point_shunt_kva,
        supplied=model.point_supplied,
        bus_point=model.bus_point,
    )


def merge_parallel(branches: list[Branch]) -> tuple[Branch, tuple[complex, complex]]:
    """Return one branch for several between the same points, and the admittance that is left over at either end.

    The sum of the two-ports is exact. Its shunts are split so that the current at each end of the merged branch is a
    fixed multiple of the current in the member that takes the largest share for its rating.
    """
    for branch in branches:
        difference_degree = (branch.shift_degree - branches[0].shift_degree + 180) % 360 - 180
        if abs(difference_degree) > 1e-9:
            names = " and ".join(member.name for member in branches)
            raise DataError(f"the network is not radial: {names} form a loop, and shift the phase by different angles")

    series_admittance = np.array([1 / branch.impedance for branch in branches])
    ratios = np.array([branch.ratio for branch in branches])
    mutual_admittance = series_admittance * ratios
    share_per_kva = np.abs(mutual_admittance) / [min(branch.rating_kva) for branch in branches]
    position = int(np.argmax(share_per_kva))
    limiting = branches[position]
    multiple = mutual_admittance.sum() / mutual_admittance[position]

    merged_shunt = np.array(limiting.shunt) * multiple
    total_shunt = np.sum([branch.shunt for branch in branches], axis=0)
    # Unequal ratios drive a circulating current, which the ends see as shunts.
    total_shunt += [
        mutual_admittance @ (ratios - limiting.ratio),
        mutual_admittance @ (1 / ratios - 1 / limiting.ratio),
    ]
    merged = Branch(
        name=f"{limiting.name} (one of {len(branches)} in parallel)",
        ends=limiting.ends,
        impedance=limiting.impedance / multiple,
        ratio=limiting.ratio,
        shift_degree=limiting.shift_degree,
        shunt=tuple(merged_shunt),
        rating_kva=(limiting.rating_kva[FIRST_END] * abs(multiple), limiting.rating_kva[SECOND_END] * abs(multiple)),
        transformer_kva=sum(branch.transformer_kva for branch in branches),
    )
    return merged, tuple(total_shunt - merged_shunt)


def _branch_names(net: "pandapowerNet", block: BranchBlock) -> list[str]:
    """Return the name of each branch of a block."""
    label_of = labels(net, block.table)
    names = [label_of[index] for index in block.elements.index.tolist()]
    if block.table == "trafo3w":
        return [f"{name} ({winding} winding)" for winding in WINDINGS for name in names]
    return names


def _ratings(net: "pandapowerNet", block: BranchBlock) -> _Ratings:
    """Return the ratings of a block's branches. Series impedances and switches have none."""
    if block.table == "line":
        return _line_ratings(net, block.elements)
    if block.table == "trafo":
        return _transformer_ratings(net, block.elements)
    if block.table == "trafo3w":
        return _three_winding_ratings(net, block.elements)
    count = len(block.elements)
    return _Ratings(end_kva=np.full((count, 2), np.inf), transformer_kva=np.zeros(count))


def _line_ratings(net: "pandapowerNet", lines: Any) -> _Ratings:
    """Rate both ends of each line by its ampacity."""
    max_ka = lines.max_i_ka.to_numpy(float)
    current_a = 1e3 * max_ka * lines.df.to_numpy(float) * lines.parallel.to_numpy(float)
    rated = max_ka < UNRATED
    current_a[~rated] = np.inf
    rating_kva = np.sqrt(3) * current_a * net.bus.vn_kv.loc[lines.from_bus].to_numpy(float)
    return _Ratings(end_kva=np.column_stack([rating_kva, rating_kva]), transformer_kva=np.zeros(len(lines)))


def _transformer_ratings(net: "pandapowerNet", transformers: Any) -> _Ratings:
    """Rate each end of a two-winding transformer by the nominal current of its winding."""
    derating = transformers.df.to_numpy(float)
    nameplate_kva = 1e3 * transformers.sn_mva.to_numpy(float) * transformers.parallel.to_numpy(float)
    voltage_ratios = np.column_stack([_bus_over_winding_kv(net, transformers, side) for side in ("hv", "lv")])
    end_kva = (nameplate_kva * derating)[:, None] * voltage_ratios
    unrated = derating >= UNRATED
    end_kva[unrated] = np.inf
    nameplate_kva[unrated] = 0.0
    return _Ratings(end_kva=end_kva, transformer_kva=nameplate_kva)


def _three_winding_ratings(net: "pandapowerNet", transformers: Any) -> _Ratings:
    """Rate each winding at its terminal, and leave its end at the star point unrated."""
    nameplate_kva = 1e3 * np.concatenate([transformers[f"sn_{side}_mva"].to_numpy(float) for side in WINDINGS])
    voltage_ratios = np.concatenate([_bus_over_winding_kv(net, transformers, side) for side in WINDINGS])
    terminal = np.repeat([FIRST_END, SECOND_END, SECOND_END], len(transformers))
    end_kva = np.full((len(terminal), 2), np.inf)
    end_kva[np.arange(len(terminal)), terminal] = nameplate_kva * voltage_ratios
    return _Ratings(end_kva=end_kva, transformer_kva=nameplate_kva)


def _bus_over_winding_kv(net: "pandapowerNet", transformers: Any, side: str) -> Floats:
    """Return the nominal voltage of the bus on one side of each transformer, over that of its winding."""
    bus_kv = net.bus.vn_kv.loc[transformers[f"{side}_bus"]].to_numpy(float)
    return bus_kv / transformers[f"vn_{side}_kv"].to_numpy(float)
