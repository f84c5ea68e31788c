"""What every message between agents passes, and the built-in channels that lose, delay and distort them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from ...agents.plugins import blaming, check_shape, overrides
from ...arrays import Floats
from ...errors import TermError
from ..model.links import Links

Direction = Literal["to_evs", "from_evs", "to_dso", "from_dso"]
Message = TypeVar("Message")

_DIRECTIONS: tuple[Direction, ...] = ("to_evs", "from_evs", "to_dso", "from_dso")
_AGREED = ("points", "connected_kw")
"""The fields that both ends know from the start."""
_POWERS = ("power_kw", "state_kw", "target_kw")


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

    A message is about one aggregator, so its profiles are [1, case, slot]. All that aggregator's cars send one report,
    however they are sharded. A sender repeats its message in every iteration, and the first on each route always
    arrives at once. The certificate is taken from the agents' true values, so no channel can falsify a status.
    """

    def transmit(self, message: Any, route: Route) -> Any:
        """Return the message as it arrives. It is a copy: change its arrays in place, or use `dataclasses.replace`.

        `connected_kw` and `points` are agreed when the loop starts, and arrive as they are.
        """
        return message

    def delay(self, route: Route) -> float:
        """Return by how many iterations the message is late, or infinity if it is lost."""
        return 0.0


def pass_through(channels: Sequence[Channel], message: Any, route: Route) -> tuple[Any, float]:
    """Return a message as it leaves the last of some channels, and the sum of their delays."""
    total = 0.0
    for channel in channels:
        owner = f"the channel {type(channel).__name__}"
        if distorts(channel):
            message = _transmitted(channel, message, route, owner)
        with blaming(owner):
            delay = channel.delay(route)
        if not (isinstance(delay, Real) and delay >= 0):
            raise TermError(f"delay of {owner} must return a number, zero or more, not {delay!r}")
        total += delay
    return message, total


def distorts(channel: Channel) -> bool:
    """Return whether a channel may change what a message says."""
    return overrides(channel, Channel, "transmit")


def delays(channel: Channel) -> bool:
    """Return whether a channel may delay or lose a message."""
    return overrides(channel, Channel, "delay")


def part_of(message: Any, row: int) -> Any:
    """Return one aggregator's part of a message that is about all."""
    return replace(message, **{name: values[row : row + 1] for name, values in _arrays(message).items()})


def whole_of(parts: Sequence[Any]) -> Any:
    """Undo `part_of`."""
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _arrays(parts[0])}
    return replace(parts[0], **arrays)


def _arrays(message: Any) -> dict[str, np.ndarray]:
    return {name: value for name, value in vars(message).items() if isinstance(value, np.ndarray)}


def _transmitted(channel: Channel, message: Any, route: Route, owner: str) -> Any:
    """Call `transmit` on a copy, since the sender's own arrays are what the certificate is taken from."""
    sent = _arrays(message)
    with blaming(owner):
        arrived = channel.transmit(replace(message, **{name: values.copy() for name, values in sent.items()}), route)
    if type(arrived) is not type(message):
        raise TermError(f"transmit of {owner} must return the same kind of message, not {arrived!r}")
    profiles = {}
    for name, values in sent.items():
        if name not in _AGREED:
            check_shape(getattr(arrived, name), values.shape, f"the {name} that {owner} transmits")
            # Another copy, since the channel may keep its own and go on changing it.
            profiles[name] = np.array(getattr(arrived, name), dtype=float)
            if not np.isfinite(profiles[name]).all():
                raise TermError(f"the {name} that {owner} transmits in iteration {route.iteration} is not finite")
    return replace(message, **profiles)


@dataclass
class Noise(Channel):
    """The channel of `links.noise_kw`. Its draws depend on the seed and the route alone."""

    deviation_kw: float
    seed: int

    def transmit(self, message: Any, route: Route) -> Any:
        # The last number keeps these draws apart from those of loss and delay.
        key = [self.seed, route.iteration, _DIRECTIONS.index(route.direction), route.aggregator, 1]
        random = np.random.default_rng(key)
        noisy = {name: random.normal(power_kw, self.deviation_kw) for name, power_kw in _powers(message).items()}
        return replace(message, **noisy)


@dataclass
class Quantiser(Channel):
    """The channel of `links.quantise_kw`."""

    step_kw: float

    def transmit(self, message: Any, route: Route) -> Any:
        rounded = {}
        for name, power_kw in _powers(message).items():
            # A sum of ratings can lie just between two levels, where the order of adding must not decide.
            rounded[name] = self.step_kw * np.floor(power_kw / self.step_kw + 0.5 + 1e-9)
        return replace(message, **rounded)


def _powers(message: Any) -> dict[str, Floats]:
    return {name: getattr(message, name) for name in _POWERS if hasattr(message, name)}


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
