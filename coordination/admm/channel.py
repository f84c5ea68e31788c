"""What every message between agents passes, and the built-in channel that loses and delays them."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from ...agents.plugins import blaming
from ...arrays import Floats
from ...errors import TermError
from ..model.links import Links

Direction = Literal["to_evs", "from_evs", "to_dso", "from_dso"]
Message = TypeVar("Message")

_DIRECTIONS: tuple[Direction, ...] = ("to_evs", "from_evs", "to_dso", "from_dso")


@dataclass(frozen=True)
class Route:
    """Where and when a message travels.

    Attributes:
        direction: As the aggregator sees it. The messages are an `EVSignal`, an `EVReport`, a `DSOSignal` and a
            `DSOReport`.
        aggregator: The row of the aggregator at one end.
        iteration: Counted from 1 since the agents last started.
    """

    direction: Direction
    aggregator: int
    iteration: int


@dataclass
class Channel:
    """Changes, delays or loses messages. Each run gets its own copy, which may keep what it likes on `self`.

    A sender repeats its message in every iteration, and the first on each route always arrives at once. The
    certificate is taken from the agents' true values, so no channel can make a wrong plan `optimal`. One that distorts
    messages beyond sense can make a run end as `infeasible`.
    """

    def transmit(self, message: Any, route: Route) -> Any:
        """Return the message as it arrives. It is frozen, so change it with `dataclasses.replace`."""
        return message

    def delay(self, route: Route) -> float:
        """Return by how many iterations the message is late, or infinity if it is lost."""
        return 0.0


def pass_through(channels: Sequence[Channel], message: Any, route: Route) -> tuple[Any, float]:
    """Return a message as it leaves the last of some channels, and the sum of their delays."""
    total = 0.0
    for channel in channels:
        owner = f"the channel {type(channel).__name__}"
        with blaming(owner):
            arrived = channel.transmit(message, route)
            delay = channel.delay(route)
        if type(arrived) is not type(message):
            raise TermError(f"transmit of {owner} must return the same kind of message, not {arrived!r}")
        if not (isinstance(delay, Real) and delay >= 0):
            raise TermError(f"delay of {owner} must return a number, zero or more, not {delay!r}")
        message = arrived
        total += delay
    return message, total


class LossAndDelay(Channel):
    """The channel of `links.loss` and `links.max_delay`. Its draws depend on the seed and the route alone."""

    def __init__(self, links: Links, aggregators: int) -> None:
        self._links = links
        self._shape = (len(_DIRECTIONS), aggregators)
        self._drawn: dict[int, Floats] = {}

    def delay(self, route: Route) -> float:
        if route.iteration not in self._drawn:
            random = np.random.default_rng([self._links.seed or 0, route.iteration])
            lost = random.random(self._shape) < self._links.loss
            late = random.integers(0, self._links.max_delay + 1, self._shape)
            self._drawn = {route.iteration: np.where(lost, np.inf, late)}
        return float(self._drawn[route.iteration][_DIRECTIONS.index(route.direction), route.aggregator])


@dataclass(frozen=True)
class _InTransit(Generic[Message]):
    """A message, with the iterations in which it was sent and in which it arrives."""

    message: Message
    sent: int
    due: int


class Inbox(Generic[Message]):
    """The receiving end of one route. Of the messages that have arrived, the one sent last counts."""

    def __init__(self, first: Message) -> None:
        self._newest = _InTransit(first, sent=0, due=0)
        self._under_way: list[_InTransit[Message]] = []

    def receive(self, now: int, message: Message, delay: float) -> Message:
        """Send a message that takes `delay` iterations, infinite if it is lost, and return what the receiver has."""
        if delay < np.inf:
            self._under_way.append(_InTransit(message, sent=now, due=now + int(delay)))
        for each in self._under_way:
            if each.due <= now and each.sent >= self._newest.sent:
                self._newest = each
        self._under_way = [each for each in self._under_way if each.due > now]
        return self._newest.message
