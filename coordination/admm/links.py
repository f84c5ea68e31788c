"""The settings of unreliable links, and the seeded fate of each message."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Generic, TypeVar

from ...errors import InputError

Message = TypeVar("Message")
_LONGEST_DELAY = 1000


@dataclass
class Links:
    """How messages travel between EVs and aggregators, and between aggregators and the DSO."""

    loss: float = 0.0
    """The share of messages that are lost."""
    max_delay: int = 0
    """The others are late by 0 to this many iterations, each as likely."""
    max_staleness: int = 0
    """Above 0 the loop is asynchronous: it goes on without a slow shard for at most this many iterations."""
    silent: dict[str, int] = field(default_factory=dict)
    """From an aggregator's name or a session's id to the last iteration in which it answers."""
    seed: int | None = None
    """Of loss and delay. The default is the run's seed."""

    def check(self) -> None:
        if not 0 <= self.loss < 1:
            raise InputError(f"links.loss must be a share, at least 0 and below 1, not {self.loss!r}")
        counts = {"max_delay": self.max_delay, "max_staleness": self.max_staleness, "seed": self.seed or 0}
        for key, value in (counts | {f"silent.{name}": last for name, last in self.silent.items()}).items():
            if not isinstance(value, Integral) or value < 0:
                raise InputError(f"links.{key} must be a whole number, zero or more, not {value!r}")
        if self.max_delay > _LONGEST_DELAY:
            raise InputError(f"links.max_delay must be at most {_LONGEST_DELAY} iterations, not {self.max_delay}")

    @property
    def perfect(self) -> bool:
        return not (self.loss or self.max_delay or self.max_staleness)

    @property
    def round_trip(self) -> float:
        """The mean number of iterations from one step of a shard to its next."""
        # A message is repeated until one copy arrives: `waiting` is the chance that none has, so many iterations on.
        waiting, one_way, delays = 1.0, 0.0, self.max_delay + 1
        for late in range(delays):
            waiting *= 1 - (1 - self.loss) * (late + 1) / delays
            one_way += waiting
        return 1 + 2 * (one_way + waiting * self.loss / (1 - self.loss))


class Wire(Generic[Message]):
    """One direction of one link. The sender repeats its message every iteration, and the newest to arrive counts."""

    def __init__(self, first: Message) -> None:
        self._received = (0, first)
        self._under_way: list[tuple[int, int, Message]] = []

    def carry(self, now: int, message: Message, delay: float) -> Message:
        """Send a message that takes `delay` iterations, infinite if it is lost. Returns what the receiver now has."""
        if delay < float("inf"):
            self._under_way.append((now + int(delay), now, message))
        for due, sent, each in self._under_way:
            if due <= now and sent >= self._received[0]:
                self._received = (sent, each)
        self._under_way = [each for each in self._under_way if each[0] > now]
        return self._received[1]
