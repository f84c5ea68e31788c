"""Figures of merit. Each takes `Result.sessions` or `Result.slots`, or any selection of their rows.

A figure of the network is NaN if the voltage collapses in any slot, since no power flow exists there.
"""

import numpy as np
import pandas as pd

from ..network.limits import LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU


def cost(sessions: pd.DataFrame) -> float:
    """Return what the EVs pay at the import price, less what they earn at the export price."""
    return _total(sessions, "cost")


def unmet_kwh(sessions: pd.DataFrame) -> float:
    """Return the stored energy by which cars leave short of their targets."""
    return _total(sessions, "shortfall_kwh")


def peak_kw(slots: pd.DataFrame) -> float:
    """Return the peak of all load on the feeder, net of generation and without losses."""
    return float(np.max(slots["load_kw"].to_numpy()))


def peak_to_average(slots: pd.DataFrame) -> float:
    """Return the peak load over the mean load, or NaN on a feeder that exports on balance."""
    mean = _total(slots, "load_kw") / len(slots)
    return peak_kw(slots) / mean if mean > 0 else np.nan


def lowest_voltage_pu(slots: pd.DataFrame) -> float:
    return float(np.min(slots["lowest_voltage_pu"].to_numpy()))


def highest_voltage_pu(slots: pd.DataFrame) -> float:
    return float(np.max(slots["highest_voltage_pu"].to_numpy()))


def highest_loading_percent(slots: pd.DataFrame) -> float:
    return float(np.max(slots["highest_loading_percent"].to_numpy()))


def losses_kwh(slots: pd.DataFrame, step_hours: float) -> float:
    return _total(slots, "losses_kw") * step_hours


def carbon_kg(slots: pd.DataFrame, step_hours: float) -> float:
    """Return the emissions of the EVs' net consumption."""
    return float((slots["ev_kw"] * slots["carbon_kg_per_kwh"]).to_numpy().sum()) * step_hours


def hours_outside_limits(slots: pd.DataFrame, step_hours: float, vmin: float, vmax: float) -> float:
    """Return the time in which any voltage or rating is broken, or the voltage collapses."""
    within = (
        (slots["lowest_voltage_pu"] >= vmin - VOLTAGE_TOLERANCE_PU)
        & (slots["highest_voltage_pu"] <= vmax + VOLTAGE_TOLERANCE_PU)
        & (slots["highest_loading_percent"] <= 100 * (1 + LOADING_TOLERANCE))
    )
    return np.count_nonzero(~within) * step_hours


def measure(
    sessions: pd.DataFrame, slots: pd.DataFrame, step_hours: float, vmin: float, vmax: float
) -> dict[str, float]:
    """Return every figure, by the name it has in `Result.metrics`."""
    figures = {
        "cost": cost(sessions),
        "peak_kw": peak_kw(slots),
        "lowest_voltage_pu": lowest_voltage_pu(slots),
        "highest_voltage_pu": highest_voltage_pu(slots),
        "highest_loading_percent": highest_loading_percent(slots),
        "unmet_kwh": unmet_kwh(sessions),
        "hours_outside_limits": hours_outside_limits(slots, step_hours, vmin, vmax),
        "peak_to_average": peak_to_average(slots),
        "charged_kwh": _total(sessions, "charged_kwh"),
        "discharged_kwh": _total(sessions, "discharged_kwh"),
        "losses_kwh": losses_kwh(slots, step_hours),
    }
    if "carbon_kg_per_kwh" in slots:
        figures["carbon_kg"] = carbon_kg(slots, step_hours)
    return {name: float(value) for name, value in figures.items()}


def _total(table: pd.DataFrame, column: str) -> float:
    """Sum a column. Unlike the sum of pandas, this one is NaN if any value is."""
    return float(table[column].to_numpy().sum())
