"""Scores on the test split, from Python and from the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from forecasting_cases import ZONE, between, changed, day, quick, synthetic_inputs
from sklearn import metrics

import gridchorus as gc
from gridchorus.app.cli.main import main
from gridchorus.errors import InputError
from gridchorus.forecasting.forecast import Forecaster
from gridchorus.forecasting.scoring import QUANTILES, evaluate_forecaster, score


def test_scores_match_scikit_learns():
    random = np.random.default_rng(0)
    actual, forecast = random.uniform(1, 9, (2, 200))
    quantiles = forecast + 8 * (QUANTILES[:, None] - 0.5)
    pinball = [metrics.mean_pinball_loss(actual, row, alpha=q) for row, q in zip(quantiles, QUANTILES, strict=True)]
    assert score(actual, forecast, quantiles) == pytest.approx(
        {
            "rmse_kw": metrics.root_mean_squared_error(actual, forecast),
            "wape": metrics.mean_absolute_error(actual, forecast) / actual.mean(),
            "mape": metrics.mean_absolute_percentage_error(actual, forecast),
            "pinball_kw": np.mean(pinball),
            "coverage_90": np.mean(np.abs(actual - forecast) <= 3.6),
        }
    )
    assert score(actual - 5, forecast, quantiles)["mape"] is None


def test_the_test_split_shapes_nothing_and_is_scored_as_a_plan_would_be_forecast():
    # The last 15% holds the long day in October.
    load, weather = synthetic_inputs(107, first="2024-07-20")
    evaluation = evaluate_forecaster(load, weather, day(), quick())
    assert np.array_equal(evaluation.time, load.start[-15 * 24 :])
    other = evaluate_forecaster(changed(load, load.start >= evaluation.time[0], 5.0), weather, day(), quick()).model
    assert np.array_equal(other.errors, evaluation.model.errors)

    horizon = day("2024-10-26T12:00", hours=25)
    planned = Forecaster(load, weather, quick(), evaluation.model).forecast(horizon).power_kw[0]
    np.testing.assert_allclose(
        evaluation.forecast_kw["ann"][np.isin(evaluation.time, horizon.edges[:-1])], planned, 1e-5
    )


def test_a_long_horizon_is_scored_at_every_lead_and_gaps_are_counted():
    load, weather = synthetic_inputs()
    evaluation = evaluate_forecaster(
        changed(load, between(load, "2024-04-28", "2024-04-29"), np.nan), weather, day(hours=60), quick()
    )
    assert set(evaluation.lead_hours) == set(range(60))
    assert any("are not scored" in note for note in evaluation.notes)


def test_the_command_writes_scores_pictures_and_a_model_that_can_be_scored_again(tmp_path, capsys):
    load, _ = synthetic_inputs()
    name = "[bold]$x^$ kW"
    load.to_frame().rename(columns={"homes": name}).to_csv(tmp_path / "load.csv")
    out = tmp_path / "out"
    command = [
        "forecast",
        "load=file",
        "load.column='*kW'",
        f"load.path={tmp_path / 'load.csv'}",
        f"horizon.timezone={ZONE}",
    ]
    assert main([*command, "forecast.effort=0.3", f"out={out}"]) == 0
    assert name in capsys.readouterr().out
    scores = json.loads((out / "scores.json").read_text())
    table = pd.read_parquet(out / "forecasts.parquet")
    errors = pd.Series(load.columns["homes"]).diff(24).tail(len(table))
    assert scores["yesterday"]["rmse_kw"] == pytest.approx(np.sqrt((errors**2).mean()))
    assert scores["ann"]["wape"] < scores["yesterday"]["wape"]
    assert scores["ann"]["coverage_90"] == table.actual_kw.between(table.low_kw, table.high_kw).mean()
    assert all((out / f"{plot}.png").read_bytes().startswith(b"\x89PNG") for plot in ("forecast", "regression"))

    assert main([*command, f"out={out}"]) == 2 and "overwrite=true" in capsys.readouterr().err
    assert main([*command, f"out={tmp_path / 'load.csv'}"]) == 2
    assert main([*command, f"forecast.path={out}", f"out={out}", "overwrite=true"]) == 0
    assert json.loads((out / "scores.json").read_text())["ann"] == scores["ann"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["load.csv", "out"]


def test_real_net_load_is_forecast_well_and_within_its_band(data, tmp_path):
    load = f"load.path={data}/load/ausgrid_totals_aest_30min.csv load.column=netload_53_kW load.timezone=Etc/GMT-10"
    command = f"forecast load=file {load} weather=file weather.path={data}/weather forecast.effort=0.3 out={tmp_path}"
    assert main(command.split()) == 0
    scores = json.loads((tmp_path / "scores.json").read_text())
    assert scores["yesterday"]["rmse_kw"] == pytest.approx(17.20, abs=0.01)
    assert scores["ann"]["rmse_kw"] < 9.2 and 0.87 <= scores["ann"]["coverage_90"] <= 0.93


def test_python_trains_from_a_table_and_a_plan_takes_the_saved_model(tmp_path):
    load, weather = (series.to_frame() for series in synthetic_inputs())
    keys = {"horizon.timezone": ZONE, "horizon.start": "2024-04-20T12:00", "horizon.step_minutes": 60}
    given = {"load": load.rename(columns={"homes": "load_kw"}), "weather": weather}
    report = gc.train_forecaster(keys | {"forecast.effort": 0.1}, out=str(tmp_path), **given)
    assert report.table().index.tolist() == ["ann", "yesterday", "last_week"]
    with pytest.raises(InputError, match="load_kw"):
        report.plot("nothing")

    scenario = gc.study(keys | {"forecast.path": str(tmp_path), "forecast.confidence": 0.95}, **given).scenario
    scored = report.to_frame().set_index("time").loc[scenario.horizon.times]
    for planned_kw, name in ((scenario.load.power_kw, "ann_kw"), (scenario.load.high_kw, "high_kw")):
        np.testing.assert_allclose(planned_kw.sum(axis=0), scored[name], rtol=1e-5)
