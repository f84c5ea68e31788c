"""The entries of a Green Button feed, and the links by which each block of readings finds its meter and its unit."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ....errors import DataError
from .intervals import Readings
from .safe_xml import closed_elements, text_of

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_VALID_QUALITIES = ("", "0", "17", "18", "19")
_LATEST_SECONDS = 7_258_118_400
"""The start of the year 2200."""


@dataclass(eq=False)
class Entry:
    """One of a feed's resources. Two are equal only if they are the same."""

    kind: str
    title: str = ""
    own_link: str = ""
    up_link: str = ""
    related_links: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    """The fields of a ReadingType, or the `service` of a UsagePoint."""
    readings: Readings | None = None
    latest: dict[str, "Entry"] = field(default_factory=dict)
    """The last entry of each kind before this one, which stands in for a link that is missing."""


@dataclass
class Feed:
    """The entries that bear on interval readings, in the file's order."""

    entries: list[Entry] = field(default_factory=list)
    flagged: int = 0
    """The number of readings whose quality is not marked as valid."""

    @property
    def points(self) -> list[Entry]:
        """The usage points."""
        return [entry for entry in self.entries if entry.kind == "UsagePoint"]

    def blocks_by_channel(self) -> dict[tuple[Entry | None, Entry | None], list[Readings]]:
        """Return the blocks of readings by their usage point and reading type, where the feed has those."""
        by_link: dict[tuple[str, str], Entry] = {}
        by_kind = defaultdict(list)
        for entry in self.entries:
            by_kind[entry.kind].append(entry)
            # A parent lists the collection of its children among its related links.
            for link in (*entry.related_links, entry.own_link):
                by_link.setdefault((entry.kind, link), entry)

        def find(kind: str, links: list[str], start: Entry) -> Entry | None:
            linked = next((by_link[kind, link] for link in links if link and (kind, link) in by_link), None)
            if linked is not None or len(by_kind[kind]) < 2:
                return linked or next(iter(by_kind[kind]), None)
            # In a feed with no links, what describes a block comes before it.
            if kind in start.latest and not any(entry.own_link for entry in by_kind[kind]):
                return start.latest[kind]
            raise DataError(f"this is Green Button XML, but no link says which {kind} an IntervalBlock belongs to.")

        channels = defaultdict(list)
        for block in self.entries:
            if block.readings is None:
                continue
            reading = find("MeterReading", _ancestors(block), block)
            point = find("UsagePoint", _ancestors(reading or block) + _ancestors(block), block)
            reading_type = find("ReadingType", [*(reading or block).related_links, (reading or block).own_link], block)
            channels[point, reading_type].append(block.readings)
        return channels


def _ancestors(entry: Entry) -> list[str]:
    """Return the links under which an entry's parent may be found, the nearest first."""
    parts = entry.own_link.split("/")
    return [entry.up_link, *("/".join(parts[:length]) for length in range(len(parts), 0, -1))]


def read_feed(text: bytes) -> Feed:
    """Parse a feed. Each reading is dropped from the tree as soon as its numbers are taken."""
    feed = Feed()
    readings: list[tuple[int, int, float]] = []
    latest: dict[str, Entry] = {}
    for element in closed_elements(text):
        if element.tag == "IntervalReading":
            readings.append(_reading(element))
            if text_of(element, "ReadingQuality/quality") not in _VALID_QUALITIES:
                feed.flagged += 1
            element.clear()
        elif element.tag == "entry":
            for entry in _entries(element, readings):
                entry.latest = dict(latest)
                latest[entry.kind] = entry
                feed.entries.append(entry)
            readings = []
            element.clear()
    if readings:  # A block may stand alone, in no entry.
        feed.entries.append(Entry(kind="IntervalBlock", readings=_run(readings), latest=latest))
    return feed


def _reading(element: "Element") -> tuple[int, int, float]:
    """Return a reading's start and end in seconds, and its value."""
    period = element.find("timePeriod")
    start_text = "" if period is None else text_of(period, "start")
    try:
        start = int(float(start_text))
        end = start + int(float((period is not None and text_of(period, "duration")) or 0))
        if not 0 <= start <= end < _LATEST_SECONDS:
            raise ValueError
        return start, end, float(text_of(element, "value") or "nan")
    except (ValueError, OverflowError):
        raise DataError(
            f"this is Green Button XML, but the IntervalReading that starts at '{start_text[:30]}' lacks a start and "
            "a duration in seconds, or a number as its value."
        ) from None


def _run(readings: list[tuple[int, int, float]]) -> Readings:
    start, end, values = zip(*readings, strict=True)
    return Readings(start=np.array(start, np.int64), end=np.array(end, np.int64), values=np.array(values))


def _entries(element: "Element", readings: list[tuple[int, int, float]]) -> list[Entry]:
    """Return the resources in one Atom entry, which is usually one."""
    links = defaultdict(list)
    for link in element.findall("link"):
        # One feed may spell the same resource with and without its server.
        links[link.get("rel")].append(link.get("href", "").rpartition("/resource/")[2].strip(" /"))

    def entry_of(kind: str, facts: dict[str, str], run: Readings | None = None) -> Entry:
        return Entry(
            kind=kind,
            title=" ".join(text_of(element, "title").split()),
            own_link=next(iter(links["self"]), ""),
            up_link=next(iter(links["up"]), ""),
            related_links=links["related"],
            facts=facts,
            readings=run,
        )

    entries = []
    for resource in element.findall("content/*"):
        if resource.tag == "UsagePoint":
            entries.append(entry_of(resource.tag, {"service": text_of(resource, "ServiceCategory/kind")}))
        elif resource.tag in ("ReadingType", "MeterReading"):
            entries.append(entry_of(resource.tag, {child.tag: (child.text or "").strip() for child in resource}))
    if readings:
        entries.append(entry_of("IntervalBlock", {}, _run(readings)))
    return entries
