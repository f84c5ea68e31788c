"""Exports are read back as a charger or a spreadsheet would read them."""

import asyncio
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ocpp.messages import Call, validate_payload
from results_cases import HOUR, day, evenly, ieee13, plain_result, result_of, shares, solution_of, with_sessions

from gridchorus.app.cli.export import main
from gridchorus.errors import SettingError, StorageError
from gridchorus.files import disk
from gridchorus.results.export import csv_files
from gridchorus.results.export.chargers import Chargers
from gridchorus.results.export.export import export
from gridchorus.results.export.folder import file_names
from gridchorus.results.export.setpoints import setpoints
from gridchorus.results.result import Result


def sent(done, version):
    """What a charger would do with each validated payload: (start, seconds, kW) of every period."""
    for name in pd.read_csv(done.folder / "index.csv").file:
        payload = json.loads((done.folder / name).read_text())
        asyncio.run(validate_payload(Call("1", "SetChargingProfile", json.loads(json.dumps(payload))), version))
        profile = payload["csChargingProfiles" if version == "1.6" else "chargingProfile"]
        schedule = profile["chargingSchedule"] if version == "1.6" else profile["chargingSchedule"][0]
        periods = schedule["chargingSchedulePeriod"]
        seconds = np.diff([period["startPeriod"] for period in periods] + [schedule["duration"]])
        watts = [
            period.get("setpoint", period["limit"]) * 230 * period.get("numberPhases", 1 / 230) for period in periods
        ]
        assert profile["chargingProfileKind"] == "Absolute"
        assert periods[0]["startPeriod"] == 0
        assert (seconds > 0).all()
        yield pd.Timestamp(schedule["startSchedule"]), seconds, np.array(watts) / 1e3


def stored_kwh(plug_kwh):
    return np.where(plug_kwh > 0, plug_kwh * 0.92, plug_kwh / 0.9).cumsum()


def unchecked(scenario, power):
    return Result.of(scenario, ieee13(), solution_of(scenario, power, "baseline"))


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
@pytest.mark.parametrize(("unit", "tolerance_kwh"), [("W", 5e-4), ("A", 0.02)])
def test_payloads_are_valid_and_deliver_the_planned_energy(tmp_path, version, unit, tolerance_kwh):
    result = result_of(day(ieee13(), cars=12, start="2024-10-26T12:00", v2g=version == "2.1"))
    done = export(result, tmp_path, version, unit=unit)
    assert done.ok
    for (start, seconds, kw), car in zip(sent(done, version), result.sessions.itertuples(), strict=True):
        assert start == car.arrival.tz_convert("UTC").floor("s")
        assert start + pd.Timedelta(seconds=seconds.sum()) == car.departure.tz_convert("UTC").ceil("s")
        assert kw.clip(0) @ seconds / 3600 == pytest.approx(car.charged_kwh, abs=tolerance_kwh)
        assert -kw.clip(None, 0) @ seconds / 3600 == pytest.approx(car.discharged_kwh, abs=tolerance_kwh)


def test_a_hand_worked_profile(tmp_path):
    scenario = day(ieee13(), cars=1, slots=4, step=60)
    start = scenario.horizon.edges[:1]
    scenario = with_sessions(scenario, arrival=start + HOUR * 0.75, departure=start + HOUR * 3.5)
    export(unchecked(scenario, np.array([[1.75, 7, -1e-9, 1]])), tmp_path, "1.6", connector=2)
    payload = json.loads((tmp_path / "0.json").read_text())
    periods = [{"startPeriod": second, "limit": watts} for second, watts in ((0, 7000), (4500, 0), (8100, 2000))]
    assert payload["connectorId"] == 2
    assert payload["csChargingProfiles"]["chargingSchedule"] == {
        "startSchedule": "2024-06-12T10:45:00Z",
        "duration": 9900,
        "chargingRateUnit": "W",
        "chargingSchedulePeriod": periods,
    }


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_discharge_is_refused_and_not_clipped(tmp_path, version):
    with pytest.raises(SettingError, match=rf"OCPP {version} cannot discharge.* 3 sessions.*--ocpp 2\.1"):
        export(result_of(day(ieee13(), cars=3, v2g=True)), tmp_path / "out", version)
    assert not (tmp_path / "out").exists()


def test_more_periods_than_the_schema_allows_are_refused(tmp_path):
    scenario = day(ieee13(), cars=1, slots=3000, step=1)
    with pytest.raises(SettingError, match="allows 1,024"):
        export(unchecked(scenario, shares(scenario) * (np.arange(3000) % 2)), tmp_path, "2.0.1")


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["W", "A"]), st.sampled_from([0.02, 0.3, 1.0]))
def test_any_schedule_is_fitted_to_the_minimum_within_its_batterys_range(seed, unit, size):
    scenario = day(ieee13(), cars=15, seed=seed, slots=24, step=60, v2g=True)
    rng = np.random.default_rng(seed)
    cars = scenario.sessions
    wanted = size * rng.normal(2, 5, (15, 24))
    wanted[rng.random((15, 24)) >= 0.8] = 0
    result = unchecked(scenario, wanted.clip(-5, cars.charge_kw[:, None]) * shares(scenario))
    points = setpoints(result, Chargers(unit, 6))
    schedule = result.solution.schedule
    for car, (a, b) in enumerate(zip(schedule.offset, schedule.offset[1:], strict=False)):
        step = points.step_kw[car]
        kw = points.level[a:b] * step
        least = 6 * 0.23 * (3 if cars.charge_kw[car] > 8 else 1)
        assert (np.abs(kw[kw != 0]) >= least - 1e-9).all()
        assert -5 - step <= kw.min() <= kw.max() <= cars.charge_kw[car] + step
        delivered = kw * points.on_seconds[a:b] / 3600
        old = stored_kwh(schedule.power_kw[a:b])
        new = stored_kwh(delivered)
        slack = 0.01 + 3 * step
        assert new[-1] == pytest.approx(old[-1], abs=slack)
        assert min(old.min(), 0) - slack <= new.min() <= new.max() <= max(old.max(), 0) + slack


@pytest.mark.parametrize("unit", ["W", "A"])
def test_a_minimum_current_keeps_a_binding_limit(tmp_path, unit):
    """The limits are moved onto the plan, and the exported loads are judged by a result built anew from them."""
    scenario = day(ieee13(), cars=120)
    loose = result_of(scenario)
    network = ieee13(vmin=loose.metrics["lowest_voltage_pu"])
    caps = loose.aggregators.groupby("aggregator", observed=True).load_kw.max().to_numpy()
    done = export(
        Result.of(scenario, network, evenly(scenario, cap_kw=caps)), tmp_path, csv=True, unit=unit, min_current_a=6
    )
    rows = pd.read_csv(tmp_path / "schedule.csv")
    assert done.ok
    assert "The AC check was repeated and passes" in done.notes[-1]
    assert ((loose.schedule.power_kw > 0) & (loose.schedule.power_kw < 1.38)).mean() > 0.5
    assert ((rows.setpoint_kw == 0) | (rows.setpoint_kw >= 1.38)).all()
    solution = evenly(scenario, "baseline", cap_kw=caps)
    solution = replace(solution, schedule=replace(solution.schedule, power_kw=rows.power_kw.to_numpy()))
    again = Result.of(scenario, network, solution)
    assert again.violations.empty
    assert again.sessions.final_kwh.to_numpy() == pytest.approx(loose.sessions.final_kwh.to_numpy(), abs=0.02)


def test_file_names_are_portable_and_distinct():
    names = file_names(["a-1", "A-1", "../../x", "CON", "nul.txt", "", "日本", "x" * 300, "a\n", 7, "-rf"])
    assert names == [
        f"{stem}.json"
        for stem in (
            "a-1",
            "A_1~2",
            "x~3",
            "CON~4",
            "nul_txt~5",
            "session~6",
            "session~7",
            "x" * 60 + "~8",
            "a~9",
            "7",
            "rf~11",
        )
    ]


def test_csv_holds_no_formula_and_splits_at_a_sheets_end(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_files, "SHEET_ROWS", 100)
    ids = np.array(["=1+1", "+1", "-1", "@a", " =1", 'é,;"x'])
    result = result_of(with_sessions(day(ieee13(), cars=6, v2g=True), session_id=ids))
    done = export(result, tmp_path, "2.1", csv=True)
    rows = pd.concat(pd.read_csv(tmp_path / name) for name in done.files if name.startswith("schedule_"))
    expected = ["'=1+1", "'+1", "'-1", "'@a", "' =1", 'é,;"x']
    assert rows.session_id.unique().tolist() == pd.read_csv(tmp_path / "index.csv").session_id.tolist() == expected
    assert rows.power_kw.to_numpy() == pytest.approx(result.schedule.power_kw.to_numpy(), abs=1.1e-3)
    assert pd.to_datetime(rows.time, utc=True).tolist() == result.schedule.time.tolist()


def test_an_earlier_export_is_replaced_only_on_request_and_wholly(tmp_path):
    export(result_of(day(ieee13(), cars=4)), tmp_path, "1.6", csv=True)
    (tmp_path / "mine.json").write_text("{}")
    smaller = result_of(day(ieee13(), cars=2))
    with pytest.raises(StorageError, match="--overwrite"):
        export(smaller, tmp_path, "1.6")
    export(smaller, tmp_path, "1.6", overwrite=True)
    assert sorted(file.name for file in tmp_path.glob("[!.]*")) == ["0.json", "1.json", "index.csv", "mine.json"]


def test_an_earlier_export_stays_if_the_new_one_does_not_reach_the_disk(tmp_path, monkeypatch):
    def fail(path):
        raise OSError(28, "No space left on device")

    export(result_of(day(ieee13(), cars=4)), tmp_path, "1.6", csv=True)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    monkeypatch.setattr(disk, "sync", fail)
    with pytest.raises(StorageError, match="No space left"):
        export(result_of(day(ieee13(), cars=2)), tmp_path, "1.6", overwrite=True)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_charger_rated_below_the_minimum_is_off_or_at_its_rating():
    scenario = with_sessions(day(ieee13(), cars=1), charge_kw=np.array([1.0]))
    points = setpoints(unchecked(scenario, 0.4 * shares(scenario)), Chargers(min_current_a=6))
    assert set(points.level.tolist()) <= {0, 1000}
    assert points.power_kw.sum() == pytest.approx(0.4 * shares(scenario).sum(), abs=1e-3)
    assert any("rated below the minimum" in note for note in points.notes)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ocpp": "2"},
        {"ocpp": "1.6", "connector": -1},
        {"csv": True, "min_current_a": np.nan},
        {"csv": True, "unit": "kW"},
        {"csv": True, "max_periods": 0},
        {"csv": True, "max_periods": 2.5},
    ],
)
def test_bad_options_are_refused(tmp_path, options):
    with pytest.raises(SettingError):
        export(plain_result(), tmp_path, **options)


@pytest.mark.parametrize(("level", "code"), [(0.5, 0), (1.3, 3)])
def test_the_command(tmp_path, capsys, level, code):
    run = str(result_of(day(ieee13(), cars=5, level=level)).save(tmp_path / "run", report=False))
    assert main([run, "--ocpp", "2.0.1", "--min-current", "--out", str(tmp_path / "out")]) == code
    text = capsys.readouterr().out
    assert "5 charging profiles" in text
    assert ("Limit: bus 652" in text) == bool(code)
    assert len(list((tmp_path / "out").glob("*.json"))) == 5
    with pytest.raises(StorageError, match="is a run folder"):
        main([run, "--ocpp", "1.6", "--out", run])
