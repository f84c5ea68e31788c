"""What a term is shown of a finished plan or of a day under way, and what it reports. All values are numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Floats
from ...scenario.horizon import Horizon
from ..data import AggregatorData
from .views import DSOData, EVData

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Metered:
    """What the chargers' meters counted, by entry and at the plug.

    Attributes:
        charged_kwh: The energy that went in.
        discharged_kwh: The energy that came out.
        squared_kw2h: The squared power, integrated over the time for which the car was plugged in.
    """

    charged_kwh: Floats
    discharged_kwh: Floats
    squared_kw2h: Floats

    @classmethod
    def of_plan(cls, cars: EVData, power_kw: Floats) -> Metered:
        """Return what the meters count if each car holds its planned power for as long as it is plugged in."""
        energy_kwh = power_kw * cars.step_hours
        charged_kwh = np.maximum(energy_kwh, 0)
        return cls(
            charged_kwh=charged_kwh,
            discharged_kwh=charged_kwh - energy_kwh,
            squared_kw2h=energy_kwh * power_kw / cars.batteries.share,
        )


@dataclass(frozen=True)
class EVOutcome(EVData):
    """Some cars, with their planned net power by entry."""

    power_kw: Floats


@dataclass(frozen=True)
class AggregatorOutcome(AggregatorData):
    """One aggregator's plan. Profiles are by slot.

    Attributes:
        ev_kw: The sum of its cars.
        other_kw: The sum of its other devices and of its terms' `fixed_kw`.
        load_kw: All that passes its meter.
        details: Each device and fixed load as `NAME_kw`, and any reserve as `reserve_up_kw`, `bid_up_kw` and so on.
        terms: Its own terms.
        ev_terms: The terms of its cars, apart from those that are set by group.
    """

    ev_kw: Floats
    other_kw: Floats
    load_kw: Floats
    details: Mapping[str, Floats]
    terms: tuple[Any, ...]
    ev_terms: tuple[Any, ...]


@dataclass(frozen=True)
class DSOOutcome(DSOData):
    """The feeder under a plan, by the exact AC power flow. Arrays are as in `DSOView`, and NaN where it collapses."""

    power_kw: Floats
    reactive_kvar: Floats
    squared_voltage: Floats
    losses_kw: Floats


@dataclass(frozen=True)
class FindingsTable:
    """A table that a term adds to a result.

    Attributes:
        frame: The table.
        compared: The columns that are given for uncoordinated charging too.
        title: With a title, the report shows the table in a section of its own.
        text: That section's text.
    """

    frame: pd.DataFrame
    compared: tuple[str, ...] = ()
    title: str = ""
    text: str = ""


@dataclass(frozen=True)
class Findings:
    """What a term reports of one aggregator, of a batch of cars, or of the DSO.

    Metrics of one name are added up over aggregators and batches. So are the floats of tables whose other columns, such
    as the time, are the same. Any other tables of one name are stacked.

    Attributes:
        metrics: Figures by a name that carries their unit, such as `sold_kwh`.
        tables: Tables by a name in lower_snake_case.
        notes: Sentences for the result's notes. One that is a `WarningNote` is among its warnings too.
        notes_if_zero: By the name of a metric: a note that is given only if that metric's total is zero.
    """

    metrics: Mapping[str, float] = field(default_factory=dict)
    tables: Mapping[str, FindingsTable] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    notes_if_zero: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.notes, str):
            raise TypeError("the notes of Findings are a tuple of sentences, not one string")
        if not all(isinstance(table, FindingsTable) for table in self.tables.values()):
            raise TypeError("each table of Findings must be a FindingsTable")
        if not all(isinstance(value, Real) for value in self.metrics.values()):
            raise TypeError("each metric of Findings must be one number")


@dataclass(frozen=True)
class Past:
    """The part of a committed horizon that is over when a re-plan begins.

    Attributes:
        horizon: The whole committed horizon.
        slot: The first slot of the re-plan.
    """

    horizon: Horizon
    slot: int


@dataclass(frozen=True)
class AggregatorPast(Past):
    """The past of one aggregator.

    Attributes:
        base_kw: Its forecast base load, by slot of the whole horizon.
        peak_kw: Its highest measured load in a slot so far.
        load_kw: Its measured load in each slot before `slot`. It is NaN where nothing was measured.
        term: The term as it was committed, before its profiles were cut to the remaining slots.
    """

    base_kw: Floats
    peak_kw: float
    load_kw: Floats
    term: Any
