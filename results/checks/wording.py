"""Says in words which limits a schedule breaks."""

from typing import Any

import numpy as np
import pandas as pd

from ..labels import count
from .violations import PLANNED, RESERVE_CALLS

_Row = dict[Any, Any]

_PHRASES = {
    "undervoltage": ("is at", "below its limit of {limit:g} pu"),
    "overvoltage": ("is at", "above its limit of {limit:g} pu"),
    "overload": ("is loaded to", "above its rating"),
    "cap": ("draws", "above its connection cap of {limit:g} kW"),
    "hot_spot": ("has a hot spot of", "above its cap of {limit:g} °C"),
    "export_cap": ("feeds in", "above its export cap of {limit:g} kW"),
}
"""For each kind of limit, the words before the value and the words after the excess."""
_NEGATIVE_CAP_PHRASES = {
    "cap": ("feeds in", "short of the {limit:g} kW that it must feed in"),
    "export_cap": ("draws", "short of the {limit:g} kW that it must draw"),
}
"""A cap below zero demands power in the other direction, so its sentence counts power that way."""


def describe(violations: pd.DataFrame, most: int) -> list[str]:
    """Return sentences for `most` rows and a count of the rest. The worst of each kind of limit is chosen first."""
    kind_seen_before = violations.duplicated("kind").to_numpy()
    shown = np.sort(np.argsort(kind_seen_before, kind="stable")[:most])
    sentences = [_sentence(row) for row in violations.iloc[shown].to_dict("records")]
    rest = len(violations) - len(shown)
    if rest:
        verb = "is" if rest == 1 else "are"
        sentences.append(f"{rest:,} more {verb} listed in the table `violations`.")
    return sentences


def _sentence(row: _Row) -> str:
    """Say where, when and by how much a limit is broken, and whether base load alone breaks it."""
    if row["kind"] == "collapse":
        cause = "Base load alone causes it" if row["base_alone"] else "Base load alone does not cause it"
        others = f" (one of {row['slots']} slots)" if row["slots"] > 1 else ""
        return f"The voltage collapses at {_when(row)}{others}: the feeder cannot carry the load. {cause}."
    verb, side = _PHRASES.get(
        row["kind"], (f"has a {row['kind'].replace('_', ' ')} of", "beyond its limit of {limit:g}")
    )
    if row["kind"] in _NEGATIVE_CAP_PHRASES and row["limit"] < 0:
        verb, side = _NEGATIVE_CAP_PHRASES[row["kind"]]
        row = row | {name: 0.0 - row[name] for name in ("value", "limit", "base_value")}
    element = row["element"][:1].upper() + row["element"][1:]
    state = f"{element} {verb} {_amount(row['value'], row['unit'])} at {_when(row)}"
    others = f" (the worst of {row['slots']} slots)" if row["slots"] > 1 else ""
    sentence = f"{state}, {_excess(row)} {side.format(limit=row['limit'])}{others}."
    # A device's own limits have nothing to do with the base load.
    has_base = row["kind"] in _PHRASES or np.isfinite(row["base_value"])
    return f"{sentence} {_base_load_alone(row)}" if has_base else sentence


def _when(row: _Row) -> str:
    time = f"{row['time']:%Y-%m-%d %H:%M %Z}"
    if row["case"] == PLANNED:
        return time
    if row["case"] in RESERVE_CALLS:
        return f"{time} under a {row['case']} of the reserve"
    return f"{time} under the forecast's {row['case']}"


def _amount(value: float, unit: str) -> str:
    if unit == "pu":
        return f"{value:.5f} pu"
    if unit == "%":
        return f"{value:.2f}%"
    return f"{value:,.2f} {unit}".rstrip()


def _excess(row: _Row) -> str:
    """Return the excess with its unit, and with one significant digit where the usual decimals would show zero."""
    text = _amount(row["excess"], row["unit"])
    digits = text.removesuffix(row["unit"]).strip()
    if not digits.strip("0."):
        return f"{row['excess']:.1g} {row['unit']}".rstrip()
    return text


def _base_load_alone(row: _Row) -> str:
    value = f" ({_amount(row['base_value'], row['unit'])})" if np.isfinite(row["base_value"]) else ""
    if row["base_alone"]:
        return f"Base load alone breaks this limit{value}."
    if row["base_slots"]:
        other_slots = count(row["base_slots"], "other slot")
        return f"Base load alone keeps this limit then{value}, but breaks it in {other_slots}."
    return f"Base load alone keeps this limit{value}."
