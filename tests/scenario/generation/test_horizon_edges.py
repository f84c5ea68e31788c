"""Every stay that overlaps a horizon is in it, and a date's cars do not depend on where the horizon starts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus.scenario.checks import check_sessions
from gridchorus.scenario.generation.fleet import FleetSource
from gridchorus.scenario.generation.settings import FleetSettings
from gridchorus.scenario.horizon import Horizon, to_clock
from gridchorus.scenario.readers.session_log import SessionLog
from gridchorus.scenario.scenario import Aggregators

HOUR = np.timedelta64(1, "h")
AGGREGATORS = Aggregators(("north", "south"), np.array([4, 7]), np.array([100.0, 300.0]))
MONDAY = np.datetime64("2024-01-01T00:00", "ns")


def log_of(*stays):
    """Each stay is its arrival in hours after a Monday's midnight, its hours, and its kWh."""
    arrival_hours, hours, energy_kwh = np.array(stays, float).T
    arrival = MONDAY + (3600 * arrival_hours).astype("m8[s]")
    departure = arrival + (3600 * hours).astype("m8[s]")
    return SessionLog(arrival, departure, energy_kwh, np.arange(len(stays)) + 2, timezone="UTC")


def source(kind="file", log=None, size=20, edges="overlap", **more):
    return FleetSource(FleetSettings(kind=kind, **more), AGGREGATORS, size, log=log, edges=edges)


def arrivals_by_day(fleet, start="2024-05-13T00:00", days=7):
    sessions = fleet.on(Horizon.local(start, "UTC", 24 * days)).sessions
    weekday = pd.DatetimeIndex(sessions.uncut_arrival[sessions.uncut_arrival == sessions.arrival]).weekday
    return np.bincount(weekday, minlength=7).tolist()


RANDOM = np.random.default_rng(1)
MIXED_LOG = log_of(*zip(RANDOM.uniform(0, 500, 60), RANDOM.uniform(0.5, 90, 60), RANDOM.uniform(1, 3, 60), strict=True))
OFFICE_LOG = log_of(*[(24 * day + 8, 8, 10) for day in range(12) if day % 7 < 5])


@settings(max_examples=60, derandomize=True)
@given(
    st.sampled_from(["residential", "workplace", "commercial", "apartments", "file"]),
    st.sampled_from(["2024-03-30", "2024-03-31", "2024-04-01", "2024-10-26", "2024-10-27", "2024-10-28"]),
    st.sampled_from([0, 1, 3, 5, 12, 23]),
    st.sampled_from([0.5, 4, 23, 24, 25, 60]),
)
def test_a_horizon_has_just_the_stays_of_a_longer_one_that_overlap_it(kind, date, hour, hours):
    fleet = source(kind, MIXED_LOG if kind == "file" else None, 60, v2g=True, v2g_share=0.5, groups={"taxi": 0.3})
    horizon = Horizon.local(f"{date}T{hour:02d}:00", "Europe/Berlin", hours)
    longer = fleet.on(replace(horizon, start=horizon.start - pd.Timedelta(hours=131), slots=500)).sessions
    start, end = horizon.edges[[0, -1]]
    expected = longer.take((longer.departure > start) & (longer.arrival < end))
    sessions = fleet.on(horizon).sessions

    check_sessions(sessions, 2)
    names = ("uncut_arrival", "uncut_departure", "uncut_target_kwh", "aggregator", "group", "discharge_kw")
    ours, theirs = (sorted(zip(*(getattr(each, name) for name in names), strict=True)) for each in (sessions, expected))
    assert ours == theirs


def test_a_stay_of_several_days_is_there_from_each_day_before():
    fleet = source(log=log_of((18, 72, 36)), size=1, charge_efficiency=1)
    sessions = fleet.on(Horizon.local("2024-05-15T00:00", "UTC")).sessions
    assert ((sessions.departure - sessions.arrival) / HOUR).tolist() == [6, 24, 24, 18]
    assert sessions.target_kwh - sessions.initial_kwh == pytest.approx([3, 12, 12, 9])


def test_a_seller_sells_its_energy_once_over_its_evening_and_its_morning():
    fleet = source(log=log_of((18, 12, 12)), size=1, charge_efficiency=1, v2g=True, seller_share=1)
    sessions = fleet.on(Horizon.local("2024-05-15T00:00", "UTC")).sessions
    assert sessions.initial_kwh - sessions.target_kwh == pytest.approx([6, 6])


def test_the_day_from_noon_keeps_the_cars_that_it_has_under_the_rule_cut():
    day = Horizon.local("2025-07-16T12:00", "Australia/Sydney")
    cut = source("residential", size=200, edges="cut").on(day).sessions
    own = source("residential", size=200).on(day).sessions.take(slice(200))
    assert (own.session_id == cut.session_id).all()
    assert (own.uncut_target_kwh == cut.uncut_target_kwh).all()
    assert ((own.uncut_arrival - cut.uncut_arrival) / HOUR % 24 == 0).all()


@pytest.mark.parametrize("edges", ["overlap", "cut"])
@pytest.mark.parametrize("start", ["2024-05-13T00:00", "2024-05-17T18:00"])
def test_an_office_is_empty_at_weekends(edges, start):
    assert arrivals_by_day(source(log=OFFICE_LOG, edges=edges), start) == [20] * 5 + [0] * 2


def test_weekends_have_their_own_number_and_pattern():
    weekdays = [(24 * day + 8, 8, 10) for day in range(14) if day % 7 < 5]
    weekends = [(24 * day + 11, 2, 5) for day in range(14) if day % 7 >= 5]
    fleet = source(log=log_of(*weekdays, *weekends * 4))
    assert arrivals_by_day(fleet) == [5] * 5 + [20] * 2
    clock = pd.DatetimeIndex(fleet.on(Horizon.local("2024-05-13T00:00", "UTC", 168)).sessions.arrival)
    assert set(zip(clock.weekday >= 5, clock.hour, strict=True)) == {(False, 8), (True, 11)}


def test_the_kind_of_day_is_that_on_the_log_s_own_clock():
    # 20:00 in UTC from Sunday to Thursday is the next morning in Sydney.
    log = log_of(*[(24 * day + 20, 8, 10) for day in range(-1, 11) if (day + 1) % 7 < 5])
    fleet = source(log=replace(log, timezone="Australia/Sydney"))
    sessions = fleet.on(Horizon.local("2024-05-13T00:00", "Europe/Berlin", 168)).sessions
    assert set(pd.DatetimeIndex(to_clock(sessions.arrival, "Europe/Berlin")).weekday) == {0, 1, 2, 3, 4}


@pytest.mark.parametrize(
    ("days", "split", "counts"),
    [
        ([5, 5, 6, 12, 13], True, [0] * 5 + [20] * 2),
        ([0, 1, 2, 3, 4], True, [20] * 7),
        ([5, 5, 5, 6, 6], True, [20] * 7),
        ([0, 100], True, [20] * 7),
        ([4, 4, 4, 7, 7], True, [20] * 5 + [0] * 2),
        ([4, 4, 4, 7, 7], False, [20] * 7),
    ],
)
def test_a_kind_of_day_is_empty_only_if_the_log_shows_it(days, split, counts):
    log = log_of(*[(24 * day + 8, 8, 10) for day in days])
    assert arrivals_by_day(source(log=log, split_weekends=split)) == counts


def test_a_part_of_a_log_keeps_the_week_of_the_whole():
    assert arrivals_by_day(replace(source(log=OFFICE_LOG), part=np.arange(5))) == [20] * 5 + [0] * 2
