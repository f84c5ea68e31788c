"""Checks load profiles against a network's limits in the exact AC power flow."""

import copy
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import DataError
from .balanced.power_flow import Flow, solve_power_flow
from .feeder import Feeder
from .limits import LIMIT_KINDS, LOADING_TOLERANCE, LimitKind, beyond_tolerance, limit_excess
from .names import labels
from .network import Network

logger = logging.getLogger(__name__)

_AGREEMENT_PU = 1e-5
"""How far pandapower's voltages may be from ours."""
_WHOLE_FEEDER = "the feeder"

Kind = LimitKind | Literal["collapse", "unconfirmed"]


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
        """How far the value is beyond the limit, in its unit."""
        return np.inf if self.kind == "collapse" else abs(self.value - self.limit)

    def describe(self, times: Sequence[Any] | Any = None) -> str:
        """Return a phrase that names the element, the time and the size. `times` holds the start of each slot."""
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
    """The exact power flow of some load profiles, and the limits that it breaks.

    Arrays are [slot, node] or [slot], and NaN in a slot whose voltage collapses. Extremes skip such slots.
    """

    flow: Flow
    voltage_pu: Floats
    lowest_pu: float
    """The lowest voltage among the nodes to which the limits apply."""
    highest_pu: float
    highest_loading: float
    supply_kw: Floats
    """The power drawn from the external grids."""
    losses_kw: Floats
    violations: tuple[Violation, ...]
    """The broken limits, the largest first."""
    confirmed_slots: tuple[int, ...]
    """The slots that pandapower solved too."""
    mismatch_pu: float
    """The largest difference from pandapower's voltages in those slots."""

    @property
    def loading(self) -> Floats:
        """The current over the rating in the branch that feeds each node."""
        return self.flow.loading

    @property
    def passed(self) -> bool:
        """Whether every limit holds."""
        return not self.violations


class _Extremes(NamedTuple):
    """The extreme voltages and loading of a power flow, and the slots in which they occur."""

    lowest_pu: float = np.nan
    highest_pu: float = np.nan
    highest_loading: float = np.nan
    slots: tuple[int, ...] = ()


def check_ac(network: Network, buses: Ints, kw: Floats, kvar: Floats, confirm: bool = True) -> ACCheck:
    """Check consumption given as [row, slot], each row at a pandapower bus.

    Every slot is solved by the exact backward-forward sweep. With `confirm`, pandapower's Newton-Raphson solves again
    the slots with the lowest voltage, the highest voltage and the highest loading.
    """
    feeder = network.feeder
    buses = np.asarray(buses)
    kw = np.asarray(kw, float)
    kvar = np.asarray(kvar, float)
    if not (kw.ndim == 2 and kw.shape == kvar.shape and len(kw) == len(buses)):
        raise DataError(f"kw {kw.shape} and kvar {kvar.shape} must both be [row, slot], for {len(buses)} rows")
    if not (np.isfinite(kw).all() and np.isfinite(kvar).all()):
        raise DataError("the load to be checked in AC has values that are missing or infinite")

    flow = solve_power_flow(feeder, feeder.by_node(buses, kw), feeder.by_node(buses, kvar))
    voltage_pu = flow.voltage_pu
    load_kw = kw.sum(axis=0)
    violations = [*_collapse(flow, load_kw), *_broken_limits(feeder, voltage_pu, flow.loading)]
    extremes = _extremes(feeder, flow, voltage_pu)

    confirmed_slots = extremes.slots if confirm and network.has_feeder else ()
    mismatch_pu = 0.0
    for slot, net in _newton_raphson(network, buses, kw, kvar, confirmed_slots):
        if net is None:
            # Close to collapse, which other violations report already, Newton-Raphson runs out of iterations.
            if not violations:
                violations.append(_unconfirmed(_WHOLE_FEEDER, 0, slot, np.inf))
            continue
        error_pu = np.abs(net.res_bus.vm_pu.loc[feeder.bus].to_numpy() - voltage_pu[slot, feeder.bus_node])
        mismatch_pu = max(mismatch_pu, float(error_pu.max()))
        if not error_pu.max() <= _AGREEMENT_PU:
            node = int(feeder.bus_node[error_pu.argmax()])
            violations.append(_unconfirmed(feeder.node_name[node], node, slot, error_pu.max()))
        if not violations:
            violations += _hidden_overloads(feeder, net, slot)

    violations.sort(key=lambda violation: -violation.size)
    logger.debug("AC check: %d violations, slots %s confirmed by pandapower", len(violations), confirmed_slots)
    supply_kw = flow.power_kw[:, feeder.parent < 0].sum(axis=1)
    return ACCheck(
        flow=flow,
        voltage_pu=voltage_pu,
        lowest_pu=extremes.lowest_pu,
        highest_pu=extremes.highest_pu,
        highest_loading=extremes.highest_loading,
        supply_kw=supply_kw,
        losses_kw=supply_kw - load_kw,
        violations=tuple(violations),
        confirmed_slots=confirmed_slots,
        mismatch_pu=mismatch_pu,
    )


def _extremes(feeder: Feeder, flow: Flow, voltage_pu: Floats) -> _Extremes:
    """Return the extremes over the slots that have a solution."""
    if not flow.solved.any():
        return _Extremes()
    watched_pu = voltage_pu[:, feeder.watched]
    lowest_pu = watched_pu.min(axis=1)
    highest_pu = watched_pu.max(axis=1)
    loading = flow.loading.max(axis=1)
    slots = {int(np.nanargmin(lowest_pu)), int(np.nanargmax(highest_pu)), int(np.nanargmax(loading))}
    return _Extremes(
        lowest_pu=float(np.nanmin(lowest_pu)),
        highest_pu=float(np.nanmax(highest_pu)),
        highest_loading=float(np.nanmax(loading)),
        slots=tuple(sorted(slots)),
    )


def _collapse(flow: Flow, load_kw: Floats) -> Iterator[Violation]:
    """Yield one violation for all slots without a solution, if there are any, at the one with the largest load."""
    if flow.solved.all():
        return
    slot = int(np.argmax(np.where(flow.solved, -1, np.abs(load_kw))))
    yield Violation(
        kind="collapse",
        element=_WHOLE_FEEDER,
        node=0,
        slot=slot,
        value=float(load_kw[slot]),
        limit=np.nan,
        slots=int(np.count_nonzero(~flow.solved)),
    )


def _broken_limits(feeder: Feeder, voltage_pu: Floats, loading: Floats) -> Iterator[Violation]:
    """Yield a violation for each voltage limit and rating that is broken in some slot."""
    excess = limit_excess(feeder, voltage_pu, loading)
    broken = beyond_tolerance(excess)
    limits = {"undervoltage": feeder.vmin, "overvoltage": feeder.vmax, "overload": 1.0}
    for index, kind in enumerate(LIMIT_KINDS):
        names = feeder.branch_name if kind == "overload" else feeder.node_name
        values = loading if kind == "overload" else voltage_pu
        for node in np.flatnonzero(broken[:, index].any(axis=0)).tolist():
            slot = int(np.nanargmax(excess[:, index, node]))
            yield Violation(
                kind=kind,
                element=names[node],
                node=node,
                slot=slot,
                value=float(values[slot, node]),
                limit=limits[kind],
                slots=int(np.count_nonzero(broken[:, index, node])),
            )


def _unconfirmed(element: str, node: int, slot: int, error_pu: float) -> Violation:
    return Violation(kind="unconfirmed", element=element, node=node, slot=slot, value=error_pu, limit=0.0, slots=1)


def _newton_raphson(
    network: Network, buses: Ints, kw: Floats, kvar: Floats, slots: tuple[int, ...]
) -> Iterator[tuple[int, Any]]:
    """Yield each slot with the network as pandapower solved it, or with None if it did not converge."""
    if not slots:
        return
    import pandapower as pp

    net = copy.deepcopy(network.net)
    pp.create_loads(net, buses.tolist(), 0.0)
    for slot in slots:
        net.load["p_mw"] = kw[:, slot] / 1e3
        net.load["q_mvar"] = kvar[:, slot] / 1e3
        try:
            # Compiling pandapower's numba routines takes longer than three power flows without them.
            pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            yield slot, None
        else:
            yield slot, net


def _hidden_overloads(feeder: Feeder, net: Any, slot: int) -> Iterator[Violation]:
    """Yield the overloads that only pandapower sees.

    The feeder follows one member of branches in parallel. A circulating current can load another one more.
    """
    for table, end in (("line", "to_bus"), ("trafo", "lv_bus")):
        loading = net[f"res_{table}"].loading_percent / 100
        for index in loading.index[loading > 1 + 2 * LOADING_TOLERANCE]:
            bus = net[table][end].loc[[index]].to_numpy()
            yield Violation(
                kind="overload",
                element=labels(net, table)[index],
                node=int(feeder.nodes_of(bus)[0]),
                slot=slot,
                value=float(loading[index]),
                limit=1.0,
                slots=1,
            )
