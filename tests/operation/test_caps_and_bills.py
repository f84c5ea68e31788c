"""Caps by time, a windowed demand charge and the bills: on Ray, in `central`, and through a day's re-plans."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from operation_cases import evening, feeder

import gridchorus as gc
from gridchorus.agents.objectives.selection import Objectives
from gridchorus.coordination.model.problem import Problem
from gridchorus.operation.control.terms import carried_over

DAY = {"scale": 0.1, "horizon.step_minutes": 120, "forecast": "perfect", "prices.export_per_kwh": 0.0}


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """The settings, and the import caps of their file as [aggregator, slot]. The file has a row for each hour."""
    study = gc.study(DAY)
    times = pd.date_range(study.scenario.horizon.times[0], periods=24, freq="h")
    base_kw = np.array([data.base_kw for data in study.problem.aggregators])
    caps_kw = np.repeat(base_kw, 2, axis=1) + np.where(times.hour.isin([1, 2]), 3, 40)
    rows = [
        pd.DataFrame({"time": times, "aggregator": name, "import_kw": own_kw, "export_kw": 0})
        for name, own_kw in zip(study.scenario.aggregators.name, caps_kw, strict=True)
    ]
    path = tmp_path_factory.mktemp("caps") / "caps.csv"
    pd.concat(rows).to_csv(path, index=False)
    terms = [gc.ConnectionCap(path=path), gc.Varied(None, {"675": gc.DemandCharge(hours=(22, 6))})]
    settings = gc.Settings().replace(DAY, ev=["cost", "wear", "v2h"], aggregator=terms, dso="none")
    return settings, caps_kw.reshape(-1, 12, 2).min(axis=2)


@pytest.fixture(scope="module")
def planned(day):
    return gc.plan(day[0])


def test_the_plan_is_the_same_on_ray_and_in_central(day, planned):
    settings, caps_kw = day
    central = gc.plan(settings, coordination="central")
    on_ray = gc.plan(settings, runtime="ray")
    for result in (planned, central, on_ray):
        assert (result.status, result.warnings) == ("optimal", ())
        assert result.objective == pytest.approx(central.objective, rel=1e-4)
        assert (result.aggregators.load_kw - caps_kw.ravel()).max() == pytest.approx(0, abs=1e-2)
    assert on_ray.metrics == pytest.approx(planned.metrics, rel=1e-6)
    billed = sum(planned.metrics[name] for name in ("cost", "wear_cost", "demand_charge"))
    assert billed == pytest.approx(planned.objective) and planned.metrics["discharged_kwh"] > 1


def test_its_folder_passes_the_independent_checker(planned, check_run, tmp_path):
    assert check_run(planned.save(tmp_path / "run", report=False)).startswith("optimal")


def test_an_operated_day_keeps_the_files_caps_and_settles_the_meters(day):
    settings, caps_kw = day
    keys = {"operation.step_seconds": 3600, "aggregator.demand_charge.by_aggregator.675.weight": 0.1}
    # A car that feeds in and leaves unannounced would break a cap until the next step.
    result = gc.operate(settings.replace(keys | {"operation.departure_error_minutes": 0}))
    table = result.aggregators.merge(result.slots[["time", "import_per_kwh"]], how="left")
    assert table.cap_kw.to_numpy() == pytest.approx(caps_kw.ravel()) and not table.export_cap_kw.any()
    assert (table.load_kw - table.cap_kw).max() == pytest.approx(0, abs=1e-2)
    at_night = table[(table.aggregator == "675") & ~table.time.dt.hour.between(6, 21)]
    charge = 0.1 * at_night.load_kw.max()
    bill = 2 * table.load_kw.clip(lower=0) @ table.import_per_kwh + charge
    for figures in (result.metrics, result.documents["settlement"]["totals"]):
        assert (figures["demand_charge"], figures["meter_cost"]) == pytest.approx((charge, bill))
    assert result.tables["settlement_by_aggregator"].meter_cost.sum() == pytest.approx(bill)
    # The settlement counts each step, and the sessions' table each slot's mean.
    assert result.metrics["cost"] == pytest.approx(result.sessions.cost.sum(), rel=0.01)
    cars = result.schedule.merge(result.slots)
    all_into_homes = 2 * cars.power_kw @ cars.import_per_kwh
    all_given_away = 2 * cars.power_kw.clip(lower=0) @ cars.import_per_kwh
    assert all_into_homes - 1e-6 < result.metrics["cost"] < (all_into_homes + all_given_away) / 2


@pytest.mark.parametrize("window", [{"hours": (19, 22)}, {"window": np.isin(np.arange(24), range(2, 8))}])
def test_only_a_peak_within_the_window_is_paid_for_in_a_re_plan(window):
    load_kw = np.full((2, 24), np.nan)
    load_kw[:, :4] = [90, 80, 30, np.nan]
    objectives = Objectives(aggregator=[gc.DemandCharge(**window)])
    for slot, paid_kw in ((2, 0), (5, 30)):
        (term,) = carried_over(objectives, evening(0), slot, np.full(2, 90.0), load_kw).of_aggregator("far")
        assert term.paid_kw == paid_kw


def test_a_re_plan_is_not_refused_for_a_feed_in_price_that_the_commitment_could_not_use():
    scenario = evening(0, count=4)
    prices = replace(scenario.prices, export_per_kwh=np.where(np.arange(24) == 8, 1.0, 0.0))
    sunny = replace(scenario.load, power_kw=np.full((2, 24), -1.0))
    problem = Problem(replace(scenario, prices=prices, load=sunny), feeder(), Objectives(aggregator=gc.EnergyCost()))
    with pytest.raises(gc.SettingError, match="1 of the 24 slots"):
        gc.EnergyCost().coefficients(problem.aggregators[0])
    assert gc.EnergyCost().coefficients(replace(problem, under_way=True).aggregators[0]).linear[8] == 1
