"""Which terms each agent has."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ...errors import SettingError
from ..terms.base import AggregatorTerm, DSOTerm, EVTerm, Term
from .aggregator import PeakShaving
from .dso import VoltageDeviation
from .ev import Cost, Wear

T = TypeVar("T", bound=Term)


@dataclass(frozen=True)
class Varied(Generic[T]):
    """A term that differs by aggregator, or by group of EVs. `None` leaves it out.

    The most specific entry holds: a group within an aggregator, then the group, then the aggregator, then `term`.

    Attributes:
        term: The term of everyone else.
        by_aggregator: By an aggregator's name: its term, or that of its EVs.
        by_group: By a group's label, or by `aggregator/label` for that group within one aggregator. For EV terms only.
    """

    term: T | None
    by_aggregator: Mapping[str, T | None] = field(default_factory=dict)
    by_group: Mapping[str, T | None] = field(default_factory=dict)

    def at(self, aggregator: str, group: str | None = None) -> T | None:
        """Return the term that holds at an aggregator, and for EVs in a group, or None if there is none."""
        if group is not None:
            for key in (f"{aggregator}/{group}", group):
                if key in self.by_group:
                    return self.by_group[key]
        return self.by_aggregator.get(aggregator, self.term)

    @property
    def variants(self) -> list[T]:
        """All the terms that hold somewhere."""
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
                    raise SettingError(f"{layer} takes instances of {kind.__name__}, not {term!r}")
        if any(isinstance(entry, Varied) and entry.by_group for entry in self.aggregator):
            raise SettingError("only EV terms can differ by group")

    def every(self, layer: str) -> list[Any]:
        """Return all terms that some agent of a layer has."""
        entries = getattr(self, layer)
        return [term for entry in entries for term in (entry.variants if isinstance(entry, Varied) else [entry])]

    @property
    def all_terms(self) -> list[Term]:
        """The terms of all layers."""
        return [*self.every("ev"), *self.every("aggregator"), *self.dso]

    @property
    def by_group(self) -> bool:
        """Whether any EV term differs by group."""
        return any(isinstance(entry, Varied) and entry.by_group for entry in self.ev)

    def of_aggregator(self, name: str) -> tuple[AggregatorTerm, ...]:
        """Return the terms of one aggregator."""
        return _chosen(self.aggregator, name, None)

    def of_ev(self, aggregator: str, group: str | None) -> tuple[EVTerm, ...]:
        """Return the terms of the EVs of one group at one aggregator."""
        return _chosen(self.ev, aggregator, group)

    def check_aggregators(self, aggregators: Sequence[str]) -> None:
        """Refuse an aggregator's term for an unknown name."""
        for entry in self.aggregator:
            if isinstance(entry, Varied):
                _check_known("aggregator", entry.by_aggregator, aggregators)

    def check_names(self, aggregators: Sequence[str], groups: Collection[str]) -> None:
        """Refuse a term for an unknown name. `groups` holds each label and `aggregator/label` that a session has."""
        for entry in (*self.ev, *self.aggregator):
            if isinstance(entry, Varied):
                _check_known("aggregator", entry.by_aggregator, aggregators)
                _check_known("group", entry.by_group, groups)


def _check_known(what: str, given: Collection[str], known: Collection[str]) -> None:
    known = set(known)
    for name in given:
        if name not in known:
            some = ", ".join(map(repr, sorted(known)[:10]))
            raise SettingError(f"a term is set for the {what} {name!r}, which does not exist. Some that do: {some}")


def _chosen(entries: Sequence[Any], aggregator: str, group: str | None) -> tuple[Any, ...]:
    terms = (entry.at(aggregator, group) if isinstance(entry, Varied) else entry for entry in entries)
    return tuple(term for term in terms if term is not None)
