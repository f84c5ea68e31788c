"""What the feeder can carry at this moment, from exact power flows."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...network.balanced.power_flow import Flow, solve_power_flow
from ...network.feeder import Feeder

_SETTLED = 1e-6
_COLLAPSED = 10.0
_UNDER, _OVER, _LOADING = range(3)


def excess(feeder: Feeder, flow: Flow, margin_pu: float = 0.0, margin_loading: float = 0.0) -> Floats:
    """How far each limit is passed, as [slot, (undervoltage, overvoltage, loading), node]. Negative inside."""
    voltage = flow.voltage_pu
    under = np.where(feeder.limited, feeder.vmin + margin_pu - voltage, -1)
    over = np.where(feeder.limited, voltage - feeder.vmax + margin_pu, -1)
    passed = np.stack([under, over, flow.loading - 1 + margin_loading], axis=1)
    passed[~flow.solved] = _COLLAPSED
    return passed


def paths(feeder: Feeder, nodes: Ints) -> Bools:
    """[node, aggregator]: whether the node lies on the way from the aggregator's node to its substation."""
    on_path = np.zeros((len(feeder), len(nodes)), dtype=bool)
    on_path[nodes, np.arange(len(nodes))] = True
    for node in np.flatnonzero(feeder.parent >= 0)[::-1]:
        on_path[feeder.parent[node]] |= on_path[node]
    return on_path


class Curtailment:
    """Moves aggregators' setpoints until the feeder is within its limits, each by as much as it matters."""

    def __init__(self, feeder: Feeder, nodes: Ints, margin_pu: float = 0.0, margin_loading: float = 0.0) -> None:
        self._feeder, self._nodes, self._margins = feeder, nodes, (margin_pu, margin_loading)
        self._carries = paths(feeder, nodes)
        # [node, aggregator]: the resistance of the path that they share.
        self._shared = np.zeros(self._carries.shape)
        for node in np.flatnonzero(feeder.parent >= 0):
            self._shared[node] = self._shared[feeder.parent[node]] + feeder.resistance[node] * self._carries[node]

    def limit(
        self, base_kw: Floats, base_kvar: Floats, wanted_kw: Floats, down: list[Floats], up: list[Floats]
    ) -> Floats:
        """Setpoints by aggregator, given the base load by node.

        `down` lists how far the setpoints may be lowered, in stages: each is used up before the next is touched. `up`
        does the same against overvoltage and reverse overload. A limit that the last stage cannot mend is left.
        """
        power = wanted_kw
        passed, reverse = self._probe(base_kw, base_kvar, power)
        hopeless = np.zeros(passed.shape, dtype=bool)
        lowered = np.zeros(len(power), dtype=bool)
        for _ in range(4 * len(power) + 4):
            kind, node = np.unravel_index(np.argmax(np.where(hopeless, -1, passed)), passed.shape)
            if hopeless[kind, node] or passed[kind, node] <= _SETTLED:
                break
            collapsed = passed[kind, node] == _COLLAPSED
            weight = self._carries[node] * 1.0 if kind == _LOADING else self._shared[node]
            weight = np.ones(len(power)) if collapsed else weight
            rising = not collapsed and (kind == _OVER or (kind == _LOADING and reverse[node]))
            for stage in up if rising else down:
                # An aggregator that was lowered for one limit is not raised for another.
                room = np.maximum(stage - power, 0) * ~lowered if rising else np.minimum(stage - power, 0)
                room = room * (weight > 0)
                if room.any() and passed[kind, node] > _SETTLED:
                    lowered |= room < 0
                    power = self._search(base_kw, base_kvar, power, room, weight, (int(kind), int(node)), collapsed)
                    passed, reverse = self._probe(base_kw, base_kvar, power)
            hopeless[kind, node] = passed[kind, node] > _SETTLED
        return power

    def _search(
        self,
        base_kw: Floats,
        base_kvar: Floats,
        power: Floats,
        room: Floats,
        weight: Floats,
        limit: tuple[int, int],
        collapsed: bool,
    ) -> Floats:
        """The first point within the limit on the path `power + room * min(1, t * weight)`, or the path's end."""
        # The path bends where an aggregator runs out of room. Between bends the excess is almost linear.
        bends = np.unique(1 / weight[room != 0])
        grid = np.concatenate([[0], bends[np.unique(np.linspace(0, len(bends) - 1, 8).astype(int))]])
        points = power[None]
        for _ in range(12):
            points = power + room * np.minimum(1, grid[:, None] * weight)
            passed = excess(self._feeder, self._sweep(base_kw, base_kvar, points), *self._margins)
            passed = passed[:, _UNDER].max(axis=1) if collapsed else passed[:, limit[0], limit[1]]
            inside = np.flatnonzero(passed <= _SETTLED)
            if not len(inside):
                return points[-1]
            after = inside[0]
            points = points[: after + 1]
            if after == 0 or passed[after] > -20 * _SETTLED:
                break
            near, far = grid[after - 1], grid[after]
            share = float(passed[after - 1] / (passed[after - 1] - passed[after]))
            shares = np.unique(np.clip([0, 0.5, share - 0.02, share - 0.002, share, share + 0.002, 1], 0, 1))
            grid = near + (far - near) * shares
        return points[-1]

    def _probe(self, base_kw: Floats, base_kvar: Floats, power: Floats) -> tuple[Floats, Bools]:
        flow = self._sweep(base_kw, base_kvar, power[None])
        return excess(self._feeder, flow, *self._margins)[0], flow.power_kw[0] < 0

    def _sweep(self, base_kw: Floats, base_kvar: Floats, points: Floats) -> Flow:
        load = np.repeat(base_kw[None], len(points), axis=0)
        np.add.at(load.T, self._nodes, points.T)
        return solve_power_flow(self._feeder, load, np.repeat(base_kvar[None], len(points), axis=0))


@dataclass(frozen=True)
class Envelope:
    """By aggregator: the EV power it may draw without hearing from the DSO, until it expires (Rudnik 2022, chapter 7).

    It is safe with all aggregators at their bounds together. Once it has expired, the cars neither draw nor feed.
    """

    low_kw: Floats
    high_kw: Floats
    expires: np.ndarray

    def bounds(self, until: np.datetime64) -> tuple[Floats, Floats]:
        """The range allowed for a step that ends at `until`."""
        valid = self.expires >= until
        return self.low_kw * valid, self.high_kw * valid
