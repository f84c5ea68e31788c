"""How figures and their names read, the same in the terminal, the report and the plots."""

import math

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
    "peak_kw": "Peak load (kW)",
    "lowest_voltage_pu": "Lowest AC voltage (pu)",
    "highest_voltage_pu": "Highest AC voltage (pu)",
    "charged_kwh": "Charged, grid side (kWh)",
    "discharged_kwh": "Discharged, grid side (kWh)",
    "unmet_kwh": "Unmet energy (kWh)",
    "hours_outside_limits": "Time outside limits (h)",
    "carbon_kg_per_kwh": "Carbon (kg/kWh)",
}
_MINOR = ("hours_outside_limits", "peak_to_average", "charged_kwh", "discharged_kwh", "losses_kwh", "carbon_kg")
_MONEY = ("cost", "charge", "payment")
_ACRONYMS = {"ev": "EV", "evs": "EVs", "dso": "DSO", "pv": "PV", "v2g": "V2G", "id": "ID"}


def split_unit(name: str, currency: str) -> tuple[str, str]:
    """`hot_spot_c` gives `Hot spot` and `°C`."""
    suffix = next((suffix for suffix in _UNITS if name.endswith("_" + suffix)), "")
    words = " ".join(_ACRONYMS.get(word, word) for word in name.removesuffix("_" + suffix).split("_"))
    unit = _UNITS.get(suffix, "{currency}" if _is_money(name) else "")
    return words[:1].upper() + words[1:], unit.replace("{currency}", currency)


def label(name: str, currency: str) -> str:
    if name in _LABELS:
        return _LABELS[name].replace("{currency}", currency)
    words, unit = split_unit(name, currency)
    return f"{words} ({unit})" if unit else words


def number(name: str, value: float) -> str:
    """With as many decimals as the unit at the end of `name` deserves."""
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
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def subject(about: Summary) -> str:
    """What to call the schedule beside uncoordinated charging."""
    if about.status == "operated":
        return "Operated"
    return (about.algorithm or "baseline").capitalize() if about.status == "baseline" else "Coordinated"


def headline(about: Summary) -> str:
    start = pd.Timestamp(about.start).tz_convert(about.timezone)
    return (
        f"{count(about.sessions, 'session')} at {count(about.aggregators, 'aggregator')} on {about.network}, "
        f"{count(about.slots, 'slot')} of {about.step_minutes} min from {start:%Y-%m-%d %H:%M %Z}"
    )


def effort(about: Summary) -> str:
    """What was reached and what it took."""
    parts = [f"Objective {about.objective:,.6g}"] if math.isfinite(about.objective) else []
    if about.gap is not None:
        parts.append(f"at most {max(100 * about.gap, 1e-4):.2g}% above the optimum")
    steps = f"{count(about.iterations, 'iteration')} in " if about.iterations else "solved in "
    text = ", ".join([*parts, f"{steps}{about.solve_seconds:,.2f} s"])
    return text[:1].upper() + text[1:]


def comparison_rows(about: Summary, short: bool) -> tuple[list[str], list[list[str]]]:
    """The header and rows of the table beside uncoordinated charging."""
    before = about.uncoordinated_metrics if about.algorithm != "uncoordinated" else {}
    rows = []
    for name, value in about.metrics.items():
        unrated = name == "highest_loading_percent" and value == before.get(name, 0) == 0
        if not (unrated or (short and name in _MINOR)):
            row = [label(name, about.currency), number(name, value)]
            if before:
                row += [number(name, before[name]), _change(name, value, before[name])] if name in before else ["", ""]
            rows.append(row)
    return ["", subject(about), *(("Uncoordinated", "Change") if before else ())], rows


def _is_money(name: str) -> bool:
    return name.split("_")[-1] in _MONEY and not name.endswith("of_charge")


def _change(name: str, value: float, before: float) -> str:
    if not math.isfinite(value - before) or number(name, value - before) == number(name, 0):
        return ""
    if name.endswith(("_pu", "_percent", "_c")) or not before > 1e-3 or value < 0:
        return ("+" if value > before else "") + number(name, value - before)
    return f"{100 * (value / before - 1):+.1f}%"
