"""From settings to a network that is ready for a study."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Ints
from ...errors import InputError
from ..feeder import Feeder
from ..io.load_points import load_points, nominal_power
from ..io.preparation import passive_copy, strengthen
from ..io.read import read_net
from ..io.tables import from_tables
from ..io.to_feeder import to_feeder
from ..io.validation import validate
from ..names import bus_names, listed, rows
from ..network import LoadPoints, Network
from .catalog import STUDIES, Study, simbench_study
from .simbench_profiles import profile_mixes

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet

NETWORK_NAMES = ("ieee13", "case33bw", "cigre_lv", "mv_oberrhein", "building", "simbench", "file")

_USUAL_LIMITS_PU = (0.9, 1.1)
_NIGHT_SHARE, _NIGHT_KW_PER_EV = 0.45, 1.3
"""A fleet's default size leaves room for this charging power a car, on top of this share of the nominal load."""


@dataclass
class NetworkSettings:
    """Which network to study. `None` stands for the network's own value."""

    name: str = "ieee13"
    """One of `NETWORK_NAMES`."""
    path: str | None = None
    """For `file`: pandapower JSON or Excel, or a MATPOWER case."""
    vmin: float | None = None
    vmax: float | None = None
    code: str = "1-LV-semiurb4--0-sw"
    """For `simbench`: the code of the grid."""
    aggregators: list[str] | None = None
    """Names of the buses that have an aggregator. By default, every bus with load."""
    load_level: float | None = None
    """Nominal peak load, as a multiple of the loads in the network."""
    generation_level: float | None = None
    """Nominal generation, as a multiple of the static generators in the network."""
    home_kw: float = 2.5
    """The nominal peak load that counts as one home."""


def load_network(
    settings: NetworkSettings | None = None, scale: float = 1.0, net: "pandapowerNet | None" = None
) -> Network:
    """A named network, a file, or `net` if it is given, which is left unchanged.

    `scale` multiplies the homes, the EVs and the strength of the feeder alike, so voltages and loadings stay the same.
    """
    settings = settings or NetworkSettings()
    _check(settings, scale)
    if net is None:
        name, study = _study(settings)
    else:
        copy, notes = from_tables(net)
        name, study = copy.name or "network", Study(copy, notes=notes)
    try:
        return _prepare(name, study, settings, scale)
    except InputError as error:
        raise InputError(f"{settings.path if net is None and settings.path else name}: {error}") from error


def _check(settings: NetworkSettings, scale: float) -> None:
    positive = {"scale": scale, "network.home_kw": settings.home_kw, "network.load_level": settings.load_level}
    for key, value in positive.items():
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{key} must be positive, not {value}")
    if settings.generation_level is not None and not 0 <= settings.generation_level < np.inf:
        raise InputError(f"network.generation_level must be zero or more, not {settings.generation_level}")
    for key, value in (("vmin", settings.vmin), ("vmax", settings.vmax)):
        if value is not None and not 0 < value <= 2:
            raise InputError(f"network.{key} is per unit of the nominal voltage, such as 0.95 or 1.05, not {value}")


def _study(settings: NetworkSettings) -> tuple[str, Study]:
    if settings.name not in NETWORK_NAMES:
        raise InputError(f"there is no network called {settings.name!r}; choose from {', '.join(NETWORK_NAMES)}")
    if settings.name == "file":
        if not settings.path:
            raise InputError("network=file needs network.path")
        net, notes = read_net(settings.path)
        return net.name or Path(settings.path).stem, Study(net, notes=notes)
    if settings.path:
        raise InputError(f"network.path is set, but the network is {settings.name}; add network=file to read the file")
    if settings.name == "simbench":
        return settings.code, simbench_study(settings.code)
    return settings.name, STUDIES[settings.name]()


def _prepare(name: str, study: Study, settings: NetworkSettings, scale: float) -> Network:
    source = study.net
    validate(source)
    power, load_notes = nominal_power(source)
    load_level = study.load_level if settings.load_level is None else settings.load_level
    generation_level = study.generation_level if settings.generation_level is None else settings.generation_level
    power = power * [load_level, load_level, generation_level]
    net, wire_notes = passive_copy(source, float(power.peak_kw.sum()) / 1e3)
    strengthen(net, scale)
    vmin, vmax, limit_notes = _limits(study, settings)
    feeder = to_feeder(net, vmin, vmax)
    notes = [*study.notes, *load_notes, *wire_notes, *limit_notes]
    for key, kind, level in (("load_level", "loads", load_level), ("generation_level", "generators", generation_level)):
        if getattr(settings, key) is None and level != 1:
            notes.append(f"The {kind} of {name} are taken at {level:.0%} of their published size (network.{key}).")

    supplied = power.index.isin(feeder.bus)
    if (dark := source.bus.in_service & ~source.bus.index.isin(feeder.bus)).any() or not supplied.all():
        dark |= source.bus.index.isin(power.index[~supplied])
        notes.append(
            f"No external grid supplies {rows(source, 'bus', dark)}. They are left out, with "
            f"{power.peak_kw[~supplied].sum():,.1f} kW of load."
        )
    chosen = _placement(net, feeder, study.aggregators if settings.aggregators is None else settings.aggregators)
    loads = load_points(net, power[supplied] * scale, chosen, settings.home_kw)
    aggregated = np.searchsorted(loads.bus, chosen) if len(chosen) else np.flatnonzero(loads.peak_kw > 0)
    if not len(aggregated):
        raise InputError("the network has no supplied load to place aggregators at; name buses in network.aggregators")
    if study.fleet_size and settings.aggregators is None:
        fleet_size = study.fleet_size * scale
    else:
        fleet_size = _hosted_fleet(feeder, loads, aggregated, study.evs_per_home)
        if fleet_size < 0.99 * (homes := loads.homes[aggregated].sum()):
            notes.append(
                f"The network has room for about {fleet_size:,.0f} EVs overnight at its aggregators' {homes:,.0f} "
                "homes, which is the default for fleet.size."
            )
    profiles = profile_mixes(source, loads) if "profiles" in source else None
    return Network(name, net, feeder, loads, aggregated, max(1, round(fleet_size)), tuple(notes), profiles)


def _limits(study: Study, settings: NetworkSettings) -> tuple[float, float, list[str]]:
    """The settings' limits, else the study's, else those that most buses state, else the usual ones."""
    limits, assumed = [], []
    buses = study.net.bus.drop(study.net.ext_grid.bus)
    for side, (key, column) in enumerate((("vmin", "min_vm_pu"), ("vmax", "max_vm_pu"))):
        value = getattr(settings, key)
        if value is None and study.limits_pu:
            value = study.limits_pu[side]
        if value is None:
            stated = buses.reindex(columns=[column])[column].astype(float)
            # pandapower writes 0 and 2 for "no limit".
            stated = stated.loc[(stated > 0) & (stated < 2)]
            value = float(stated.mode().iloc[0]) if len(stated) else _USUAL_LIMITS_PU[side]
            if stated.nunique() != 1:
                assumed.append(f"network.{key}={value:g}")
        limits.append(float(value))
    if not limits[0] < limits[1]:
        raise InputError(f"network.vmin ({limits[0]:g}) must be below network.vmax ({limits[1]:g})")
    note = f"The buses do not all state the same voltage limits, or state none; all are held to {', '.join(assumed)}."
    return limits[0], limits[1], [note] if assumed else []


def _placement(net: "pandapowerNet", feeder: Feeder, wanted: list[str] | None) -> Ints:
    """The buses that the settings name for aggregators."""
    if wanted is None:
        return np.zeros(0, np.int64)
    index_of = {name: index for index, name in bus_names(net).items()}
    names = [str(name).strip() for name in wanted]
    if not names or len(set(names)) < len(names):
        raise InputError("network.aggregators must name at least one bus, and each bus once")
    if unknown := [name for name in names if name not in index_of]:
        from difflib import get_close_matches

        similar = get_close_matches(unknown[0], index_of, n=5) or index_of
        raise InputError(
            f"network.aggregators: no bus is called {listed(unknown)}. Its buses include {listed(similar)}"
        )
    if dark := [name for name in names if index_of[name] not in feeder.bus]:
        raise InputError(f"network.aggregators: no external grid supplies {listed(dark)}")
    return np.array([index_of[name] for name in names], dtype=np.int64)


def _hosted_fleet(feeder: Feeder, loads: LoadPoints, aggregated: Ints, evs_per_home: float) -> float:
    """`evs_per_home` at each aggregator, or as many as can charge overnight within the limits."""
    # Settings are imported at every start, and should not bring numba with them.
    from ..balanced.power_flow import solve_power_flow

    homes, served = np.zeros(len(loads.bus)), loads.homes[aggregated]
    # An aggregator without load counts as an average one, and there is at least a home for each.
    homes[aggregated] = np.where(served > 0, served, served[served > 0].mean() if served.any() else 1.0)
    homes *= max(1, len(aggregated) / homes.sum())
    shares = evs_per_home * np.linspace(0.02, 1, 50)
    base_kw = np.outer(_NIGHT_SHARE * loads.peak_kw, np.ones(len(shares)))
    flow = solve_power_flow(
        feeder,
        feeder.by_node(loads.bus, base_kw + _NIGHT_KW_PER_EV * np.outer(homes, shares)),
        feeder.by_node(loads.bus, base_kw * loads.kvar_per_kw[:, None]),
    )
    fits = flow.solved & (flow.voltage_pu[:, feeder.limited] >= feeder.vmin).all(1) & (flow.loading <= 1).all(1)
    return homes.sum() * shares[fits].max(initial=shares[0])
