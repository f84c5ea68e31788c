"""Generated, resampled and replayed fleets, and the checks of sessions. The rule of the edges is `cut`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus.errors import DataError
from gridchorus.scenario.checks import check_sessions
from gridchorus.scenario.generation.apportionment import apportion
from gridchorus.scenario.generation.fleet import FleetSource
from gridchorus.scenario.generation.settings import FleetSettings
from gridchorus.scenario.horizon import Horizon, to_clock
from gridchorus.scenario.readers.session_log import read_session_log
from gridchorus.scenario.scenario import Aggregators

HOUR = np.timedelta64(1, "h")
AGGREGATORS = Aggregators(("north", "south"), np.array([4, 7]), np.array([100.0, 300.0]))
DAY = Horizon.local("2024-05-14T12:00", "Europe/Berlin")


def generated(horizon=DAY, size=400, seed=0, **more):
    return FleetSource(FleetSettings(**more), AGGREGATORS, size, seed, edges="cut").on(horizon)


@pytest.fixture
def logged(tmp_path):
    def fleet(text, horizon=DAY, count=10, **more):
        (tmp_path / "log.csv").write_text(text)
        chosen = FleetSettings(kind="file", **{"timezone": "Europe/Berlin", "mode": "replay", **more})
        log = read_session_log(tmp_path / "log.csv", chosen)
        return FleetSource(settings=chosen, aggregators=AGGREGATORS, size=count, log=log, edges="cut").on(horizon)

    return fleet


def clock_hours(times, zone="Europe/Berlin"):
    clock = to_clock(times, zone)
    return (clock - clock.astype("M8[D]")) / HOUR


def test_the_residential_fleet_is_the_thesis_s():
    week = generated(Horizon.local("2024-05-14T05:30", "Europe/Berlin", 24 * 7), 3000).sessions
    middle = week.take(slice(6000, 15000))
    arrival = (clock_hours(middle.arrival) - 5.5) % 24 + 5.5
    assert (arrival.mean(), arrival.std()) == pytest.approx((17.5, 3.4), abs=0.1)
    assert np.median(clock_hours(middle.departure)) == pytest.approx(8.9, abs=0.15)
    assert middle.initial_kwh.mean() == pytest.approx(0.3 * 25.5, rel=0.01)
    assert middle.target_kwh.mean() == pytest.approx(0.8 * 25.5, rel=0.01)
    assert {*middle.charge_kw, *middle.discharge_kw} == {4.0}


@settings(max_examples=40)
@given(
    st.sampled_from(["residential", "workplace", "commercial"]),
    st.sampled_from(["2024-03-30", "2024-03-31", "2024-10-26", "2024-10-27", "2024-12-31"]),
    st.sampled_from([0, 5, 12, 23]),
    st.sampled_from([1, 23, 24, 25, 60]),
    st.integers(0, 99),
)
def test_generated_sessions_are_valid_inside_the_horizon_and_reachable(kind, date, hour, hours, seed):
    horizon = Horizon.local(f"{date}T{hour:02d}:00", "Europe/Berlin", hours)
    sessions = generated(horizon, 50, seed, kind=kind, unreachable="refuse").sessions
    check_sessions(sessions, 2)
    assert (sessions.arrival >= horizon.edges[0]).all() and (sessions.departure <= horizon.edges[-1]).all()
    if hours == 24:
        assert len(sessions) == 50


def test_a_day_has_the_same_cars_in_a_longer_horizon():
    second = generated(DAY.later(1)).sessions
    both = generated(replace(DAY, slots=96)).sessions.take(slice(400, None))
    inside = second.arrival > DAY.later(1).edges[0]
    assert (second.arrival[inside] == both.arrival[inside]).all()
    assert (second.arrival != generated(DAY.later(1), seed=1).sessions.arrival).mean() > 0.9


def test_shares_of_aggregators_groups_and_v2g_are_met():
    sessions = generated(groups={"taxi": 0.25}, v2g_share=0.5).sessions
    assert np.bincount(sessions.aggregator).tolist() == [100, 300]
    assert pd.Series(sessions.group).value_counts().to_dict() == {"residential": 300, "taxi": 100}
    assert (sessions.discharge_kw > 0).sum() == 200
    assert not generated(v2g=False).sessions.discharge_kw.any()


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=20), st.integers(0, 500))
def test_apportioning_is_within_one_of_each_share(weights, count):
    weights = np.array([*weights, 1.0])
    counts = np.bincount(apportion(weights, count), minlength=len(weights))
    assert counts.sum() == count and (np.abs(counts - count * weights / weights.sum()) <= 1 + 1e-9).all()


def test_a_replayed_stay_is_cut_at_both_edges_with_its_share_of_energy(logged):
    fleet = logged(
        "arrival,departure,energy_kwh\n"
        "2024-05-14 09:00,2024-05-14 13:00,8\n"
        "2024-05-14 22:00,2024-05-15 06:00,20\n"
        "2024-05-13 12:00,2024-05-16 12:00,30\n"
        "2024-05-15 12:00,2024-05-15 14:00,5\n",
        charge_efficiency=0.9,
    )
    sessions = fleet.sessions
    assert sorted((sessions.target_kwh - sessions.initial_kwh) / 0.9) == pytest.approx([2, 10, 20])
    assert sorted((sessions.departure - sessions.arrival) / HOUR) == [1, 8, 24]
    assert any("2 of 3 stays are cut" in note for note in fleet.notes)


def test_resampling_keeps_the_local_time_of_day_in_another_zone(logged):
    text = "arrival,departure,energy_kwh\n2020-01-10 18:15,2020-01-11 07:00,9\n2020-07-10 18:15,2020-07-11 07:00,9\n"
    sessions = logged(text, Horizon.local("2013-05-15T12:00", "Australia/Sydney"), mode="resample").sessions
    assert len(sessions) == 10
    assert set(clock_hours(sessions.arrival, "Australia/Sydney")) == {18.25}
    assert set(clock_hours(sessions.departure, "Australia/Sydney")) == {7}


def test_a_log_s_own_columns_come_before_the_defaults(logged):
    sessions = logged(
        "arrival,departure,energy_kwh,aggregator,battery_kwh,arrival_soc,charge_kw,v2g\n"
        "2024-05-14 18:00,2024-05-15 06:00,10,south,40,0.25,11,true\n"
        "2024-05-14 19:00,2024-05-15 06:00,10,north,,,,false\n"
    ).sessions
    assert sessions.aggregator.tolist() == [1, 0]
    assert sessions.max_kwh.tolist() == [40, 60]
    assert sessions.initial_kwh == pytest.approx([10, 54 - 9.3])
    assert (sessions.charge_kw.tolist(), sessions.discharge_kw.tolist()) == ([11, 7.4], [11, 0])


def test_energy_beyond_the_defaults_raises_them_but_not_a_given_rating(logged):
    text = "arrival,departure,energy_kwh\n2024-05-14 18:00,2024-05-14 23:00,80\n"
    sessions = logged(text, unreachable="refuse").sessions
    assert (sessions.charge_kw[0], sessions.target_kwh[0] - sessions.initial_kwh[0]) == pytest.approx((22, 80 * 0.93))
    assert logged(text, charge_kw=11).sessions.charge_kw[0] == 11
    with pytest.raises(DataError, match=r"cannot reach the target before departure, by 23\.\d kWh"):
        logged(text, charge_kw=11, unreachable="refuse")


def test_the_plan_can_know_the_declared_departure_only(logged):
    text = "arrival,departure,declared_departure,energy_kwh\n2024-05-14 18:00,2024-05-15 05:00,2024-05-15 07:00,9\n"
    for mode in ("replay", "resample"):
        fleet = logged(text, departure="declared", mode=mode)
        assert (clock_hours(fleet.sessions.departure)[0], clock_hours(fleet.actual_departure)[0]) == (7, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arrival,departure,energy_kwh,bus\n2024-05-14 18:00,2024-05-15 06:00,9,west\n", "row 2: .* bus west"),
        (
            "arrival,departure,energy_kwh\n2020-05-14 18:00,2020-05-15 06:00,9\n",
            "no session in the horizon.*2020-05-14",
        ),
    ],
)
def test_a_log_that_does_not_fit_is_refused(logged, text, message):
    with pytest.raises(DataError, match=message):
        logged(text)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("departure", np.datetime64("2000-01-01"), "departure is not after arrival"),
        ("arrival", np.datetime64("NaT"), "arrival is missing"),
        ("charge_kw", np.nan, "charge_kw is negative or not a number"),
        ("charge_efficiency", 93, "an efficiency"),
        ("aggregator", 2, "there is no such aggregator"),
        ("min_kwh", 99, "min_kwh is above"),
        ("target_kwh", 99, "target_kwh is above"),
    ],
)
def test_a_bad_session_is_named(field, value, message):
    sessions = generated(size=9).sessions
    getattr(sessions, field)[7] = value
    with pytest.raises(DataError, match=f"Session 7: {message}"):
        check_sessions(sessions, 2)
