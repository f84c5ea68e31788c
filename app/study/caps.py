"""Reads the files of connection caps, and gives each aggregator its own part as a term. Agents know no files."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeGuard

from ...agents.objectives.aggregator import ConnectionCap
from ...agents.objectives.caps_over_time import CapsOverTime, lowest_by_slot
from ...agents.objectives.selection import Objectives, Varied
from ...agents.terms.base import AggregatorTerm
from ...errors import DataError, nearest
from ...notes import WarningNote
from ...scenario.horizon import Horizon
from ...scenario.tables.options import TableOptions
from ...scenario.tables.table import listed
from ..config.objects import built

if TYPE_CHECKING:
    from ...scenario.readers.caps import CapFile

_KEY = "aggregator.connection_cap.table"

_Entry = AggregatorTerm | Varied[AggregatorTerm]


@dataclass
class CapFiles:
    """The files of a study. Each is read once, so that a plan is checked against the caps that it was made for."""

    _files: dict[tuple[str | None, str], CapFile] = field(default_factory=dict)

    def read(self, objectives: Objectives, timezone: str) -> list[CapFile]:
        """Return the files that the terms name. Stamps without a zone are on the clock of `timezone`."""
        return [self._file(term, timezone) for term in objectives.every("aggregator") if _has_file(term)]

    def check_cover(self, objectives: Objectives, horizon: Horizon) -> None:
        """Raise a `DataError` if a file cannot be read, or has a gap within the horizon."""
        for file in self.read(objectives, horizon.timezone):
            for name, series in file.series.items():
                lowest_by_slot(series, horizon, name)

    def notes(self, objectives: Objectives, names: Sequence[str], timezone: str) -> list[str]:
        """Return the notes on how the files were read, and one on the aggregators that their file does not name."""
        notes = [note for file in self.read(objectives, timezone) for note in file.notes]
        unnamed = []
        for name in names if self._files else ():
            files = [self._file(term, timezone) for term in objectives.of_aggregator(name) if _has_file(term)]
            if files and not any(name in file.series or None in file.series for file in files):
                unnamed.append(name)
        if unnamed:
            without = f"has no rows for these aggregators, and so sets no cap for them: {listed(unnamed, 6)}"
            notes.append(WarningNote(f"The file of aggregator.connection_cap.path {without}."))
        return notes

    def resolved(self, objectives: Objectives, names: Sequence[str], timezone: str) -> Objectives:
        """Return the objectives with the content of each file in place of its path."""
        if not self.read(objectives, timezone):
            return objectives
        objectives.check_aggregators(names)
        entries = [part for entry in objectives.aggregator for part in self._parts(entry, names, timezone)]
        return replace(objectives, aggregator=entries)

    def _parts(self, entry: _Entry, names: Sequence[str], timezone: str) -> Iterator[_Entry]:
        """Yield an entry without its files, and then what they hold."""
        varied = entry if isinstance(entry, Varied) else Varied(entry)
        files = {id(term): self._file(term, timezone) for term in varied.variants if _has_file(term)}
        if not files:
            yield entry
            return
        for term in varied.variants:
            if id(term) in files:
                _check_names(files[id(term)], names)
        others = {}
        from_files = {}
        for name in names:
            term = varied.at(name)
            if isinstance(term, ConnectionCap) and id(term) in files:
                by_name = files[id(term)].series
                series = by_name.get(name, by_name.get(None))
                if series is not None:
                    from_files[name] = CapsOverTime(series=series)
                import_kw = math.inf if term.import_kw is None else term.import_kw
                term = replace(term, import_kw=import_kw, path=None, table=None)
            if term is not None:
                others[name] = term
        yield Varied(None, others)
        yield Varied(None, from_files)

    def _file(self, term: ConnectionCap, timezone: str) -> CapFile:
        from ...scenario.readers.caps import read_caps

        options = built(TableOptions, {"timezone": timezone, **(term.table or {})}, _KEY)
        key = (term.path, repr(options))
        if key not in self._files:
            self._files[key] = read_caps(str(term.path), options, _KEY)
        return self._files[key]


def _has_file(term: AggregatorTerm) -> TypeGuard[ConnectionCap]:
    return isinstance(term, ConnectionCap) and term.path is not None


def _check_names(file: CapFile, names: Sequence[str]) -> None:
    known = set(names)
    for name, series in file.series.items():
        if name is not None and name not in known:
            some = ", ".join(map(repr, names[:10]))
            raise DataError(
                f"{series.source} has caps for the aggregator {name!r}, which does not exist. Some that do: {some}."
                f"{nearest(name, names)} Mend the file of aggregator.connection_cap.path, or keep some of its rows "
                f"with {_KEY}.where."
            )
