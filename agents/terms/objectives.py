"""Which terms each agent has."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ...errors import InputError
from .aggregator import PeakShaving
from .base import AggregatorTerm, DSOTerm, EVTerm, Term
from .dso import VoltageDeviation
from .ev import Cost, Wear

T = TypeVar("T", bound=Term)


@dataclass(frozen=True)
class Varied(Generic[T]):
    """A term that differs by aggregator, or by group of EVs. `None` leaves it out.

    A key of `by_group` is a group's label, or `aggregator/label` for that group within one aggregator. The most
    specific entry holds: that one, then the group's, then the aggregator's, then `term`.
    """

    term: T | None
    by_aggregator: Mapping[str, T | None] = field(default_factory=dict)
    by_group: Mapping[str, T | None] = field(default_factory=dict)

    def at(self, aggregator: str, group: str | None = None) -> T | None:
        for key in (f"{aggregator}/{group}", group) if group is not None else ():
            if key in self.by_group:
                return self.by_group[key]
        return self.by_aggregator.get(aggregator, self.term)

    @property
    def variants(self) -> list[T]:
        return [term for term in (self.term, *self.by_aggregator.values(), *self.by_group.values()) if term is not None]


@dataclass(frozen=True)
class Objectives:
    """The terms of each layer. They add up."""

    ev: Sequence[EVTerm | Varied[EVTerm]] = (Cost(), Wear())
    aggregator: Sequence[AggregatorTerm | Varied[AggregatorTerm]] = (PeakShaving(),)
    dso: Sequence[DSOTerm] = (VoltageDeviation(),)

    def __post_init__(self) -> None:
        for layer, kind in (("ev", EVTerm), ("aggregator", AggregatorTerm), ("dso", DSOTerm)):
            entries = getattr(self, layer)
            object.__setattr__(self, layer, (entries,) if isinstance(entries, Term | Varied) else tuple(entries))
            for term in self.dso if layer == "dso" else self.every(layer):
                if not isinstance(term, kind):
                    raise InputError(f"{layer} takes instances of {kind.__name__}, not {term!r}")
        if any(isinstance(entry, Varied) and entry.by_group for entry in self.aggregator):
            raise InputError("only EV terms can differ by group")

    def every(self, layer: str) -> list[Any]:
        """All terms that some agent of the layer has."""
        entries = getattr(self, layer)
        return [term for entry in entries for term in (entry.variants if isinstance(entry, Varied) else [entry])]

    @property
    def by_group(self) -> bool:
        return any(isinstance(entry, Varied) and entry.by_group for entry in self.ev)

    def of_aggregator(self, name: str) -> tuple[AggregatorTerm, ...]:
        return _chosen(self.aggregator, name, None)

    def of_ev(self, aggregator: str, group: str | None) -> tuple[EVTerm, ...]:
        return _chosen(self.ev, aggregator, group)

    def check_names(self, aggregators: Sequence[str], groups: Collection[str]) -> None:
        """`groups` holds each label, and each `aggregator/label`, that some session has."""
        for entry in (*self.ev, *self.aggregator):
            if isinstance(entry, Varied):
                for what, given, known in (
                    ("aggregator", entry.by_aggregator, aggregators),
                    ("group", entry.by_group, groups),
                ):
                    for name in given:
                        if name not in known:
                            raise InputError(
                                f"a term is set for the {what} {name!r}, which does not exist. "
                                f"Some that do: {', '.join(map(repr, sorted(known)[:10]))}"
                            )


def _chosen(entries: Sequence[Any], aggregator: str, group: str | None) -> tuple[Any, ...]:
    terms = (entry.at(aggregator, group) if isinstance(entry, Varied) else entry for entry in entries)
    return tuple(term for term in terms if term is not None)
