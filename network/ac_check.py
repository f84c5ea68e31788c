"""Checks load profiles against a network's limits in the exact AC power flow."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from .balanced.power_flow import Flow, solve_power_flow
from .feeder import Feeder
from .names import labels
from .network import Network

VOLTAGE_TOLERANCE_PU = 1e-6
LOADING_TOLERANCE = 1e-5
_AGREEMENT_PU = 1e-5

Kind = Literal["undervoltage", "overvoltage", "overload", "collapse", "unconfirmed"]


@dataclass(frozen=True)
class Violation:
    """One limit of one element, at the slot in which it is broken most.

    `value` and `limit` are in pu, or in shares of the rating. In a `collapse` the power flow has no solution, and
    `value` is the load in kW. `unconfirmed` means that pandapower finds other voltages, `value` pu away, or none.
    """

    kind: Kind
    element: str
    node: int
    slot: int
    value: float
    limit: float
    slots: int
    """In how many slots the limit is broken."""

    @property
    def size(self) -> float:
        """How far beyond the limit, in its unit."""
        return np.inf if self.kind == "collapse" else abs(self.value - self.limit)

    def describe(self, times: Sequence[Any] | Any = None) -> str:
        """A phrase that names the element, the time and the size. `times` holds the start of each slot."""
        when = f"in slot {self.slot}" if times is None else f"at {times[self.slot]:%Y-%m-%d %H:%M %Z}".rstrip()
        if self.slots > 1:
            when += f" (the worst of {self.slots} slots)"
        if self.kind == "collapse":
            return f"the voltage collapses {when}: {self.element} cannot carry {self.value:,.0f} kW"
        if self.kind == "unconfirmed":
            found = f"differs by {self.value:.2g} pu at {self.element}" if self.value < np.inf else "does not converge"
            return f"pandapower's power flow {found} {when}"
        if self.kind == "overload":
            return f"{self.element} is loaded to {self.value:.2%} {when}, {100 * self.size:.3g}% above its rating"
        side = "below" if self.kind == "undervoltage" else "above"
        return f"{self.element} is at {self.value:.5f} pu {when}, {self.size:.2g} pu {side} the limit of {self.limit:g}"


@dataclass(frozen=True)
class ACCheck:
    """Arrays are [slot, node] or [slot], and NaN in a slot whose voltage collapses. Extremes skip such slots."""

    flow: Flow
    voltage_pu: Floats
    lowest_pu: float
    """Among the nodes to which the limits apply."""
    highest_pu: float
    highest_loading: float
    supply_kw: Floats
    """Drawn from the external grids."""
    losses_kw: Floats
    violations: tuple[Violation, ...]
    """The largest first."""
    confirmed_slots: tuple[int, ...]
    """The slots that pandapower solved too."""
    mismatch_pu: float
    """The largest difference from pandapower's voltages in those slots."""

    @property
    def loading(self) -> Floats:
        """Current over rating in the branch that feeds each node."""
        return self.flow.loading

    @property
    def passed(self) -> bool:
        return not self.violations


def check_ac(network: Network, buses: Ints, kw: Floats, kvar: Floats, confirm: bool = True) -> ACCheck:
    """Check consumption given as [row, slot], each row at a pandapower bus.

    Every slot is solved by the exact sweep. With `confirm`, pandapower's Newton-Raphson solves again the slots with the
    lowest voltage, the highest voltage and the highest loading.
    """
    feeder, buses, kw, kvar = network.feeder, np.asarray(buses), np.asarray(kw, float), np.asarray(kvar, float)
    if not (kw.ndim == 2 and kw.shape == kvar.shape and len(kw) == len(buses)):
        raise InputError(f"kw {kw.shape} and kvar {kvar.shape} must both be [row, slot], for {len(buses)} rows")
    if not (np.isfinite(kw).all() and np.isfinite(kvar).all()):
        raise InputError("the load to be checked in AC has values that are missing or infinite")
    flow = solve_power_flow(feeder, feeder.by_node(buses, kw), feeder.by_node(buses, kvar))
    voltage_pu, load_kw = flow.voltage_pu, kw.sum(axis=0)
    watched = voltage_pu[:, feeder.limited] if feeder.limited.any() else voltage_pu
    low, high, loading = watched.min(axis=1), watched.max(axis=1), flow.loading.max(axis=1)
    violations = list(_violations(feeder, flow, voltage_pu, load_kw))

    extremes, confirmed, mismatch_pu = (np.nan, np.nan, np.nan), (), 0.0
    if flow.solved.any():
        critical = int(np.nanargmin(low)), int(np.nanargmax(high)), int(np.nanargmax(loading))
        extremes = float(low[critical[0]]), float(high[critical[1]]), float(loading[critical[2]])
        confirmed = tuple(sorted(set(critical))) if confirm else ()
    for slot, net in _newton_raphson(network, buses, kw, kvar, confirmed):
        if net is None:
            # Close to collapse, which other violations report already, Newton-Raphson runs out of iterations.
            violations += [] if violations else [Violation("unconfirmed", "the feeder", 0, slot, np.inf, 0.0, 1)]
            continue
        error = np.abs(net.res_bus.vm_pu.loc[feeder.bus].to_numpy() - voltage_pu[slot, feeder.bus_node])
        mismatch_pu = max(mismatch_pu, float(error.max()))
        if not error.max() <= _AGREEMENT_PU:
            node = int(feeder.bus_node[error.argmax()])
            violations.append(Violation("unconfirmed", feeder.node_name[node], node, slot, error.max(), 0.0, 1))
        if not violations:
            violations += _hidden_overloads(feeder, net, slot)

    supply_kw = flow.power_kw[:, feeder.parent < 0].sum(axis=1)
    violations.sort(key=lambda violation: -violation.size)
    return ACCheck(
        flow, voltage_pu, *extremes, supply_kw, supply_kw - load_kw, tuple(violations), confirmed, mismatch_pu
    )


def _violations(feeder: Feeder, flow: Flow, voltage_pu: Floats, load_kw: Floats) -> Iterator[Violation]:
    if not flow.solved.all():
        slot = int(np.argmax(np.where(flow.solved, -1, np.abs(load_kw))))
        yield Violation("collapse", "the feeder", 0, slot, float(load_kw[slot]), np.nan, int((~flow.solved).sum()))
    checks: tuple[tuple[Kind, Floats, float, int], ...] = (
        ("undervoltage", voltage_pu, feeder.vmin, -1),
        ("overvoltage", voltage_pu, feeder.vmax, 1),
        ("overload", flow.loading, 1.0, 1),
    )
    for kind, values, limit, sign in checks:
        excess = sign * (values - limit)
        if kind == "overload":
            names, broken = feeder.branch_name, excess > LOADING_TOLERANCE
        else:
            names, broken = feeder.node_name, (excess > VOLTAGE_TOLERANCE_PU) & feeder.limited
        for node in np.flatnonzero(broken.any(axis=0)).tolist():
            slot = int(np.nanargmax(excess[:, node]))
            yield Violation(kind, names[node], node, slot, float(values[slot, node]), limit, int(broken[:, node].sum()))


def _newton_raphson(
    network: Network, buses: Ints, kw: Floats, kvar: Floats, slots: tuple[int, ...]
) -> Iterator[tuple[int, Any]]:
    """Each slot with the network as pandapower solved it, or None."""
    if not slots:
        return
    import pandapower as pp

    net = copy.deepcopy(network.net)
    pp.create_loads(net, buses.tolist(), 0.0)
    for slot in slots:
        net.load["p_mw"], net.load["q_mvar"] = kw[:, slot] / 1e3, kvar[:, slot] / 1e3
        try:
            # Compiling pandapower's numba routines takes longer than three power flows without them.
            pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            yield slot, None
        else:
            yield slot, net


def _hidden_overloads(feeder: Feeder, net: Any, slot: int) -> Iterator[Violation]:
    """The feeder follows one member of branches in parallel. A circulating current can load another one more."""
    for table, end in (("line", "to_bus"), ("trafo", "lv_bus")):
        loading = net[f"res_{table}"].loading_percent / 100
        for index in loading.index[loading > 1 + 2 * LOADING_TOLERANCE]:
            node = int(feeder.nodes_of(net[table][end].loc[[index]].to_numpy())[0])
            yield Violation("overload", labels(net, table)[index], node, slot, float(loading[index]), 1.0, 1)
