"""A time-of-use tariff, written in YAML on the local clock."""

import calendar
import datetime as dt
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
import yaml

from ...arrays import Bools
from ...errors import InputError
from ..series import TimeSeries
from ..tables.options import TableOptions
from ..tables.text import decode
from ..tables.units import find_unit

FORMAT_VERSION = 1
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_SETS = {"weekdays": "mon-fri", "weekday": "mon-fri", "weekends": "sat-sun", "weekend": "sat-sun"}
_KEYS = ("format_version", "name", "timezone", "currency", "unit", "price", "export", "holidays", "periods")
_PERIOD_KEYS = ("name", "from", "to", "days", "months", "price", "export")
_LARGEST_BYTES = 1_000_000


@dataclass(frozen=True)
class Period:
    name: str
    from_minute: int
    to_minute: int
    """At or before `from_minute` for a period that runs over midnight."""
    days: tuple[int, ...]
    """From 1 for Monday. They apply to each instant's own date, also after midnight."""
    months: tuple[int, ...]
    price_per_kwh: float
    export_per_kwh: float | None

    def covers(self, minute: np.ndarray, day: np.ndarray, month: np.ndarray) -> Bools:
        after, before = minute >= self.from_minute, minute < self.to_minute
        in_hours = after & before if self.from_minute < self.to_minute else after | before
        return in_hours & np.isin(day, self.days) & np.isin(month, self.months)


@dataclass(frozen=True)
class Tariff:
    """At any time the first period that covers it sets the price. A holiday counts as a Sunday."""

    periods: tuple[Period, ...]
    timezone: str | None = None
    currency: str | None = None
    holidays: tuple[dt.date, ...] = ()
    source: str = "the tariff"

    def series(
        self, start: np.datetime64 | pd.Timestamp, end: np.datetime64 | pd.Timestamp, timezone: str
    ) -> TimeSeries:
        """The prices between two UTC times. `timezone` serves if the tariff names none."""
        zone = self.timezone or timezone
        if zone not in available_timezones():
            raise InputError(f"{self.source}: '{zone}' is no time zone. Give one such as Europe/Oslo.")
        start, end = (time.to_datetime64() if isinstance(time, pd.Timestamp) else time for time in (start, end))
        step = math.gcd(15, *(minute for period in self.periods for minute in (period.from_minute, period.to_minute)))
        edges = np.arange(
            start.astype("M8[h]"), end.astype("M8[h]") + np.timedelta64(61, "m"), np.timedelta64(step, "m")
        ).astype("M8[ns]")
        wall = pd.DatetimeIndex(edges[:-1], tz="UTC").tz_convert(ZoneInfo(zone)).tz_localize(None).to_numpy()
        date = wall.astype("M8[D]")
        day = np.where(np.isin(date, np.array(self.holidays, "M8[D]")), 7, (date.astype(int) + 3) % 7 + 1)
        minute, month = (wall - date) // np.timedelta64(1, "m"), date.astype("M8[M]").astype(int) % 12 + 1
        which = np.argmax([period.covers(minute, day, month) for period in self.periods], axis=0)
        columns = {"price_per_kwh": np.array([period.price_per_kwh for period in self.periods])[which]}
        if any(period.export_per_kwh is not None for period in self.periods):
            columns["export_per_kwh"] = np.array([period.export_per_kwh or 0.0 for period in self.periods])[which]
        notes = (
            () if self.timezone else (f"{Path(self.source).name}: The tariff names no timezone and follows {zone}.",)
        )
        return TimeSeries(edges[:-1], edges[1:], columns, self.source, zone, self.currency, notes=notes)


def is_tariff(path: str | Path) -> bool:
    return Path(path).suffix.lower() in (".yaml", ".yml")


def read_tariff(path: str | Path) -> Tariff:
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
        if len(content) > _LARGEST_BYTES:
            raise InputError("a tariff is at most 1 MB. Give a long list of prices as a table.")
        # The base loader keeps every value as text. The others read 17:00 as the number 1020.
        document = yaml.load(decode(content, TableOptions(), "prices")[0], yaml.BaseLoader)
        return _tariff(document, str(path))
    except (InputError, OSError, yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def _tariff(document: Any, source: str) -> Tariff:
    top = _mapping(document, _KEYS, "the tariff")
    if top.get("format_version", str(FORMAT_VERSION)) != str(FORMAT_VERSION):
        raise InputError(f"format_version is {top['format_version']}, and this release reads {FORMAT_VERSION}.")
    unit = find_unit(top.get("unit", "per kWh"), "price")
    if unit is None:
        raise InputError(f"unit is '{top['unit']}'. Give one such as EUR/kWh, ct/kWh or USD/MWh.")
    entries = top.get("periods") or []
    if not isinstance(entries, list):
        raise InputError("periods must be a list, with a dash before each period.")
    if "price" in top:
        entries = [*entries, {"name": "all other times", "price": top["price"]}]
    periods = tuple(_period(entry, number, top.get("export"), unit.scale) for number, entry in enumerate(entries, 1))
    _check_cover(periods)
    try:
        holidays = tuple(dt.date.fromisoformat(text) for text in _items(top.get("holidays", [])))
    except ValueError as error:
        raise InputError(f"holidays must be dates such as 2025-12-25 ({error}).") from None
    return Tariff(periods, top.get("timezone"), top.get("currency") or unit.currency, holidays, source)


def _mapping(node: Any, keys: tuple[str, ...], what: str) -> dict[str, Any]:
    if not isinstance(node, dict):
        raise InputError(f"{what} must be a mapping with keys among {', '.join(keys)}.")
    node = {name.lower(): value for name, value in node.items() if value not in ("", "null", "~")}
    for name, value in node.items():
        if name not in keys:
            raise InputError(f"{what} has the unknown key '{name}'. The keys are {', '.join(keys)}.")
        if name not in ("periods", "days", "months", "holidays") and not isinstance(value, str):
            raise InputError(f"in {what}, {name} must be a single value.")
    return node


def _period(node: Any, number: int, export: str | None, scale: float) -> Period:
    entry = _mapping(node, _PERIOD_KEYS, f"period {number}")
    name = entry.get("name", f"period {number}")

    def money(field: str, text: str | None) -> float:
        if text is None or not re.fullmatch(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d)?", text):
            raise InputError(f"in '{name}', {field} must be a number, and is {text or 'missing'}.")
        return float(text.replace(",", ".")) * scale

    def minute(field: str) -> int:
        found = re.fullmatch(r"(\d\d?)(?::([0-5]\d)(?::00)?)?", entry.get(field, "0"))
        if not found or (value := 60 * int(found[1]) + int(found[2] or 0)) > 1440:
            raise InputError(f"in '{name}', {field} must be a time such as 17:00, and is {entry[field]}.")
        return value % 1440

    export = entry.get("export", export)
    days, months = (
        _numbers(entry.get(field, "all"), names, f"in '{name}', {field}")
        for field, names in (("days", _DAYS), ("months", _MONTHS))
    )
    price = money("price", entry.get("price"))
    return Period(
        name, minute("from"), minute("to"), days, months, price, None if export is None else money("export", export)
    )


def _items(node: Any) -> list[str]:
    items = node if isinstance(node, list) else [node]
    if not all(isinstance(item, str) for item in items):
        raise InputError("days, months and holidays must be plain lists.")
    return [part.strip().lower() for item in items for part in item.split(",")]


def _numbers(node: Any, names: tuple[str, ...], where: str) -> tuple[int, ...]:
    """From names, numbers and ranges, which may wrap: `nov-mar`."""

    def number(text: str) -> int:
        for place, name in enumerate(names, 1):
            if text == str(place) or (len(text) > 2 and name.startswith(text)):
                return place
        raise InputError(f"{where} has '{text}'. Give names or ranges such as {names[0][:3]}-{names[4][:3]}.")

    chosen = []
    for item in _items(node):
        item = f"1-{len(names)}" if item == "all" else _SETS.get(item, item)
        first, _, last = (part.strip() for part in item.partition("-"))
        start, count = number(first), (number(last or first) - number(first)) % len(names) + 1
        chosen += [(start - 1 + step) % len(names) + 1 for step in range(count)]
    return tuple(sorted(set(chosen)))


def _check_cover(periods: tuple[Period, ...]) -> None:
    month, day, minute = (axis.ravel() for axis in np.mgrid[1:13, 1:8, :1440])
    free = np.ones(len(minute), bool)
    for period in periods:
        covers = period.covers(minute, day, month)
        if not np.any(covers & free) and period.name != "all other times":
            raise InputError(f"'{period.name}' never applies, because the periods above it come first. Move it up.")
        free &= ~covers
    if free.any():
        at = free.argmax()
        raise InputError(
            f"no period covers {minute[at] // 60:02}:{minute[at] % 60:02} on a {calendar.day_name[day[at] - 1]} in "
            f"{calendar.month_name[month[at]]}. Add one, or a price at the top for all other times."
        )
