"""Reads prices and load from the XML documents of ENTSO-E's transparency platform (IEC 62325-451)."""

import datetime as dt
import re
from collections import defaultdict
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ....errors import DataError
from ....notes import WarningNote
from ..options import TableOptions
from ..raw import Declared, RawTable
from ..units import find_unit
from .intervals import OverlapError, Readings, joined, key_for, labelled_as, raw_from_runs
from .memory import check_size
from .meters import in_kw, overriding_unit, some_of
from .safe_xml import closed_elements, text_of

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_FORM = "ENTSO-E XML"
_PRICES = "A44"
_LOAD = "A65"
_OTHER_TYPES = {
    "A11": "flows between areas",
    "A68": "installed capacity",
    "A69": "a forecast of wind and solar generation",
    "A71": "a forecast of generation",
    "A73": "generation",
    "A75": "generation by type",
    "A85": "imbalance prices",
}
_AREAS = ("in_Domain.mRID", "outBiddingZone_Domain.mRID", "out_Domain.mRID", "inBiddingZone_Domain.mRID")
_CONTRACTS = {"": "day-ahead", "A01": "day-ahead", "A07": "intraday"}
_BUSINESS_TYPES = {"A04": "consumption", "A60": "minimum", "A61": "maximum", "A62": "spot"}
_UNITS = {"MAW": "MW", "KWT": "kW", "MWH": "MWh", "KWH": "kWh", "GWH": "GWh"}
_ACTUAL = "A16"
_BLOCKS = "A03"
"""The curve type in which a point holds until the next one, so that equal values are left out."""


class _Period(NamedTuple):
    """The points of one Period element, with all that may tell its series from another."""

    traits: tuple[str, ...]
    resolution: str
    series_id: str
    unit: str
    run: Readings


def is_entsoe(root: str) -> bool:
    """Return whether the name of an outermost element is that of a market document."""
    return root.endswith("_MarketDocument")


def raw_from_entsoe(text: bytes, root: str, options: TableOptions, key: str) -> RawTable:
    """Return the document's one series, or the one that the option `column` or `sheet` names."""
    document, periods = _read_document(text, root, options, key)
    kind = "prices" if text_of(document, "type") == _PRICES else "load"
    key = key_for(key, kind)
    series = _series_by_label(periods)
    label, options = _chosen_label(list(series), options, key)
    own = series[label]
    units = {period.unit for period in own}
    if len(units) > 1:
        raise DataError(f"this is {_FORM}, but its series has several units: {some_of(sorted(units))}.")
    (unit,) = units
    run = _joined(own, label)
    notes = [f"Of its {len(series)} series, '{label}' was read ({key}.column)."] if len(series) > 1 else []

    if kind == "prices":
        declared = Declared(kind=kind, options={"column": options.column})
        return raw_from_runs({f"price ({unit})": run}, _FORM, declared, notes, options, key)
    power_unit = overriding_unit(options, key) or find_unit(unit, "energy")
    if power_unit is None:
        raise DataError(f"this is {_FORM}, but its unit '{unit}' is not known. Set {key}.unit, such as MW.")
    if text_of(document, "process.processType") not in ("", _ACTUAL):
        notes.append(WarningNote("The document holds a forecast of the load, and not measurements."))
    return raw_from_runs(
        {"load (kW)": in_kw(run, power_unit)}, _FORM, Declared(kind=kind, options={}), notes, options, key
    )


def _read_document(text: bytes, root: str, options: TableOptions, key: str) -> tuple["Element", list[_Period]]:
    """Return the outermost element without its series, and their periods."""
    periods: list[_Period] = []
    document_type = None
    intervals = 0
    document = None
    for element in closed_elements(text):
        document = element
        if element.tag == "type" and document_type is None:
            document_type = (element.text or "").strip()
        if element.tag != "TimeSeries" or document_type not in (_PRICES, _LOAD):
            continue
        for period in element.iter("Period"):
            try:
                start, end, step = _span(period)
                # A few points of curve type A03 can stand for any number of intervals.
                intervals += (end - start) // step
                check_size(50 * intervals, options, key)
                periods.append(_period(element, period, np.append(np.arange(start, end - step // 2, step), end)))
            except (ValueError, OverflowError) as error:
                raise DataError(f"this is {_FORM}, but in TimeSeries {text_of(element, 'mRID')}, {error}") from None
        element.clear()
    assert document is not None
    if root.startswith("Acknowledgement"):
        reason = "; ".join(text_of(each, "text") or text_of(each, "code") for each in document.iter("Reason"))
        raise DataError(f"this is ENTSO-E's acknowledgement of a request, with no data. It says: {reason[:400]}")
    if document_type not in (_PRICES, _LOAD):
        holds = _OTHER_TYPES.get(document_type or "", "something else")
        raise DataError(
            f"this is {_FORM}, a {root} of type {document_type}, which holds {holds}. Only prices ({_PRICES}) and "
            f"total load ({_LOAD}) are read."
        )
    if not periods:
        raise DataError(f"this is {_FORM}, but it holds no TimeSeries with a Period.")
    return document, periods


def _span(period: "Element") -> tuple[int, int, int]:
    """Return a period's start, end and resolution in seconds."""
    times = [dt.datetime.fromisoformat(text_of(period, f"timeInterval/{side}")) for side in ("start", "end")]
    start, end = (int(time.replace(tzinfo=time.tzinfo or dt.UTC).timestamp()) for time in times)
    resolution = text_of(period, "resolution")
    parts = re.fullmatch(r"P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?", resolution)
    counts = parts.groups("0") if parts else ()
    step = sum(int(count) * seconds for count, seconds in zip(counts, (86400, 3600, 60, 1), strict=False))
    if not step:
        raise ValueError(f"the resolution '{resolution}' is no fixed number of days, hours or minutes.")
    if end - start <= step // 2:
        raise ValueError(f"a Period is shorter than its resolution of {resolution}.")
    return start, end, step


def _period(series: "Element", period: "Element", edges: np.ndarray) -> _Period:
    """Return a period's value for each of its intervals."""
    curve_type = text_of(series, "curveType")
    if curve_type not in ("", "A01", "A02", _BLOCKS):
        raise ValueError(f"the curve type {curve_type} is not read. A01, A02 and A03 are.")
    points = period.findall("Point")
    index = np.array([int(text_of(point, "position")) - 1 for point in points], np.int64)
    count = len(edges) - 1
    if len(np.unique(index)) < len(index) or ((index < 0) | (index >= count)).any():
        raise ValueError(f"the positions of a Period's points are not distinct numbers from 1 to {count}.")
    values = np.full(count, np.nan)
    values[index] = [float(text_of(point, "price.amount") or text_of(point, "quantity") or "nan") for point in points]
    if curve_type == _BLOCKS:
        latest = np.zeros(count, np.int64)
        latest[index] = index
        values = values[np.maximum.accumulate(latest)]

    measure = text_of(series, "price_Measure_Unit.name") or text_of(series, "quantity_Measure_Unit.name")
    currency = text_of(series, "currency_Unit.name")
    measure = _UNITS.get(measure, measure)
    contract = text_of(series, "contract_MarketAgreement.type")
    business = text_of(series, "businessType")
    traits = (
        next(filter(None, (text_of(series, name) for name in _AREAS)), ""),
        _CONTRACTS.get(contract, contract),
        _BUSINESS_TYPES.get(business, business),
        f"sequence_{text_of(series, 'classificationSequence_AttributeInstanceComponent.position') or 1}",
        currency,
    )
    return _Period(
        traits=traits,
        resolution=text_of(period, "resolution"),
        series_id=f"series_{text_of(series, 'mRID')}",
        unit=f"{currency}/{measure}" if currency else measure,
        run=Readings(start=edges[:-1], end=edges[1:], values=values),
    )


def _joined(periods: list[_Period], label: str) -> Readings:
    return joined([period.run for period in periods], f"the series '{label}'")


def _series_by_label(periods: list[_Period]) -> dict[str, list[_Period]]:
    """Group the periods into series. The resolution tells two apart only where they cover the same time."""
    varying = [len(set(values)) > 1 for values in zip(*(period.traits for period in periods), strict=True)]
    series = defaultdict(list)
    for period in periods:
        # The area is always a part of the label, so that it can be asked for.
        traits = [trait for trait, varies in zip(period.traits[1:], varying[1:], strict=True) if varies]
        series[" ".join([period.traits[0], *traits]).strip()].append(period)
    for trait in ("resolution", "series_id"):
        finer = defaultdict(list)
        for label, own in series.items():
            try:
                _joined(own, label)
            except OverlapError:
                for period in own:
                    finer[f"{label} {getattr(period, trait)}".strip()].append(period)
            else:
                finer[label] = own
        series = finer
    return series


def _chosen_label(labels: list[str], options: TableOptions, key: str) -> tuple[str, TableOptions]:
    """Return the label of the series to read, and the options without the choice that has been made."""
    wanted = options.sheet or options.column
    found = labelled_as(wanted, labels) if wanted else []
    if len(found) == 1:
        return found[0], options if options.sheet else replace(options, column=None)
    if len(labels) == 1:
        return labels[0], options
    raise DataError(
        f"this is {_FORM} with {len(labels)} series, for different areas or products. Choose one with {key}.column, "
        f"by any words that only it has: {some_of([repr(label) for label in labels])}."
    )
