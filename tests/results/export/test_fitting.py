"""Fitted schedules are judged by the payloads that a charger would get, and by brute force where that is possible."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from results_cases import HOUR, day, evenly, ieee13, result_of, shares, solution_of, with_sessions

import gridchorus as gc
from gridchorus.app.cli.export import main
from gridchorus.coordination.model.evaluate import evaluate
from gridchorus.network.ac_check import check_ac
from gridchorus.results.export import recheck
from gridchorus.results.export.chargers import Chargers
from gridchorus.results.export.ocpp import ProfileOptions, payloads
from gridchorus.results.export.setpoints import setpoints
from gridchorus.scenario.scenario import Prices

LOW_KW = 1.38


def profiles(result, points, chargers):
    """Yield the seconds and the kW of each period of each session's payload."""
    for car, payload in enumerate(payloads(result, points, ProfileOptions("2.1"), chargers)):
        (schedule,) = payload["chargingProfile"]["chargingSchedule"]
        periods = schedule["chargingSchedulePeriod"]
        seconds = np.diff([period["startPeriod"] for period in periods] + [schedule["duration"]])
        rates = np.array([period.get("setpoint", period["limit"]) for period in periods])
        yield seconds, rates * (0.23 * points.phases[car] if chargers.unit == "A" else 1e-3)


def starts(kw):
    sign = np.sign(kw)
    return np.count_nonzero((sign != 0) & (sign != np.append(0, sign[:-1])))


def stored_kwh(plug_kwh):
    return np.where(plug_kwh > 0, plug_kwh * 0.92, plug_kwh / 0.9).cumsum()


def one_car(power_kw, price=0.2, cap_kw=None):
    """Return the result of a 7 kW car that is there for a whole hour for each of its powers."""
    slots = len(power_kw)
    scenario = day(ieee13(), cars=1, slots=slots, step=60, level=0)
    start = scenario.horizon.edges[:1]
    target_kwh = scenario.sessions.initial_kwh + 0.92 * np.sum(power_kw)
    scenario = with_sessions(
        scenario, arrival=start, departure=start + slots * HOUR, charge_kw=np.array([7.0]), target_kwh=target_kwh
    )
    scenario = with_sessions(scenario, max_kwh=np.array([100.0]))
    price = np.broadcast_to(price, slots).astype(float)
    scenario = replace(scenario, prices=Prices(price, price))
    solution = solution_of(scenario, np.array([power_kw], float), "baseline" if cap_kw is None else "optimal")
    if cap_kw is not None:
        solution = replace(solution, import_cap_kw=np.broadcast_to(cap_kw, solution.ev_kw.shape).astype(float))
    return gc.Result.of(scenario, ieee13(), solution)


@pytest.fixture(autouse=True)
def quick_checks(monkeypatch):
    """Reading the network back and confirming each check in pandapower would take most of these tests' time."""
    monkeypatch.setattr(recheck, "_stored_network", lambda result: ieee13(result.about.vmin))
    monkeypatch.setattr(recheck, "check_ac", lambda *arguments: check_ac(*arguments[:-1], False))


@pytest.mark.parametrize("seed", range(2))
def test_any_schedule_keeps_its_energy_and_bounds_in_any_number_of_periods(seed):
    scenario = day(ieee13(), cars=25, seed=seed, slots=48, v2g=True)
    rng = np.random.default_rng(seed)
    rating_kw = rng.choice([1.0, 1.5, 3.68, 7.0, 11.0], 25)
    scenario = with_sessions(scenario, charge_kw=rating_kw)
    wanted = rng.choice([0.02, 0.3, 1, 5], (25, 1)) * rng.normal(rng.choice([2, 20], (25, 1)), 5, (25, 48))
    wanted[rng.random(wanted.shape) < rng.choice([0, 0.3, 0.9], (25, 1))] = 0
    planned = wanted.clip(-5, rating_kw[:, None]) * shares(scenario)
    result = gc.Result.of(scenario, ieee13(), solution_of(scenario, planned, "baseline"))
    for unit, minimum_a, most in itertools.product("WA", (0, 6), (2, 3, 4, 7, 24, 1000)):
        chargers = Chargers(unit, minimum_a, max_periods=most)
        points = setpoints(result, chargers)
        for car, (seconds, kw) in enumerate(profiles(result, points, chargers)):
            step_kw = points.step_kw[car]
            assert len(kw) == points.periods[car] <= most
            assert max(starts(kw) - 1, 0) == points.restarts[car]
            assert (seconds > 0).all()
            assert -5 - step_kw <= kw.min() <= kw.max() <= rating_kw[car] + step_kw
            least_kw = min(minimum_a * 0.23 * points.phases[car], rating_kw[car])
            assert (np.abs(kw[kw != 0]) >= least_kw - 1e-9).all()
            old = stored_kwh(planned[car] / 2)
            new = stored_kwh(kw * seconds / 3600)
            # Each stretch of charging or discharging may be off by half a step for one slot.
            slack_kwh = 0.01 + 0.3 * step_kw * starts(planned[car][planned[car] != 0])
            assert new[-1] == pytest.approx(old[-1], abs=slack_kwh)
            assert min(old.min(), 0) - slack_kwh <= new.min() <= new.max() <= max(old.max(), 0) + slack_kwh


@pytest.mark.parametrize(
    ("most", "watts"),
    [
        (1, [3000] * 6),
        (2, [1000, 1000, 1000, 5000, 5000, 5000]),
        (3, [0, 1500, 1500, 5000, 5000, 5000]),
        (6, [0, 1200, 1800, 5200, 5000, 4800]),
    ],
)
def test_periods_worked_by_hand(most, watts):
    assert setpoints(one_car([0, 1.2, 1.8, 5.2, 5, 4.8]), Chargers(max_periods=most)).level.tolist() == watts


def test_one_cars_periods_are_the_nearest_of_all():
    for planned in np.random.default_rng(0).uniform(0, 7, (3, 9)):
        result = one_car(planned)
        for most in (2, 3, 5):
            cuts = itertools.combinations(range(1, 9), most - 1)
            least = min(sum(len(part) * part.var() for part in np.split(planned, each)) for each in cuts)
            fitted = setpoints(result, Chargers(max_periods=most)).power_kw
            assert ((fitted - planned) ** 2).sum() == pytest.approx(least, abs=0.01)


def test_a_single_period_cannot_stop_a_car_at_the_minimum(tmp_path):
    with pytest.raises(gc.SettingError, match=r"session 0 .* --max-periods 2"):
        gc.export(one_car([1, 1, 1]), tmp_path / "out", "1.6", min_current_a=6, max_periods=1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("price", "watts", "restarts"), [(0.2, [2540, 1380, 2540], 0), ([0.2, 0.5, 0.2], [3230, 0, 3230], 1)]
)
def test_a_pause_of_the_plan_is_closed_unless_that_is_dear(tmp_path, price, watts, restarts):
    done = gc.export(one_car([3.23, 0, 3.23], price), tmp_path, csv=True, min_current_a=6)
    assert (1e3 * pd.read_csv(tmp_path / "schedule.csv").setpoint_kw).round().tolist() == watts
    assert done.restarts == restarts
    assert any(f"The cars restart {restarts} time" in note and "plan has 1 restart" in note for note in done.notes)


def fewest_restarts(energy_kwh, cap_kw):
    """Return the fewest restarts with which whole slots give the energy under the caps, or None if none do."""
    patterns = np.array(list(itertools.product([0, 1], repeat=len(cap_kw))))
    allowed = patterns[~(patterns & (cap_kw < LOW_KW)).any(axis=1)]
    fit = allowed[(allowed.sum(axis=1) * LOW_KW <= energy_kwh) & (energy_kwh <= allowed @ cap_kw)]
    return min((starts(pattern) - 1 for pattern in fit), default=None)


def test_a_car_under_caps_restarts_as_seldom_as_brute_force_finds():
    rng = np.random.default_rng(0)
    found = []
    for _ in range(9):
        cap_kw = rng.choice([0, 1, 2, 3, 7], 10).astype(float)
        planned = cap_kw * rng.uniform(0.5, 0.95)
        fewest = fewest_restarts(planned.sum(), cap_kw)
        if fewest is not None:
            points = setpoints(one_car(planned, cap_kw=cap_kw), Chargers(min_current_a=6))
            assert not points.violations
            found.append((int(points.restarts[0]), fewest))
    assert {fewest for _, fewest in found} >= {0, 1, 2}
    assert [pair for pair in found if pair[0] != pair[1]] == []


@pytest.mark.parametrize(("unit", "minimum_a", "most"), [("W", 0, 4), ("A", 6, 6)])
def test_few_periods_keep_caps_by_slot_and_a_binding_voltage(unit, minimum_a, most):
    scenario = day(ieee13(), cars=120)
    planned = shares(scenario) * (1 + 0.5 * np.sin(np.arange(48) / 3))
    needed = scenario.sessions.target_kwh - scenario.sessions.initial_kwh
    planned *= (needed / 0.92 / (planned.sum(axis=1) / 2))[:, None]
    solution = solution_of(scenario, planned, "optimal")
    loose = gc.Result.of(scenario, ieee13(), solution)
    load_kw = loose.aggregators.load_kw.to_numpy().reshape(-1, 48)
    solution = replace(solution, import_cap_kw=np.where(np.arange(48) // 6 == 4, load_kw, np.inf))
    network = ieee13(vmin=loose.metrics["lowest_voltage_pu"])
    points = setpoints(gc.Result.of(scenario, network, solution), Chargers(unit, minimum_a, max_periods=most))
    fitted = replace(solution, status="baseline", schedule=replace(solution.schedule, power_kw=points.power_kw))
    again = gc.Result.of(scenario, network, fitted)
    assert again.violations.empty and not points.violations
    assert points.periods.max() <= most
    assert again.sessions.final_kwh.to_numpy() == pytest.approx(loose.sessions.final_kwh.to_numpy(), abs=0.02)


def test_the_default_day_in_24_periods_costs_under_half_a_percent_more():
    study = gc.study({"forecast": "perfect", "fleet.v2g": False})
    result = gc.plan(study)
    points = setpoints(result, Chargers(max_periods=24))
    layers = evaluate(study.problem, replace(result.solution.schedule, power_kw=points.power_kw))
    assert setpoints(result, Chargers()).periods.max() > 24 == points.periods.max()
    assert sum(layers.values()) < 1.005 * result.objective
    assert not points.violations


def test_a_curtailed_plan_keeps_its_cap_and_nearly_all_of_its_planned_energy():
    scenario = day(ieee13(), cars=40, level=0)
    solution = evenly(scenario)
    solution = replace(solution, import_cap_kw=solution.ev_kw)
    scenario = with_sessions(scenario, target_kwh=scenario.sessions.target_kwh + 5)
    result = gc.Result.of(scenario, ieee13(), solution)
    result = replace(result, about=replace(result.about, status="curtailed"))
    points = setpoints(result, Chargers(max_periods=24))
    assert not points.violations
    assert points.power_kw.sum() == pytest.approx(solution.ev_kw.sum(), rel=2e-3)


@pytest.mark.parametrize("idle_hours", [2, 0])
def test_periods_stay_under_the_power_that_a_nearly_full_battery_takes_if_there_is_time(idle_hours):
    # The battery takes half of its room at the end of an hour, so flat out it draws a third of it at the start.
    planned = np.append([0] * idle_hours, 6 * (2 / 3) ** np.arange(6))
    result = one_car(planned)
    end_kwh = result.sessions.initial_kwh + 0.92 * 18
    sessions = result.sessions.assign(taper_per_hour=0.5, taper_end_kwh=end_kwh)
    points = setpoints(replace(result, tables=result.tables | {"sessions": sessions}), Chargers(max_periods=3))
    takes_all = (points.power_kw <= 0.5 * (18 - points.power_kw.cumsum()) + 2e-3).all()
    assert points.power_kw.sum() == pytest.approx(planned.sum(), abs=2e-3)
    assert takes_all == (idle_hours > 0)
    assert takes_all != any("Nearly full" in note for note in points.notes)


def test_long_profiles_are_a_warning_until_a_number_of_periods_is_given(tmp_path, capsys):
    run = str(one_car(np.linspace(0.5, 1, 25)).save(tmp_path / "run", report=False))
    for most in ([], ["--max-periods", "25"], ["--max-periods", "24"]):
        assert main([run, "--ocpp", "1.6", "--out", str(tmp_path / "out"), "--overwrite", *most]) == 0
        assert ("Warning: Many chargers reject" in capsys.readouterr().out) == (not most)
    assert pd.read_csv(tmp_path / "out/index.csv").periods.tolist() == [24]


@pytest.mark.parametrize(
    ("version", "key", "phases"), [("1.6", "connectorId", 1), ("2.0.1", "evseId", None), ("2.1", "evseId", 3)]
)
def test_profiles_name_their_charger_and_only_phases_that_are_known(tmp_path, version, key, phases):
    labels = {"charger": np.array(["=A", "007", ""], object), "connector": np.array([2, 1, 0])}
    gc.export(result_of(with_sessions(day(ieee13(), cars=3), **labels)), tmp_path, version, phases=phases, connector=5)
    texts = [(tmp_path / f"{car}.json").read_text() for car in range(3)]
    index = pd.read_csv(tmp_path / "index.csv", dtype={"charger": str}, keep_default_na=False)
    assert [json.loads(text)[key] for text in texts] == index.connector.tolist() == [2, 1, 5]
    assert index.charger.tolist() == ["'=A", "007", ""]
    for text in texts:
        assert text.count("numberPhases") == text.count(f'"numberPhases": {phases}')
        assert text.count("numberPhases") == (text.count("startPeriod") if phases else 0)
