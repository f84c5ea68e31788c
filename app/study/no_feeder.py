"""What `network=none` means for the other settings: which meters there are, and which DSO terms apply."""

from dataclasses import replace

from ...agents.objectives.selection import Objectives
from ...errors import SettingError
from ...network.cases.no_feeder import NO_FEEDER
from ...network.cases.settings import NetworkSettings
from ..config.settings import Settings
from .inputs import InputTables


def check_feeder_settings(settings: Settings) -> None:
    """Refuse what needs a feeder, if there is none. The default terms were not asked for, and are only left out."""
    if settings.network.name != NO_FEEDER:
        return
    defaults = list(Settings().dso.values())
    needy = [f"dso.{name}" for name, term in settings.dso.items() if term.needs_feeder and term not in defaults]
    if needy:
        raise SettingError(
            f"network=none has no feeder, which {' and '.join(needy)} would need. Choose a network, or dso=none. "
            "transformer_ageing can do without one if its substation_kva gives the site's own transformer."
        )
    if settings.load.fit:
        raise SettingError("load.fit=true scales the load to a network's, and network=none has none. Use load.factor.")


def applicable_objectives(settings: Settings) -> Objectives:
    """Return the terms of the three layers, without those that need a feeder if there is none."""
    objectives = settings.objectives
    if settings.network.name != NO_FEEDER:
        return objectives
    check_feeder_settings(settings)
    return replace(objectives, dso=tuple(term for term in objectives.dso if not term.needs_feeder))


def with_logged_meters(settings: Settings, inputs: InputTables) -> tuple[NetworkSettings, InputTables]:
    """Return the network's settings and the inputs. With no feeder, each aggregator that a log names has a meter.

    A log's buses stand in for aggregators only where it names none, since there is no feeder for them to be on.
    """
    network = settings.network
    log = inputs.log
    if network.name != NO_FEEDER or log is None:
        return network, inputs
    for column in (log.aggregator, log.bus):
        names = [] if column is None else sorted(set(column.tolist()) - {""})
        if not names:
            continue
        if column is log.aggregator:
            inputs = replace(inputs, log=replace(log, bus=None))
        if network.aggregators is None:
            network = replace(network, aggregators=names)
        if len(network.aggregators or ()) > 1:
            role = "aggregator" if column is log.aggregator else "bus"
            note = f"Each {role} that {log.source} names has its own meter. fleet.columns.{role}=none makes them one."
            inputs = replace(inputs, notes=(*inputs.notes, note))
        break
    return network, inputs
