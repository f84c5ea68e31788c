"""Plans of a user's own day: its edges, its weekends, the cars that are plugged in now, and what a log says of them."""

import numpy as np
import pandas as pd
import pytest
import yaml
from pages import skip_reports

import gridchorus as gc
from gridchorus.app.study import horizon
from gridchorus.app.study.inputs import read_inputs
from gridchorus.errors import DataError, SettingError
from gridchorus.scenario.generation.fleet import FleetSource
from gridchorus.scenario.scenario import Aggregators

MIDNIGHT = pd.Timestamp("2025-03-03", tz="UTC")
QUICK = {"forecast": "perfect", "horizon.step_minutes": 60, "ev": "cost", "aggregator": "none", "dso": "none"}
OWN_LOG = QUICK | {
    "horizon.start": "2025-03-03T00:00",
    "horizon.timezone": "UTC",
    "horizon.hours": 8,
    "fleet.mode": "replay",
    "fleet.timezone": "UTC",
    "fleet.charge_efficiency": 1,
    "fleet.discharge_efficiency": 1,
}
NOW = OWN_LOG | {"fleet.mode": "now"}


def at(hours):
    return MIDNIGHT + pd.to_timedelta(hours, unit="h")


def log(arrival, departure, energy_kwh=None, **columns):
    given = {"arrival": arrival and at(arrival), "departure": at(departure), "energy_kwh": energy_kwh, **columns}
    return pd.DataFrame({"charge_kw": 10} | {name: values for name, values in given.items() if values is not None})


def sessions_of(fleet, keys=OWN_LOG, **more):
    """The sessions of a study, without its network and load."""
    settings = gc.Settings().replace(keys | {f"fleet.{name}": value for name, value in more.items()}, fleet=fleet)
    aggregators = Aggregators(("north", "south"), np.array([4, 7]), np.array([1.0, 1.0]))
    source = FleetSource(settings.fleet, aggregators, size=4, log=read_inputs(settings).log)
    return source.on(horizon.requested_horizon(settings)).sessions


@pytest.fixture(autouse=True)
def no_reports(monkeypatch):
    skip_reports(monkeypatch)


CROSSING = log([-1, 6, -20], [3, 16, 4], [24, 30, 48])


@pytest.mark.parametrize(
    ("keys", "load_kw"),
    [
        ({"coordination": "uncoordinated"}, [10, 4, 0, 0, 0, 0, 10, 10]),
        ({"coordination": "constant"}, [8, 8, 8, 2, 0, 0, 3, 3]),
        ({"coordination": "uncoordinated", "horizon.edges": "cut"}, [18, 8, 0, 0, 0, 0, 6, 0]),
    ],
)
def test_baselines_charge_from_the_real_arrival(keys, load_kw):
    result = gc.plan(OWN_LOG | keys, fleet=CROSSING)
    assert result.slots.ev_kw.tolist() == pytest.approx(load_kw)
    assert result.metrics["unmet_kwh"] == pytest.approx(0, abs=1e-9)


def test_a_plan_owes_a_share_and_is_set_beside_the_real_baseline():
    result = gc.plan(OWN_LOG, fleet=CROSSING)
    sessions = result.sessions
    assert sessions.charged_kwh.tolist() == pytest.approx([18, 6, 8], abs=1e-3)
    assert (sessions.uncut_target_kwh - sessions.uncut_initial_kwh).tolist() == pytest.approx([24, 30, 48])
    assert sessions.uncut_arrival.tolist() == CROSSING.arrival.tolist()
    assert result.slots.uncoordinated_ev_kw.tolist() == pytest.approx([10, 4, 0, 0, 0, 0, 10, 10])
    assert sessions.uncoordinated_shortfall_kwh.max() < 1e-9
    assert any("due 34.0 kWh where a plan owes 32.0" in note for note in result.notes)


def test_power_that_falls_near_full_leaves_no_uncoordinated_car_short_at_an_edge():
    keys = OWN_LOG | {"fleet.taper_soc": 0.5, "coordination": "uncoordinated"}
    fleet = log([-2, 5], [7, 16], 35)
    day = gc.plan(keys, fleet=fleet)
    longer = gc.plan(keys | {"horizon.start": "2025-03-02T20:00", "horizon.hours": 24}, fleet=fleet)
    assert day.metrics["unmet_kwh"] == pytest.approx(0, abs=1e-9)
    assert day.slots.ev_kw.to_numpy() == pytest.approx(longer.slots.ev_kw[4:12].to_numpy(), abs=0.5)


def test_the_uncoordinated_policy_charges_from_the_real_arrival():
    keys = {"operation.policy": "uncoordinated", "operation.step_seconds": 3600, "operation.reaction_seconds": 0}
    result = gc.operate(OWN_LOG | keys, fleet=CROSSING)
    assert result.slots.ev_kw.tolist() == pytest.approx([10, 4, 0, 0, 0, 0, 10, 10], abs=1e-6)


@pytest.mark.parametrize(("kind", "hour"), [("residential", 0), ("apartments", 20), ("workplace", 11)])
def test_a_day_has_the_load_of_the_same_day_in_a_longer_horizon(kind, hour):
    keys = QUICK | {"fleet": kind, "coordination": "constant"}
    day = gc.plan(keys | {"horizon.start": f"2025-10-05T{hour:02d}:00"}).slots.set_index("time")
    longer = gc.plan(keys | {"horizon.start": "2025-10-03T07:00", "horizon.hours": 96}).slots.set_index("time")
    for column in ("ev_kw", "uncoordinated_ev_kw"):
        assert day[column].to_numpy() == pytest.approx(longer.loc[day.index, column].to_numpy(), abs=1e-6)


def test_the_default_day_of_a_weekend_log_is_a_saturday_and_a_weekday_is_empty():
    hours = [24 * day + 13 for day in (5, 5, 6, 12, 13)]
    fleet = log(hours, [hour + 3 for hour in hours], 10)
    keys = QUICK | {"fleet.size": 4, "fleet.timezone": "UTC"}
    scenario = gc.study(keys, fleet=fleet).scenario
    assert (scenario.horizon.times[0].day_name(), len(scenario.sessions)) == ("Saturday", 4)
    empty = gc.plan(keys | {"horizon.start": "2025-07-16T12:00"}, fleet=fleet)
    assert empty.ok and empty.sessions.empty and "no cars at such a time" in empty.warnings[0]


def test_cars_that_are_here_get_all_that_they_want_and_those_gone_are_named():
    names = ["here", "unknown", "later", "stays", "gone", "tomorrow"]
    fleet = log([-22, np.nan, 2, -5, -9, 9], [5, 4, 6, 16, 0, 12], [25, 8, 12, 20, 5, 5], session_id=names)
    result = gc.plan(NOW, fleet=fleet)
    charged_kwh = dict(zip(result.sessions.session_id, result.sessions.charged_kwh, strict=True))
    assert charged_kwh == pytest.approx({"here": 25, "unknown": 8, "later": 12, "stays": 10}, abs=1e-3)
    assert any(note.startswith("Session gone:") for note in result.warnings)
    assert any(note.startswith("Session tomorrow:") for note in result.notes)
    with pytest.raises(DataError, match="no car that is plugged in at 2025-03-04 00:00"):
        gc.study(NOW | {"horizon.start": "2025-03-04T00:00"}, fleet=fleet)


def test_now_is_pinned_and_nothing_is_planned_before_it(monkeypatch, tmp_path):
    log(None, [3], 40, session_id="van").to_csv(tmp_path / "cars.csv", index=False)
    monkeypatch.setattr(horizon, "_present", lambda: at(1.755))
    result = gc.plan(NOW | {"horizon.start": "now"}, fleet=tmp_path / "cars.csv", out=tmp_path / "run")
    assert result.slots.time[0] == at(1)
    assert result.slots.ev_kw[:3].tolist() == pytest.approx([2.5, 10, 0], abs=1e-4)
    stored = yaml.safe_load((tmp_path / "run/config.yaml").read_text())["horizon"]
    assert (stored["start"], stored["now"]) == ("2025-03-03T01:00+00:00", "2025-03-03T01:45+00:00")

    monkeypatch.setattr(horizon, "_present", lambda: at(2.5))
    assert gc.study(tmp_path / "run").scenario.sessions.arrival[0] == at(1.75).to_datetime64()
    again = gc.study(tmp_path / "run", **{"horizon.start": "now"})
    assert again.scenario.sessions.arrival[0] == at(2.5).to_datetime64()


def test_now_in_the_hour_that_the_clock_repeats(monkeypatch):
    monkeypatch.setattr(horizon, "_present", lambda: pd.Timestamp("2025-10-26T01:40Z"))
    settings = gc.Settings().replace({"horizon.start": "now", "horizon.timezone": "Europe/Berlin"})
    assert horizon.pinned_to_clock(settings).horizon.start == "2025-10-26T02:30+01:00"


def test_the_cars_that_are_plugged_in_can_be_operated():
    keys = {"operation.step_seconds": 1800, "operation.departure_error_minutes": 0}
    result = gc.operate(NOW | keys, fleet=log([-22, 2], [5, 7], [25, 12]))
    assert result.sessions.charged_kwh.tolist() == pytest.approx([25, 12], abs=0.01)


@pytest.mark.parametrize(
    ("columns", "initial_kwh", "target_kwh"),
    [
        ({"energy_kwh": 20, "stored_kwh": 12}, 12, 30),
        ({"energy_kwh": 0, "stored_kwh": 0}, 0, 0),
        ({"kwh_requested": 30, "kwh_delivered": 10, "stored_kwh": 12}, 12, 30),
        ({"kwh_requested": 30, "kwh_delivered": 5, "kwh_remaining": 10, "stored_kwh": 12}, 12, 21),
        ({"stored_kwh": 70, "target_kwh": 90}, 70, 90),
        ({"stored_kwh": 12, "battery_kwh": 50, "target_soc": 0.8}, 12, 40),
        ({"soc": 30, "battery_kwh": 50, "target_soc": 80}, 15, 40),
    ],
)
def test_a_battery_s_state_is_read_without_an_arrival(columns, initial_kwh, target_kwh):
    sessions = sessions_of(log(None, [6], **columns), NOW, charge_efficiency=0.9)
    assert (sessions.initial_kwh[0], sessions.target_kwh[0]) == pytest.approx((initial_kwh, target_kwh))


def test_a_log_without_arrivals_is_for_the_mode_now(tmp_path, cli):
    log(None, [6, 7], 10, session_id=["a", "b"]).to_csv(tmp_path / "cars.csv", index=False)
    with pytest.raises(DataError, match=r"set fleet\.mode=now"):
        sessions_of(tmp_path / "cars.csv")
    with pytest.raises(SettingError, match=r"fleet\.mode=now needs a log"):
        gc.study(NOW)
    status, out, _ = cli("inspect", str(tmp_path / "cars.csv"))
    assert status == 0 and "fleet.mode=now" in out


def test_a_v2g_car_that_needs_nothing_trades():
    prices = pd.DataFrame({"price_per_kwh": [0.2, 0.6, 0.1] + [0.2] * 5}, at(np.arange(8)))
    fleet = log([1, 1], [3, 3], [0, 0], v2g=[True, False])
    result = gc.plan(OWN_LOG, fleet=fleet, prices=prices)
    assert (len(result.sessions), result.metrics["cost"]) == (1, pytest.approx(-5, abs=2e-3))


@pytest.mark.parametrize(
    ("columns", "keys", "gains_kwh"),
    [
        ({"energy_kwh": [5, 0]}, {}, [5]),
        ({"energy_kwh": [5, 0]}, {"v2g": True}, [5, 0]),
        ({"energy_kwh": [5, 0]}, {"v2g": True, "reader_version": 1}, [5]),
        ({"energy_kwh": [5, 0]}, {"above_target": True}, [5, 0]),
        ({"energy_kwh": [5, 0], "discharge_kw": 7}, {}, [5, 0]),
        ({"energy_kwh": [5, 0], "v2g": True}, {"v2g": False}, [5]),
        ({"energy_kwh": [5, -3]}, {"v2g": True}, [5]),
        ({"energy_kwh": [5, -3], "v2g": True}, {}, [5, -3]),
        ({"battery_kwh": 50, "arrival_soc": [0.5, 0.8], "departure_soc": 0.6}, {"v2g": True}, [5, -10]),
        ({"stored_kwh": [5, 7]}, {}, [5, 7]),
    ],
)
def test_a_row_without_energy_is_a_session_if_its_car_has_work(columns, keys, gains_kwh):
    sessions = sessions_of(log([1, 2], [5, 6], **columns), **keys)
    assert sessions.target_kwh - sessions.initial_kwh == pytest.approx(gains_kwh)


@pytest.mark.parametrize(("arrival", "departure"), [(0, 7), (-6, 24), (0, 24)])
@pytest.mark.parametrize("form", ["frame", "naive", "csv", "parquet", "xlsx"])
def test_all_cars_may_come_or_go_at_midnight(tmp_path, arrival, departure, form):
    fleet = log([arrival] * 6, [departure] * 6, 10)
    if form != "frame":
        fleet = fleet.assign(**{name: fleet[name].dt.tz_localize(None) for name in ("arrival", "departure")})
    path = tmp_path / f"log.{form}"
    if form == "csv":
        fleet.to_csv(path, index=False, date_format="%Y-%m-%d %H:%M")
    elif form == "parquet":
        fleet.to_parquet(path)
    elif form == "xlsx":
        fleet.to_excel(path, index=False)
    sessions = sessions_of(path if path.exists() else fleet)
    assert list(sessions.uncut_arrival) == [at(arrival).to_datetime64()] * 6
    assert list(sessions.uncut_departure) == [at(departure).to_datetime64()] * 6


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("a,b,kwh", "2025-03-03 00:00,2025-03-03 07:00,5"),
        ("arrival,b,kwh", "2025-03-03 00:00,2025-03-03 07:00,5"),
        ("time,duration_h,kwh", "2025-03-03 00:00,7,5"),
        ("start_day,arrival,departure,kwh", "2025-03-02 00:00,2025-03-03 00:00 +00:00,2025-03-03 07:00,5"),
    ],
)
def test_midnights_count_where_the_stays_need_them(tmp_path, header, row):
    (tmp_path / "log.csv").write_text("\n".join([header, *[row] * 6]))
    sessions = sessions_of(tmp_path / "log.csv")
    assert (sessions.uncut_arrival[0], sessions.uncut_departure[0]) == (at(0).to_datetime64(), at(7).to_datetime64())


def test_labels_reach_the_run_folder_but_not_a_resampled_fleet(tmp_path):
    labels = {"charger": ["A", "B"], "connector": [2, None], "priority": [3, None], "vehicle": ["van 1", None]}
    fleet = log([1, 2], [5, 6], 10, **labels)
    gc.plan(OWN_LOG, fleet=fleet, out=tmp_path / "run")
    stored = pd.read_parquet(tmp_path / "run/sessions.parquet")[list(labels)].to_dict("list")
    assert stored == {"charger": ["A", "B"], "connector": [2, 0], "priority": [3, 1], "vehicle": ["van 1", ""]}
    drawn = sessions_of(fleet, mode="resample")
    assert (drawn.charger, drawn.connector, drawn.vehicle, sorted(drawn.priority)) == (None, None, None, [1, 1, 3, 3])


@pytest.mark.parametrize(
    ("role", "columns", "keys"),
    [
        ("connector", {"connector": ["CCS", "Type 2"]}, {}),
        ("connector", {"connector_id": [48213, 48214]}, {}),
        ("connector", {"connector_id": [1, 2]}, {"columns.charger": "connector_id"}),
        ("vehicle", {"vehicle": ["Nissan Leaf", "Nissan Leaf"]}, {}),
        ("vehicle", {"vehicle": ["a", "a"]}, {"link_stays": False}),
        ("priority", {"priority": ["high", "low"]}, {}),
        ("priority", {"priority": [0, 1]}, {}),
        ("priority", {"priority": [2, 1]}, {"reader_version": 1}),
    ],
)
def test_a_column_that_means_something_else_is_passed_over(role, columns, keys):
    assert getattr(sessions_of(log([1, 5], [3, 7], 10, **columns), **keys), role) is None


def test_a_named_column_that_cannot_have_its_role_is_refused():
    with pytest.raises(DataError, match=r"'rank' does not hold numbers.*fleet\.columns\.priority"):
        sessions_of(log([1], [3], 10, rank="high"), **{"columns.priority": "rank"})


def test_the_stays_of_one_vehicle_share_its_battery_group_and_place():
    vehicle = ["a", "b", "c", "c", "b", "a"]
    fleet = log([0, 0, 0, 1, 4, 4], [3, 3, 3, 7, 7, 7], [10, 10, 10, 10, 10, 72], vehicle=vehicle)
    sessions = sessions_of(fleet, v2g=True, v2g_share=0.5, groups={"taxi": 0.5})
    assert sessions.vehicle.tolist() == ["a", "b", "", "", "b", "a"]
    assert sessions.max_kwh.tolist() == pytest.approx([80, 60, 60, 60, 60, 80])
    for values in (sessions.aggregator, sessions.group, sessions.discharge_kw):
        assert (values[0], values[1]) == (values[5], values[4])
