from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridchorus as gc

SMALL = {"forecast": "perfect", "fleet.size": 20}


def test_a_plan_takes_terms_an_algorithm_a_callback_and_a_warm_start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    seen = []
    terms = [gc.Cost(), gc.Varied(gc.Wear(), by_aggregator={"675": gc.Wear(per_kwh=0.1)})]
    cold = gc.plan(SMALL, ev=terms, dso="none", coordination=gc.SingleLoop(tolerance=1e-5), callback=seen.append)
    assert cold.status == "optimal" and len(seen) == cold.iterations
    warm = gc.plan(SMALL, ev=terms, dso=None, warm_start=cold)
    assert warm.iterations < cold.iterations and warm.objective == pytest.approx(cold.objective, rel=1e-4)
    assert list(tmp_path.iterdir()) == []


def test_a_user_s_network_and_tables_give_the_plan_worked_by_hand():
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 0.4, name=name) for name in ("grid", "house")]
    pp.create_ext_grid(net, buses[0])
    pp.create_line(net, *buses, 0.1, "NAYY 4x150 SE")
    pp.create_load(net, buses[1], 0.01)
    hours = pd.date_range("2024-05-14 18:00", periods=4, freq="h", tz="Europe/Berlin")
    result = gc.plan(
        {"fleet.mode": "replay", "fleet.charge_kw": 5},
        network=net,
        fleet=pd.DataFrame({"arrival": [hours[0]], "departure": [hours[3]], "energy_kwh": [7.0]}),
        load=pd.Series([1.0, 2.0, 3.0, 4.0], hours, name="load_kw"),
        prices=pd.Series([0.3, 0.1, 0.2, 0.0], hours, name="price_per_kwh"),
        horizon={"start": hours[0], "timezone": "Europe/Berlin", "hours": 4, "step_minutes": 60},
        forecast="perfect",
        ev="cost",
        aggregator="none",
        dso="none",
    )
    assert result.schedule.power_kw.to_numpy() == pytest.approx([0, 5, 2], abs=0.02)
    assert result.buses.base_kw.tolist() == pytest.approx([1, 2, 3, 4])
    assert len(net.load) == 1


def test_a_sweep_gives_one_row_a_combination(tmp_path):
    grid = {"fleet.size": [5, 10], "coordination": {"admm": gc.SingleLoop(), "flat out": "uncoordinated"}}
    table = gc.sweep(grid, forecast="perfect", horizon={"edges": "cut"})
    assert table[["sessions", "coordination", "status"]].to_numpy().tolist() == [
        [size, *pair] for size in (5, 10) for pair in (("admm", "optimal"), ("flat out", "baseline"))
    ]


def test_an_edited_study_is_planned_as_it_is():
    study = gc.study(SMALL)
    sessions = replace(study.scenario.sessions, discharge_kw=np.zeros(len(study.scenario.sessions)))
    edited = replace(study, scenario=replace(study.scenario, sessions=sessions))
    assert gc.plan(edited, ev="cost").schedule.power_kw.min() >= 0
    with pytest.raises(gc.InputError, match="fleet cannot be changed"):
        gc.plan(edited, fleet="workplace")
    with pytest.raises(gc.InputError, match="departure is not after arrival"):
        gc.plan(
            replace(study, scenario=replace(study.scenario, sessions=replace(sessions, departure=sessions.arrival)))
        )


def test_another_day_of_a_study_is_the_study_of_that_day():
    later = gc.study(SMALL).day(3).scenario
    direct = gc.study(SMALL, horizon={"start": "2025-07-19T12:00"}).scenario
    assert later.load.power_kw == pytest.approx(direct.load.power_kw)
    assert (later.prices.import_per_kwh == direct.prices.import_per_kwh).all()
    assert (later.sessions.arrival == direct.sessions.arrival).all()


def test_scale_multiplies_homes_and_evs():
    one, ten = (gc.study(forecast="perfect", scale=scale).scenario for scale in (1, 10))
    assert (len(one.sessions), len(ten.sessions)) == pytest.approx((1.23 * 300, 1.23 * 3000), rel=0.02)
    assert ten.load.power_kw == pytest.approx(10 * one.load.power_kw)


def test_an_adder_falls_on_imports_only():
    prices = gc.study(SMALL, prices={"kind": "flat", "per_kwh": 0.1, "adder_per_kwh": 0.2}).scenario.prices
    assert (prices.import_per_kwh, prices.export_per_kwh) == (pytest.approx(0.3), pytest.approx(0.1))


def test_a_file_sets_the_day_unless_one_is_given():
    hours = pd.date_range("2019-02-01", "2019-02-10", freq="h", tz="Australia/Sydney", inclusive="left")
    prices = pd.Series(0.2, hours, name="price_per_kwh")
    study = gc.study(SMALL, prices=prices)
    assert study.settings.horizon.start == "2019-02-08T12:00" and "2019-02-08T12:00" in study.scenario.notes[0]
    with pytest.raises(gc.InputError, match="does not cover the horizon"):
        gc.study(SMALL, prices=prices, horizon={"start": "2019-02-09T12:00"})


def test_a_load_table_has_no_weather_by_default():
    hours = pd.date_range("2025-07-16", periods=48, freq="h", tz="Australia/Sydney")
    assert gc.study(SMALL, load=pd.Series(300.0, hours, name="kW")).scenario.ambient_c is None
    assert gc.study(SMALL).scenario.ambient_c.shape == (48,)


def test_the_config_of_a_run_from_tables_in_memory_does_not_pass_for_a_repeat(tmp_path):
    settings = gc.Settings().replace(prices=pd.Series([0.2]))
    (tmp_path / "config.yaml").write_text(settings.to_yaml())
    with pytest.raises(gc.InputError, match=r"needs prices\.path"):
        gc.study(tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ev": [gc.Cost]}, r"write Cost\(\)"),
        ({"ev": gc.Losses()}, "derive from EVTerm"),
        ({"coordination": 3}, "a name or an algorithm"),
        ({"fleet": {"sise": 3}}, r"Did you mean fleet\.size"),
        ({"network": pd.DataFrame()}, "cannot be a DataFrame"),
        ({"experiment": "kiani"}, "kiani2023"),
    ],
)
def test_a_bad_argument_is_named(changes, message):
    with pytest.raises(gc.InputError, match=message):
        gc.plan(**changes)
