"""Builds a network that is ready for a study, from its settings."""

import logging
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Ints
from ...errors import DataError, InputError, SettingError
from ...notes import WarningNote
from ..feeder import Feeder
from ..io.load_points import load_points, nominal_power
from ..io.preparation import passive_copy, scale_capacity
from ..io.read import read_net
from ..io.tables import from_tables
from ..io.to_feeder import to_feeder
from ..io.validation import validate
from ..names import bus_names, listed, listed_rows
from ..network import LoadPoints, Network
from .catalog import NAMED_CASES, NetworkCase, simbench_case
from .hosting_capacity import hosting_capacity
from .no_feeder import NO_FEEDER, without_feeder
from .settings import NETWORK_NAMES, NetworkSettings, check_ranges
from .simbench_profiles import profile_mixes

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

logger = logging.getLogger(__name__)

_USUAL_LIMITS_PU = {"vmin": 0.9, "vmax": 1.1}
_LIMIT_COLUMNS = {"vmin": "min_vm_pu", "vmax": "max_vm_pu"}


class _VoltageLimits(NamedTuple):
    """The voltage limits of a study in pu, with a note if they had to be assumed."""

    vmin: float
    vmax: float
    notes: list[str]


def load_network(
    settings: NetworkSettings | None = None, scale: float = 1.0, net: "pandapowerNet | None" = None
) -> Network:
    """Return a network that is ready for a study.

    Args:
        settings: Which named network or file to load, and how to set up its study. The default is `ieee13`.
        scale: Multiplies the homes, the EVs and the feeder's capacity alike, so voltages and loadings stay the same.
        net: A pandapower network to use in place of the one that the settings name. It is left unchanged.

    Raises:
        SettingError: A setting is out of range, or names a network or a bus that does not exist.
        DataError: The network cannot be read, is not radial, or has elements that cannot be studied.
    """
    settings = settings or NetworkSettings()
    check_ranges(settings, scale)
    if net is None and settings.name == NO_FEEDER and not settings.path:
        network = without_feeder(settings.aggregators, scale, settings.load_level or 1.0, settings.home_kw)
        return replace(network, notes=_idle_key_notes(settings))
    if net is None:
        name, case = _chosen_case(settings)
        origin = settings.path or name
    else:
        copy, notes = from_tables(net)
        name = copy.name or "network"
        case = NetworkCase(net=copy, notes=notes)
        origin = name
    try:
        network = _build(name, case, settings, scale)
    except InputError as error:
        raise type(error)(f"{origin}: {error}") from error
    logger.info("Loaded network %s: %d nodes, %d aggregators", origin, len(network.feeder), len(network.aggregated))
    return network


def _idle_key_notes(settings: NetworkSettings) -> tuple[str, ...]:
    """Return a warning for each key that is set, though there is no feeder for it to act on."""
    keys = [key for key in ("vmin", "vmax", "generation_level") if getattr(settings, key) is not None]
    return tuple(WarningNote(f"network.{key} has no effect with network=none.") for key in keys)


def _chosen_case(settings: NetworkSettings) -> tuple[str, NetworkCase]:
    """Return the name and the case of the network that the settings choose."""
    if settings.name not in NETWORK_NAMES:
        raise SettingError(f"there is no network called {settings.name!r}; choose from {', '.join(NETWORK_NAMES)}")
    if settings.name == "file":
        if not settings.path:
            raise SettingError("network=file needs network.path")
        net, notes = read_net(settings.path)
        return net.name or Path(settings.path).stem, NetworkCase(net=net, notes=notes)
    if settings.path:
        raise SettingError(
            f"network.path is set, but the network is {settings.name}; add network=file to read the file"
        )
    if settings.name == "simbench":
        return settings.code, simbench_case(settings.code)
    return settings.name, NAMED_CASES[settings.name]()


def _build(name: str, case: NetworkCase, settings: NetworkSettings, scale: float) -> Network:
    """Check a case, and derive its feeder, load points, aggregators and default fleet."""
    validate(case.net)
    power, load_notes = nominal_power(case.net, settings.reactive_loads)
    power, level_notes = _at_study_levels(power, name, case, settings)

    net, branch_notes = passive_copy(case.net, peak_mw=float(power.peak_kw.sum()) / 1e3)
    scale_capacity(net, scale)
    limits = _voltage_limits(case, settings)
    feeder = to_feeder(net, limits.vmin, limits.vmax)
    power, supply_notes = _supplied_power(power, case.net, feeder)

    aggregator_names = case.aggregators if settings.aggregators is None else settings.aggregators
    named_buses = _aggregator_buses(net, feeder, aggregator_names)
    loads = load_points(net, power * scale, named_buses, settings.home_kw)
    aggregated = _aggregated_points(loads, named_buses)

    notes = [*case.notes, *load_notes, *branch_notes, *limits.notes, *level_notes, *supply_notes]
    if case.fleet_size and settings.aggregators is None:
        fleet_size = case.fleet_size * scale
    else:
        fleet_size = hosting_capacity(feeder, loads, aggregated, case.evs_per_home)
        homes = loads.homes[aggregated].sum()
        if fleet_size < 0.99 * homes:
            notes.append(
                f"The network has room for about {fleet_size:,.0f} EVs overnight at its aggregators' {homes:,.0f} "
                "homes, which is the default for fleet.size."
            )
    return Network(
        name=name,
        net=net,
        feeder=feeder,
        loads=loads,
        aggregated=aggregated,
        fleet_size=max(1, round(fleet_size)),
        notes=tuple(notes),
        profiles=profile_mixes(case.net, loads) if "profiles" in case.net else None,
    )


def _at_study_levels(
    power: pd.DataFrame, name: str, case: NetworkCase, settings: NetworkSettings
) -> tuple[pd.DataFrame, list[str]]:
    """Return the nominal power at the study's load and generation levels, and notes on those that the case chose."""
    notes = []

    def level(key: str, elements: str) -> float:
        if getattr(settings, key) is not None:
            return getattr(settings, key)
        default = getattr(case, key)
        if default != 1:
            notes.append(
                f"The {elements} of {name} are taken at {default:.0%} of their published size (network.{key})."
            )
        return default

    load_level = level("load_level", "loads")
    generation_level = level("generation_level", "generators")
    levelled = power.assign(
        peak_kw=power.peak_kw * load_level,
        kvar=power.kvar * load_level,
        fixed_load_kvar=power.fixed_load_kvar * load_level,
        generation_kw=power.generation_kw * generation_level,
        fixed_generator_kvar=power.fixed_generator_kvar * generation_level,
    )
    return levelled, notes


def _voltage_limits(case: NetworkCase, settings: NetworkSettings) -> _VoltageLimits:
    """Return the settings' limits, else the case's, else those that most buses state, else the usual ones."""
    buses = case.net.bus.drop(case.net.ext_grid.bus)
    limits_pu = {}
    assumed = []
    for key, column in _LIMIT_COLUMNS.items():
        limit_pu = getattr(settings, key)
        if limit_pu is None:
            limit_pu = getattr(case, key)
        if limit_pu is None:
            stated_pu = buses.reindex(columns=[column])[column].astype(float)
            # pandapower writes 0 and 2 for "no limit".
            stated_pu = stated_pu.loc[(stated_pu > 0) & (stated_pu < 2)]
            limit_pu = float(stated_pu.mode().iloc[0]) if len(stated_pu) else _USUAL_LIMITS_PU[key]
            if stated_pu.nunique() != 1:
                assumed.append(f"network.{key}={limit_pu:g}")
        limits_pu[key] = float(limit_pu)

    vmin = limits_pu["vmin"]
    vmax = limits_pu["vmax"]
    if not vmin < vmax:
        raise SettingError(f"network.vmin ({vmin:g}) must be below network.vmax ({vmax:g})")
    notes = []
    if assumed:
        notes.append(
            f"The buses do not all state the same voltage limits, or state none; all are held to {', '.join(assumed)}."
        )
    return _VoltageLimits(vmin=vmin, vmax=vmax, notes=notes)


def _supplied_power(power: pd.DataFrame, net: "pandapowerNet", feeder: Feeder) -> tuple[pd.DataFrame, list[str]]:
    """Return the nominal power at the feeder's buses, and a note on other buses that are in service or have power."""
    supplied = power.index.isin(feeder.bus)
    left_out = net.bus.in_service & ~net.bus.index.isin(feeder.bus)
    left_out |= net.bus.index.isin(power.index[~supplied])
    notes = []
    if left_out.any():
        notes.append(
            WarningNote(
                f"No external grid supplies {listed_rows(net, 'bus', left_out)}. They are left out, with "
                f"{power.peak_kw[~supplied].sum():,.1f} kW of load."
            )
        )
    return power.loc[supplied], notes


def _aggregator_buses(net: "pandapowerNet", feeder: Feeder, wanted: list[str] | None) -> Ints:
    """Return the indices of the buses that are named for aggregators. There are none if `wanted` is None."""
    if wanted is None:
        return np.zeros(0, np.int64)
    index_of = {name: index for index, name in bus_names(net).items()}
    names = [str(name).strip() for name in wanted]
    if not names or len(set(names)) < len(names):
        raise SettingError("network.aggregators must name at least one bus, and each bus once")
    unknown = [name for name in names if name not in index_of]
    if unknown:
        similar = get_close_matches(unknown[0], index_of, n=5) or index_of
        raise SettingError(
            f"network.aggregators: no bus is called {listed(unknown)}. Its buses include {listed(similar)}"
        )
    unsupplied = [name for name in names if index_of[name] not in feeder.bus]
    if unsupplied:
        raise SettingError(f"network.aggregators: no external grid supplies {listed(unsupplied)}")
    return np.array([index_of[name] for name in names], dtype=np.int64)


def _aggregated_points(loads: LoadPoints, named_buses: Ints) -> Ints:
    """Return the load points that get an aggregator: those at the named buses, or else all that have load."""
    if len(named_buses):
        return np.searchsorted(loads.bus, named_buses)
    with_load = np.flatnonzero(loads.peak_kw > 0)
    if not len(with_load):
        raise DataError("the network has no supplied load to place aggregators at; name buses in network.aggregators")
    return with_load
