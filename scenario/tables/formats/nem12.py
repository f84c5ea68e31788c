"""Reads NEM12, the Australian market's format for interval meter data.

A 200 record opens a channel, a 300 record holds one of its days, and 400 records give the quality of parts of that day.
Days are in market time, which is UTC+10 all year in every state.
"""

import csv
import datetime as dt
import io
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....errors import DataError
from ....notes import WarningNote
from ..options import TableOptions
from ..raw import RawTable
from ..units import Unit, find_unit
from .intervals import Readings, joined
from .meters import MeterChannel, chosen_channels, in_kw, overriding_unit, raw_from_channels, some_of

_HEADER = re.compile(rb'\s*"?100"?([,;\t]) *"?NEM1([23])', re.IGNORECASE)
_NO_HEADER = re.compile(rb'\s*"?200"?([,;\t])[^\n]*\s+"?300"?\1"?\d{8}"?\1')
_NEM13_RECORD = re.compile(rb"\s*250,\w{10,11},")
_MARKET_TIME = dt.timezone(dt.timedelta(hours=10))
_MINUTES_A_DAY = 1440
# The market's own words are the other way round: it exports to a customer. Each lists the suffixes of the master
# meter, of the average of two meters, and of the check meter.
_CONSUMED = "EDF"
_GENERATED = "BAC"
_NET = "N"


class _Day(NamedTuple):
    """One 300 record."""

    values: Floats
    quality: np.ndarray
    """By interval: A for actual, E, S or F for estimated or substituted, and N for no reading."""
    updated: str


@dataclass
class _Stream:
    """The days of one NMI and suffix, each with the unit of its 200 record, by their start in seconds."""

    nmi: str
    suffix: str
    days: dict[int, tuple[_Day, Unit]] = field(default_factory=dict)


@dataclass
class _Records:
    """Takes a file's records in order, and keeps what they say."""

    given_unit: Unit | None
    key: str
    streams: dict[tuple[str, str], _Stream] = field(default_factory=dict)
    not_energy: dict[str, None] = field(default_factory=dict)
    revised_days: int = 0
    _stream: _Stream | None = None
    _unit: Unit | None = None
    _intervals: int = 0
    _day: _Day | None = None

    def open_channel(self, cells: list[str]) -> None:
        """Take a 200 record."""
        if len(cells) < 9 or not cells[8].isdecimal() or not int(cells[8]) or _MINUTES_A_DAY % int(cells[8]):
            raise ValueError("a 200 record needs the length of an interval, in minutes, as its ninth field")
        nmi = cells[1]
        suffix = cells[4].upper()
        stated = cells[7]
        self._intervals = _MINUTES_A_DAY // int(cells[8])
        self._stream = self.streams.setdefault((nmi, suffix), _Stream(nmi=nmi, suffix=suffix))
        self._unit = find_unit(stated, "energy")
        self._day = None
        if self._unit is None and (stated or suffix[:1] not in _CONSUMED + _GENERATED + _NET):
            self.not_energy[f"{nmi} {suffix} ({stated or 'no unit'})"] = None
            return
        self._unit = self.given_unit or self._unit
        if self._unit is None:
            raise ValueError(f"the channel {suffix} states no unit. Set {self.key}.unit, such as kWh")

    def add_day(self, cells: list[str]) -> None:
        """Take a 300 record. Of two for one day, the one that was updated later stands."""
        if self._stream is None:
            raise ValueError("a 300 record comes before any 200 record")
        if self._unit is None:
            return
        count = self._intervals
        texts = cells[2 : 2 + count]
        quality, _, _, updated = [*cells[2 + count :], "", "", "", ""][:4]
        if len(texts) < count or quality[:1].isdigit() or any(text[:1].isalpha() for text in texts):
            raise ValueError(
                f"the day does not have the {count} values that intervals of {_MINUTES_A_DAY // count} minutes need"
            )
        if not re.fullmatch(r"(19|20|21)\d{6}", cells[1]):
            raise ValueError(f"'{cells[1][:20]}' is no date of the form YYYYMMDD")
        date = dt.datetime.strptime(cells[1], "%Y%m%d").replace(tzinfo=_MARKET_TIME)
        values = np.array([text or "nan" for text in texts], float)
        self._day = _Day(values=values, quality=np.full(count, quality[:1].upper() or "A"), updated=updated)
        start = int(date.timestamp())
        earlier, _ = self._stream.days.get(start, (None, None))
        if earlier is not None and not np.array_equal(earlier.values, values, equal_nan=True):
            self.revised_days += 1
        if earlier is None or earlier.updated <= updated:
            self._stream.days[start] = (self._day, self._unit)

    def add_event(self, cells: list[str]) -> None:
        """Take a 400 record."""
        if self._stream is not None and self._unit is None:
            return
        if self._day is None or len(cells) < 4 or not 1 <= int(cells[1]) <= int(cells[2]) <= self._intervals:
            raise ValueError("a 400 record must follow a 300 record, and give the quality of some of its intervals")
        self._day.quality[int(cells[1]) - 1 : int(cells[2])] = cells[3][:1].upper() or "A"


def is_nem12(text: bytes) -> bool:
    """Return whether a text is NEM12. Its sibling NEM13 is refused by name."""
    header = _HEADER.match(text)
    if (header and header[2] == b"3") or _NEM13_RECORD.match(text):
        raise DataError(
            "this is NEM13, which holds a few readings of accumulation meters and no intervals. Ask for NEM12 data."
        )
    return bool(header or _NO_HEADER.match(text[:2000]))


def raw_from_nem12(text: bytes, options: TableOptions, key: str) -> RawTable:
    """Return the net load of each NMI."""
    records = _Records(given_unit=overriding_unit(options, key), key=key)
    notes = ["NEM12 is in market time, which is UTC+10 all year."]
    if not _read_records(text, records):
        notes.append(WarningNote("The closing 900 record is missing, so the file may be cut short."))
    streams = [stream for stream in records.streams.values() if stream.days]
    if not streams:
        others = f", only {some_of(list(records.not_energy))}" if records.not_energy else ""
        raise DataError(f"this is NEM12, but it holds no readings of active energy{others}.")
    channels = [_channel(stream) for stream in streams]
    chosen = chosen_channels(channels, options, key) or _billed_channels(channels, key)

    labels = {channel.label for channel in chosen}
    unused = [*(channel.label for channel in channels if channel.label not in labels), *records.not_energy]
    if unused:
        notes.append(f"Channels that are no part of the load: {some_of(unused)} ({key}.sheet).")
    if records.revised_days:
        notes.append(f"Days that are there twice, of which the later update was read: {records.revised_days:,}.")
    notes += _quality_notes([stream for stream in streams if f"{stream.nmi} {stream.suffix}" in labels])
    return raw_from_channels(chosen, "NEM12", notes, options, key)


def _read_records(text: bytes, records: _Records) -> bool:
    """Hand each record to `records`, and return whether the last one closes the file."""
    start = _HEADER.match(text) or _NO_HEADER.match(text[:2000])
    assert start is not None
    takers = {"200": records.open_channel, "300": records.add_day, "400": records.add_event}
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(text), "utf-8"), delimiter=start[1].decode())
    indicator = ""
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if not any(cells):
                continue
            indicator = cells[0]
            if indicator in takers:
                takers[indicator](cells)
            elif indicator not in ("100", "500", "900"):
                raise ValueError(f"'{indicator[:20]}' is no kind of record")
    except (ValueError, csv.Error) as error:
        raise DataError(f"this is NEM12, but on line {reader.line_num}, {error}.") from None
    return indicator == "900"


def _channel(stream: _Stream) -> MeterChannel:
    """Return a stream as power. An interval of quality N holds a zero that was never measured."""
    exports = stream.suffix.startswith(tuple(_GENERATED))
    runs = []
    for start, (day, unit) in stream.days.items():
        edges = start + np.arange(len(day.values) + 1) * (60 * _MINUTES_A_DAY // len(day.values))
        values = np.where(day.quality == "N", np.nan, -np.abs(day.values) if exports else day.values)
        runs.append(in_kw(Readings(start=edges[:-1], end=edges[1:], values=values), unit))
    return MeterChannel(meter=stream.nmi, name=stream.suffix, run=joined(runs, stream.nmi), exports=exports)


def _billed_channels(channels: list[MeterChannel], key: str) -> list[MeterChannel]:
    """Return the channels that add up to each NMI's load. Check meters and net channels measure the same again."""
    unknown = [channel.label for channel in channels if not channel.name.startswith((*_CONSUMED, *_GENERATED, _NET))]
    if unknown:
        raise DataError(
            f"this is NEM12, but the suffix of {some_of(unknown)} does not say which way the energy flows. Name the "
            f"channels that add up with {key}.sheet, as in E1+E2; all but A, B and C then count as consumed."
        )
    suffixes = defaultdict(set)
    for channel in channels:
        suffixes[channel.meter].add(channel.name)

    def is_billed(channel: MeterChannel) -> bool:
        letter = channel.name[0]
        number = channel.name[1:]
        own = suffixes[channel.meter]
        has_consumed = any(other + number in own for other in _CONSUMED)
        if letter == _NET:
            return not any(suffix[0] in _CONSUMED for suffix in own)
        if channel.exports and _NET + number in own and not has_consumed:
            return False
        ranking = _GENERATED if channel.exports else _CONSUMED
        return not any(better + number in own for better in ranking[: ranking.index(letter)])

    return list(filter(is_billed, channels))


def _quality_notes(streams: list[_Stream]) -> list[str]:
    counts: Counter[str] = Counter()
    for stream in streams:
        flags, numbers = np.unique(np.concatenate([day.quality for day, _ in stream.days.values()]), return_counts=True)
        counts.update(dict(zip(flags.tolist(), numbers.tolist(), strict=True)))
    notes = []
    estimated = counts["E"] + counts["S"] + counts["F"]
    if estimated:
        notes.append(f"Readings that are estimated or substituted were kept: {estimated:,} of {counts.total():,}.")
    if counts["N"]:
        notes.append(WarningNote(f"Readings of quality N count as missing: {counts['N']:,} of {counts.total():,}."))
    return notes
