"""Reads a time-of-use tariff, written in YAML on the local clock."""

import calendar
import datetime as dt
import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
import yaml

from ...arrays import Bools, Instants, Ints
from ...errors import DataError, InputError
from ..calendar import DAYS, MONTHS, parse_ranges
from ..series import TimeSeries
from ..tables.options import TableOptions
from ..tables.text import decode
from ..tables.units import find_unit

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
MINUTES_A_DAY = 1440
_SUNDAY = 7
_KEYS = ("format_version", "name", "timezone", "currency", "unit", "price", "export", "holidays", "periods")
_PERIOD_KEYS = ("name", "from", "to", "days", "months", "price", "export")
_LIST_KEYS = ("periods", "days", "months", "holidays")
_OTHER_TIMES = "all other times"
"""The name of the period that a price at the top of the file makes."""
_LARGEST_BYTES = 1_000_000


@dataclass(frozen=True)
class TariffPeriod:
    """The prices of a span of the day, on some days of the week and in some months."""

    name: str
    from_minute: int
    to_minute: int
    """The end, in minutes after midnight. It is at or before `from_minute` if the period runs over midnight."""
    days: tuple[int, ...]
    """The days, from 1 for Monday. They apply to each instant's own date, also after midnight."""
    months: tuple[int, ...]
    price_per_kwh: float
    export_per_kwh: float | None

    def covers(self, minute: np.ndarray, day: np.ndarray, month: np.ndarray) -> Bools:
        """Return which of the times, each a minute of the day, a day of the week and a month, lie in the period."""
        after_start = minute >= self.from_minute
        before_end = minute < self.to_minute
        over_midnight = self.to_minute <= self.from_minute
        in_hours = after_start | before_end if over_midnight else after_start & before_end
        return in_hours & np.isin(day, self.days) & np.isin(month, self.months)


@dataclass(frozen=True)
class Tariff:
    """A time-of-use tariff. The first period that covers a time sets its price. A holiday counts as a Sunday."""

    periods: tuple[TariffPeriod, ...]
    timezone: str | None = None
    currency: str | None = None
    holidays: tuple[dt.date, ...] = ()
    source: str = "the tariff"

    def series(
        self, start: np.datetime64 | pd.Timestamp, end: np.datetime64 | pd.Timestamp, timezone: str
    ) -> TimeSeries:
        """Return the prices between two UTC times. `timezone` serves if the tariff names none."""
        zone = self.timezone or timezone
        if zone not in available_timezones():
            raise DataError(f"{self.source}: '{zone}' is no time zone. Give one such as Europe/Oslo.")
        edges = self._edges(start, end)
        period_index = self._period_at(edges[:-1], zone)
        columns = {"price_per_kwh": np.array([period.price_per_kwh for period in self.periods])[period_index]}
        if any(period.export_per_kwh is not None for period in self.periods):
            export_per_kwh = np.array([period.export_per_kwh or 0.0 for period in self.periods])
            columns["export_per_kwh"] = export_per_kwh[period_index]
        notes = ()
        if not self.timezone:
            notes = (f"{Path(self.source).name}: The tariff names no timezone and follows {zone}.",)
        return TimeSeries(
            start=edges[:-1],
            end=edges[1:],
            columns=columns,
            source=self.source,
            timezone=zone,
            currency=self.currency,
            notes=notes,
        )

    def _edges(self, start: np.datetime64 | pd.Timestamp, end: np.datetime64 | pd.Timestamp) -> Instants:
        """Return the edges of equal intervals that cover the span, and within which the price never changes."""
        step_minutes = 15  # Every zone's offset from UTC is a multiple of this.
        for period in self.periods:
            step_minutes = math.gcd(step_minutes, period.from_minute, period.to_minute)
        stop = _whole_hour(end) + np.timedelta64(61, "m")
        return np.arange(_whole_hour(start), stop, np.timedelta64(step_minutes, "m")).astype("M8[ns]")

    def _period_at(self, times: Instants, zone: str) -> Ints:
        """Return the index of the period that sets the price at each UTC time."""
        clock = pd.DatetimeIndex(times, tz="UTC").tz_convert(ZoneInfo(zone)).tz_localize(None).to_numpy()
        date = clock.astype("M8[D]")
        weekday = (date.astype(int) + 3) % 7 + 1  # 1 January 1970 was a Thursday.
        day = np.where(np.isin(date, np.array(self.holidays, "M8[D]")), _SUNDAY, weekday)
        minute = (clock - date) // np.timedelta64(1, "m")
        month = date.astype("M8[M]").astype(int) % 12 + 1
        return np.argmax([period.covers(minute, day, month) for period in self.periods], axis=0)


def _whole_hour(time: np.datetime64 | pd.Timestamp) -> np.datetime64:
    if isinstance(time, pd.Timestamp):
        time = time.to_datetime64()
    return time.astype("M8[h]")


def is_tariff(path: str | Path) -> bool:
    """Return whether the path's suffix is that of a tariff, and not of a table."""
    return Path(path).suffix.lower() in (".yaml", ".yml")


def read_tariff(path: str | Path) -> Tariff:
    """Read a tariff, and raise a `DataError` that names the file unless it gives a price for every time."""
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
        if len(content) > _LARGEST_BYTES:
            raise DataError("a tariff is at most 1 MB. Give a long list of prices as a table.")
        text, _encoding, _notes = decode(content, TableOptions(), "prices")
        # The base loader keeps every value as text. The others read 17:00 as the number 1020.
        tariff = _parse_tariff(yaml.load(text, yaml.BaseLoader), str(path))
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except (OSError, yaml.YAMLError, RecursionError) as error:
        raise DataError(f"{path}: {error}") from None
    logger.info("Read a tariff of %d periods from %s.", len(tariff.periods), path)
    return tariff


def _parse_tariff(document: Any, source: str) -> Tariff:
    """Return the tariff that a YAML document describes."""
    top = _parse_mapping(document, _KEYS, "the tariff")
    if top.get("format_version", str(FORMAT_VERSION)) != str(FORMAT_VERSION):
        raise DataError(f"format_version is {top['format_version']}, and this release reads {FORMAT_VERSION}.")
    unit = find_unit(top.get("unit", "per kWh"), "price")
    if unit is None:
        raise DataError(f"unit is '{top['unit']}'. Give one such as EUR/kWh, ct/kWh or USD/MWh.")
    entries = top.get("periods") or []
    if not isinstance(entries, list):
        raise DataError("periods must be a list, with a dash before each period.")
    if "price" in top:
        entries = [*entries, {"name": _OTHER_TIMES, "price": top["price"]}]
    periods = [_parse_period(entry, number, top.get("export"), unit.scale) for number, entry in enumerate(entries, 1)]
    _check_coverage(periods)
    try:
        holidays = tuple(dt.date.fromisoformat(text) for text in _parse_list(top.get("holidays", [])))
    except ValueError as error:
        raise DataError(f"holidays must be dates such as 2025-12-25 ({error}).") from None
    return Tariff(
        periods=tuple(periods),
        timezone=top.get("timezone"),
        currency=top.get("currency") or unit.currency,
        holidays=holidays,
        source=source,
    )


def _parse_mapping(node: Any, keys: tuple[str, ...], what: str) -> dict[str, Any]:
    """Return a mapping's filled entries under keys in lower case. Messages call the mapping `what`."""
    if not isinstance(node, dict):
        raise DataError(f"{what} must be a mapping with keys among {', '.join(keys)}.")
    entries = {name.lower(): value for name, value in node.items() if value not in ("", "null", "~")}
    for name, value in entries.items():
        if name not in keys:
            raise DataError(f"{what} has the unknown key '{name}'. The keys are {', '.join(keys)}.")
        if name not in _LIST_KEYS and not isinstance(value, str):
            raise DataError(f"in {what}, {name} must be a single value.")
    return entries


def _parse_period(node: Any, number: int, default_export: str | None, scale: float) -> TariffPeriod:
    """Return the period with this number in the list. `scale` brings its prices to money per kWh."""
    entry = _parse_mapping(node, _PERIOD_KEYS, f"period {number}")
    name = entry.get("name", f"period {number}")
    export = entry.get("export", default_export)
    return TariffPeriod(
        name=name,
        days=parse_ranges(_parse_list(entry.get("days", "all")), DAYS, f"in '{name}', days"),
        months=parse_ranges(_parse_list(entry.get("months", "all")), MONTHS, f"in '{name}', months"),
        price_per_kwh=_parse_number(entry.get("price"), f"in '{name}', price") * scale,
        from_minute=_parse_minute(entry.get("from", "0"), f"in '{name}', from"),
        to_minute=_parse_minute(entry.get("to", "0"), f"in '{name}', to"),
        export_per_kwh=None if export is None else _parse_number(export, f"in '{name}', export") * scale,
    )


def _parse_number(text: str | None, where: str) -> float:
    if text is None or not re.fullmatch(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d)?", text):
        raise DataError(f"{where} must be a number, and is {text or 'missing'}.")
    return float(text.replace(",", "."))


def _parse_minute(text: str, where: str) -> int:
    """Return the minutes after midnight of a time such as `17` or `17:30`. `24:00` gives 0."""
    match = re.fullmatch(r"(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::00)?)?", text)
    if match:
        minute = 60 * int(match["hour"]) + int(match["minute"] or 0)
        if minute <= MINUTES_A_DAY:
            return minute % MINUTES_A_DAY
    raise DataError(f"{where} must be a time such as 17:00, and is {text}.")


def _parse_list(node: Any) -> list[str]:
    """Return the items of a YAML list, or of text with commas, in lower case."""
    items = node if isinstance(node, list) else [node]
    if not all(isinstance(item, str) for item in items):
        raise DataError("days, months and holidays must be plain lists.")
    return [part.strip().lower() for item in items for part in item.split(",")]


def _check_coverage(periods: list[TariffPeriod]) -> None:
    """Raise a `DataError` if a period never sets the price, or if some time has no price."""
    month, day, minute = np.mgrid[1:13, 1:8, :MINUTES_A_DAY].reshape(3, -1)
    unpriced = np.ones(len(minute), bool)
    for period in periods:
        covered = period.covers(minute, day, month)
        if not np.any(covered & unpriced) and period.name != _OTHER_TIMES:
            raise DataError(f"'{period.name}' never applies, because the periods above it come first. Move it up.")
        unpriced &= ~covered
    if unpriced.any():
        first = unpriced.argmax()
        raise DataError(
            f"no period covers {clock_text(minute[first])} on a {calendar.day_name[day[first] - 1]} in "
            f"{calendar.month_name[month[first]]}. Add one, or a price at the top for all other times."
        )


def clock_text(minute: int) -> str:
    """Return minutes after midnight as a time such as `07:30`."""
    return f"{minute // 60:02}:{minute % 60:02}"
