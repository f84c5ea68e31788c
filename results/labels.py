"""How figures and their names read, the same in the terminal, the report and the plots."""

import math
import re

import pandas as pd

from .summary import Summary

_UNITS = {
    "per_kwh": "{currency}/kWh",
    "kwh": "kWh",
    "kw": "kW",
    "kvar": "kvar",
    "kva": "kVA",
    "pu": "pu",
    "percent": "%",
    "kg": "kg",
    "c": "°C",
    "years": "years",
    "hours": "h",
    "minutes": "min",
    "seconds": "s",
}
_LABELS = {
    "cost": "Charging cost ({currency})",
    "meter_cost": "Bill at the meter ({currency})",
    "peak_kw": "Peak load (kW)",
    "lowest_voltage_pu": "Lowest AC voltage (pu)",
    "highest_voltage_pu": "Highest AC voltage (pu)",
    "charged_kwh": "Charged, grid side (kWh)",
    "discharged_kwh": "Discharged, grid side (kWh)",
    "unmet_kwh": "Unmet energy (kWh)",
    "hours_outside_limits": "Time outside limits (h)",
    "carbon_kg_per_kwh": "Carbon (kg/kWh)",
}
_LEFT_OUT_IF_SHORT = (
    "hours_outside_limits",
    "peak_to_average",
    "charged_kwh",
    "discharged_kwh",
    "losses_kwh",
    "carbon_kg",
)
_MONEY_WORDS = ("cost", "charge", "payment")
_ACRONYMS = {"ev": "EV", "evs": "EVs", "dso": "DSO", "pv": "PV", "v2g": "V2G", "id": "ID"}


def split_unit(name: str, currency: str) -> tuple[str, str]:
    """Split the name of a figure into words and a unit: `hot_spot_c` gives `Hot spot` and `°C`."""
    suffix = next((suffix for suffix in _UNITS if name.endswith("_" + suffix)), "")
    words = " ".join(_ACRONYMS.get(word, word) for word in name.removesuffix("_" + suffix).split("_"))
    unit = _UNITS.get(suffix, "{currency}" if _is_money(name) else "")
    return _capitalised(words), unit.replace("{currency}", currency)


def label(name: str, currency: str) -> str:
    """Return the heading of a figure, with its unit in brackets."""
    if name in _LABELS:
        return _LABELS[name].replace("{currency}", currency)
    words, unit = split_unit(name, currency)
    return f"{words} ({unit})" if unit else words


def number(name: str, value: float) -> str:
    """Format a value with as many decimals as suit the unit at the end of `name`."""
    if not math.isfinite(value):
        return "n/a"
    decimals = 2
    if name.endswith(("_pu", "_per_kwh")):
        decimals = 4
    elif name.endswith(("_kw", "_kwh", "_percent", "_kg")):
        decimals = 1
    elif 0.00005 <= abs(value) < 1 and not _is_money(name):
        decimals = 4
    return f"{value:z,.{decimals}f}"


def count(amount: int, noun: str) -> str:
    """Return an amount with its noun, which takes an s unless the amount is 1."""
    if amount == 1:
        return f"{amount:,} {noun}"
    return f"{amount:,} {noun}s"


def shorten(text: str, most: int) -> str:
    """Cut text to `most` characters, of which the last is an ellipsis if anything was cut."""
    return text if len(text) <= most else text[: most - 1] + "…"


def without_control_characters(text: str) -> str:
    """Put spaces for control characters, which could drive a terminal and which XML forbids."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def schedule_name(about: Summary) -> str:
    """Return what the schedule is called beside uncoordinated charging."""
    if about.status == "operated":
        return "Operated"
    if about.status == "baseline":
        return (about.algorithm or "baseline").capitalize()
    return "Coordinated"


def headline(about: Summary) -> str:
    """Say in one line which fleet, network and horizon a run had."""
    start = pd.Timestamp(about.start).tz_convert(about.timezone)
    place = f"on {about.network}" if about.has_feeder else "with no feeder"
    return (
        f"{count(about.sessions, 'session')} at {count(about.aggregators, 'aggregator')} {place}, "
        f"{count(about.slots, 'slot')} of {about.step_minutes} min from {start:%Y-%m-%d %H:%M %Z}"
    )


def effort(about: Summary) -> str:
    """Say in one line which objective was reached, and how many iterations and seconds it took."""
    parts = []
    if math.isfinite(about.objective):
        parts.append(f"Objective {about.objective:,.6g}")
    if about.gap is not None:
        parts.append(f"at most {max(100 * about.gap, 1e-4):.2g}% above the optimum")
    work = count(about.iterations, "iteration") if about.iterations else "solved"
    parts.append(f"{work} in {about.solve_seconds:,.2f} s")
    return _capitalised(", ".join(parts))


def comparison_rows(about: Summary, short: bool) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of the table that sets the metrics beside those of uncoordinated charging."""
    before = about.uncoordinated_metrics if about.algorithm != "uncoordinated" else {}
    header = ["", schedule_name(about)]
    if before:
        header += ["Uncoordinated", "Change"]
    rows = []
    for name, value in about.metrics.items():
        unrated = name == "highest_loading_percent" and value == 0 and before.get(name, 0) == 0
        if unrated or (short and name in _LEFT_OUT_IF_SHORT):
            continue
        row = [label(name, about.currency), number(name, value)]
        if name in before:
            row += [number(name, before[name]), _change(name, value, before[name])]
        elif before:
            row += ["", ""]
        rows.append(row)
    return header, rows


def _capitalised(text: str) -> str:
    """Raise the first letter. Unlike `str.capitalize`, this keeps the capitals of an acronym."""
    return text[:1].upper() + text[1:]


def _is_money(name: str) -> bool:
    return name.split("_")[-1] in _MONEY_WORDS and not name.endswith("of_charge")


def _change(name: str, value: float, before: float) -> str:
    """Format a change in percent, or as a difference where a ratio means little. One too small to show is empty."""
    difference = value - before
    if not math.isfinite(difference) or number(name, difference) == number(name, 0):
        return ""
    if name.endswith(("_pu", "_percent", "_c")) or before <= 1e-3 or value < 0:
        sign = "+" if value > before else ""
        return sign + number(name, difference)
    return f"{100 * (value / before - 1):+.1f}%"
