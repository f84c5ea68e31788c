"""Decides at which site each column of a measured load is drawn."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple, Self

import numpy as np

from ...arrays import Floats, Ints
from ...errors import DataError
from ...notes import WarningNote
from ..checks import listed
from ..series import TimeSeries
from .apportionment import apportion

_FILLER_WORDS = {"bus", "node", "aggregator", "agg", "load", "w", "kw", "mw", "wh", "kwh", "mwh"}
_USUAL_KVAR_PER_KW = float(np.tan(np.arccos(0.95)))
NO_AGGREGATOR = -1


@dataclass(frozen=True)
class Sites:
    """The places where base load is drawn, with their nominal sizes. Each field has one entry for each place."""

    name: tuple[str, ...]
    bus: Ints
    aggregator: Ints
    """The index of the aggregator that serves the place, or -1 if none does."""
    peak_kw: Floats
    generation_kw: Floats
    kvar_per_kw: Floats
    fixed_kvar: Floats | float = 0.0
    """The reactive power that is drawn at all times, whatever the consumption."""

    def with_buses(self, names: Mapping[int, str]) -> Self:
        """Return these sites and then one at each of some more buses, with no load or aggregator of its own."""
        count = len(names)
        return type(self)(
            name=(*self.name, *names.values()),
            bus=np.append(self.bus, np.array(list(names), np.int64)),
            aggregator=np.append(self.aggregator, np.full(count, NO_AGGREGATOR)),
            peak_kw=np.append(self.peak_kw, np.zeros(count)),
            generation_kw=np.append(self.generation_kw, np.zeros(count)),
            kvar_per_kw=np.append(self.kvar_per_kw, np.full(count, _USUAL_KVAR_PER_KW)),
            fixed_kvar=np.append(np.broadcast_to(self.fixed_kvar, self.bus.shape), np.zeros(count)),
        )


class ColumnPlaces(NamedTuple):
    """The sites, the index of the site of each column, and notes that say how it was found."""

    sites: Sites
    site_of_column: Ints
    notes: tuple[str, ...]


def place_columns(series: TimeSeries, sites: Sites, bus_names: Mapping[int, str]) -> ColumnPlaces | None:
    """Place the columns by the buses that their meters name, else by their own names, else as homes.

    `bus_names` has every supplied bus by its index. The result is None for a lone column that names no place.
    """
    if len(bus_names) == 1:
        return ColumnPlaces(sites=sites, site_of_column=np.zeros(len(series.columns), np.int64), notes=())
    by_meter = _by_meters_bus(series, sites, {**dict(zip(sites.bus.tolist(), sites.name, strict=True)), **bus_names})
    if by_meter is not None:
        return by_meter
    sites = _with_named_buses(series, sites, bus_names)
    site_of_column = _named_sites(series, sites)
    if site_of_column is not None:
        note = f"The columns of {series.source} are the loads of the buses they name."
        return ColumnPlaces(sites=sites, site_of_column=site_of_column, notes=(note,))
    homes = len(series.columns)
    if homes == 1:
        return None
    note = f"The {homes:,} columns of {series.source} are taken as homes, and dealt to the buses by their size."
    return ColumnPlaces(sites=sites, site_of_column=_dealt(sites, homes), notes=(note,))


def _dealt(sites: Sites, homes: int) -> Ints:
    return apportion(np.maximum(sites.peak_kw, 0), homes)


def _by_meters_bus(series: TimeSeries, sites: Sites, bus_names: Mapping[int, str]) -> ColumnPlaces | None:
    """Place each meter at the bus that it names, or return None if the file names no buses."""
    if series.buses is None:
        return None
    labels = {name: series.buses.by_column[name] for name in series.columns if name in series.buses.by_column}
    found = _buses_by_label(series, set(labels.values()), bus_names)
    if found is None:
        return None
    bus_of_label, named_by = found
    buses = set(bus_of_label.values())
    unplaced = [name for name in series.columns if name not in labels]
    dealt_sites = dict(zip(unplaced, _dealt(sites, len(unplaced)), strict=True))
    sites = sites.with_buses({bus: bus_names[bus] for bus in sorted(buses - set(sites.bus.tolist()))})
    site_of_bus = {bus: site for site, bus in enumerate(sites.bus.tolist())}
    site_of_column = [
        site_of_bus[bus_of_label[labels[name]]] if name in labels else dealt_sites[name] for name in series.columns
    ]

    notes = [f"The meters of {series.source} are at the buses whose {named_by} stands in '{series.buses.header}'."]
    unserved = [bus_names[bus] for bus in sorted(buses) if sites.aggregator[site_of_bus[bus]] == NO_AGGREGATOR]
    if unserved:
        notes.append(
            f"There is no aggregator at {listed(unserved)}, so the meters there load only the feeder "
            "(network.aggregators)."
        )
    if unplaced:
        notes.append(WarningNote(f"Meters that name no bus are dealt to the buses by their size: {listed(unplaced)}."))
    return ColumnPlaces(sites=sites, site_of_column=np.array(site_of_column), notes=tuple(notes))


def _buses_by_label(
    series: TimeSeries, labels: set[str], bus_names: Mapping[int, str]
) -> tuple[dict[str, int], str] | None:
    """Return the bus of each label, and whether the labels are each a `name` or each an `index`.

    The two are never mixed, since a feeder's bus 5 may be called 6. The result is None if there are no labels, or if
    they are those of something else, such as a market's nodes.
    """
    assert series.buses is not None
    exactly = {name: bus for bus, name in bus_names.items()}
    spellings = Counter(_bare_name(name) for name in exactly)
    loosely = {_bare_name(name): bus for name, bus in exactly.items() if spellings[_bare_name(name)] == 1}
    indices = {str(bus): bus for bus in bus_names}
    by_name = _known(labels, exactly, loosely)
    by_index = _known(labels, indices, indices)
    if not labels or not (by_name or by_index or series.buses.certain):
        return None
    readings = [(by_name, "name"), (by_index, "index")]
    if series.buses.header.casefold().endswith(("index", "idx")):
        readings.reverse()
    for buses, named_by in readings:
        if len(buses) == len(labels):
            return buses, named_by

    unknown = sorted(labels - max(by_name, by_index, key=len).keys())
    similar = get_close_matches(unknown[0], exactly, n=5) or list(exactly)
    raise DataError(
        f"{series.source}: '{series.buses.header}' names buses that the network does not have or does not supply: "
        f"{listed(unknown)}. Its buses include {listed(similar)}. Give every bus by name or every bus by index, or "
        "ignore the column with load.columns.bus=none."
    )


def _known(labels: Iterable[str], exactly: Mapping[str, int], loosely: Mapping[str, int]) -> dict[str, int]:
    """Return the bus of each label that has one, as it is written or else in its bare form."""
    buses = {label: exactly.get(label, loosely.get(_bare_name(label))) for label in labels}
    return {label: bus for label, bus in buses.items() if bus is not None}


def _with_named_buses(series: TimeSeries, sites: Sites, bus_names: Mapping[int, str]) -> Sites:
    """Add the buses without load that some columns name, if the others, at least half of all, name sites."""
    labels = {_bare_name(name) for name in series.columns}
    others = labels - {_bare_name(name) for name in sites.name}
    are_indices = labels <= {str(bus) for bus in sites.bus}
    if are_indices or len(others) > len(labels) / 2:
        return sites
    return sites.with_buses({bus: name for bus, name in bus_names.items() if _bare_name(name) in others})


def _named_sites(series: TimeSeries, sites: Sites) -> Ints | None:
    """Return the site that each column names, by name or else by bus index, or None if most columns name none."""
    labels = [_bare_name(name) for name in series.columns]
    by_name = {_bare_name(name): index for index, name in enumerate(sites.name)}
    by_bus = {str(bus): index for index, bus in enumerate(sites.bus)}
    for known in (by_name, by_bus):
        if all(label in known for label in labels):
            return np.array([known[label] for label in labels])
    unknown = [name for name, label in zip(series.columns, labels, strict=True) if label not in by_name]
    if len(unknown) <= len(labels) / 2:
        raise DataError(
            f"{series.source}: some columns name buses with load, but not {listed(unknown)}. The network has "
            f"{listed(sites.name)}. Rename the columns, or choose among them with load.column."
        )
    return None


def _bare_name(name: str) -> str:
    """Return the name without case, punctuation and filler words, so that `Bus 675 (kW)` and `675` are one name."""
    words = "".join(letter if letter.isalnum() else " " for letter in name.casefold()).split()
    return " ".join(word for word in words if word not in _FILLER_WORDS) or name
