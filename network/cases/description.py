"""Says in plain text how a network was understood."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...notes import labelled
from ..ac_check import check_ac
from ..names import listed
from ..network import Network
from .build import load_network
from .settings import NetworkSettings

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

_ELEMENT_TABLES = {
    "lines": "line",
    "transformers": "trafo",
    "three-winding transformers": "trafo3w",
    "impedances": "impedance",
    "shunts": "shunt",
}


def describe_network(source: str | Path | Network) -> str:
    """Return a few lines on a network, or on the one in a file, and on its state at nominal load.

    Raises:
        DataError: The file cannot be read, or its network cannot be studied.
    """
    network = source if isinstance(source, Network) else load_network(NetworkSettings("file", str(source)))
    net = network.net
    feeder = network.feeder
    loads = network.loads

    buses_by_kv = net.bus.vn_kv.loc[feeder.bus].value_counts().sort_index(ascending=False)
    voltage_levels = listed(f"{count:,} at {kv:g} kV" for kv, count in buses_by_kv.items())
    substations = np.flatnonzero(feeder.parent < 0)
    branches = len(feeder) - len(substations)
    rated = np.isfinite(feeder.upper_rating_kva) | np.isfinite(feeder.lower_rating_kva)
    facts = {
        "Network": f"{network.name}, radial, balanced, {net.f_hz:g} Hz",
        "Buses": f"{len(feeder.bus):,} supplied of {len(net.bus):,}: {voltage_levels}",
        "Substations": listed(
            f"{feeder.node_name[node]} at {np.sqrt(feeder.gain[node]):.4g} pu" for node in substations
        ),
        "Elements": _element_counts(net),
        "Switches": f"{net.switch.closed.sum():,} closed, {(~net.switch.closed).sum():,} open",
        "Limits": f"{feeder.vmin:g} to {feeder.vmax:g} pu; {rated.sum():,} of {branches:,} branches have a rating",
        "Load": (
            f"{loads.peak_kw.sum():,.1f} kW and {loads.kvar_at(1).sum():,.1f} kvar at "
            f"{(loads.peak_kw > 0).sum():,} buses, counted as {loads.homes.sum():,.0f} homes"
        ),
        "Generation": f"{loads.generation_kw.sum():,.1f} kW at {(loads.generation_kw > 0).sum():,} buses",
        "Aggregators": f"{len(network.aggregated):,}, at {listed(loads.name[point] for point in network.aggregated)}",
        "Default fleet": f"{network.fleet_size:,} EVs",
        "At nominal load": _state_at_nominal_load(network),
    }
    lines = [f"{label:<16} {text}" for label, text in facts.items() if text]
    lines += [label + note for label, note in labelled(network.notes)]
    return "\n".join(lines)


def _element_counts(net: "pandapowerNet") -> str:
    """Say how many branches and shunts of each kind the network has, and how many are out of service."""
    counts = []
    for kind, table in _ELEMENT_TABLES.items():
        elements = net[table]
        if not len(elements):
            continue
        text = f"{kind} {len(elements):,}"
        out_of_service = (~elements.in_service).sum()
        if out_of_service:
            text += f" ({out_of_service:,} out of service)"
        counts.append(text)
    return ", ".join(counts)


def _state_at_nominal_load(network: Network) -> str:
    """Say what the AC power flow finds with every load at its nominal peak, and without generation."""
    feeder = network.feeder
    loads = network.loads
    load_kw = loads.peak_kw[:, None]
    check = check_ac(network, loads.bus, load_kw, loads.kvar_at(1)[:, None])
    if not check.flow.solved[0]:
        return "the voltage collapses. Check the units of loads and impedances, or lower network.load_level"
    voltage_pu = np.where(feeder.watched, check.voltage_pu[0], np.inf)
    parts = [f"lowest voltage {check.lowest_pu:.4f} pu at {feeder.node_name[voltage_pu.argmin()]}"]
    if check.highest_loading > 0:
        parts.append(f"highest loading {check.highest_loading:.1%} in {feeder.branch_name[check.loading[0].argmax()]}")
    parts.append(f"losses {check.losses_kw[0]:,.1f} kW")
    if check.violations:
        elements = [violation.element for violation in check.violations]
        parts.append(f"outside the limits at {listed(elements, most=4)}")
    return "; ".join(parts)
