"""The cache of trained models, and the file that holds one."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from forecasting_cases import changed, day, forecast_load, quick, synthetic_inputs
from safetensors.numpy import save_file

from gridchorus.errors import DataError, StorageError
from gridchorus.forecasting import model as stored
from gridchorus.forecasting.cache import cache_folder
from gridchorus.forecasting.settings import ForecastSettings


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDCHORUS_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def trains(load, weather, seed=0, **changes):
    shares = []
    forecast_load(load, weather, day(), quick(cache=True, **changes), seed, shares.append)
    assert shares == sorted(shares) and shares[-1:] in ([], [1.0])
    return bool(shares)


def test_the_cache_is_used_exactly_when_training_would_be_the_same(cache):
    load, weather = synthetic_inputs()
    assert trains(load, weather)
    assert not trains(load, weather, confidence=0.9)
    assert not trains(changed(load, load.start >= day().edges[0], 0.0), weather)
    assert trains(changed(load, np.arange(len(load)) == 500, 0.0), weather)
    assert trains(load, None) and trains(load, weather, seed=1) and trains(load, weather, holidays="none")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep caches elsewhere")
def test_the_cache_folder_is_the_chosen_one_or_else_the_users(tmp_path, monkeypatch):
    monkeypatch.delenv("GRIDCHORUS_CACHE", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert cache_folder() == tmp_path / ".cache" / "gridchorus" / "forecast"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "caches"))
    assert cache_folder() == tmp_path / "caches" / "gridchorus" / "forecast"
    monkeypatch.setenv("GRIDCHORUS_CACHE", "~/chosen")
    assert cache_folder() == tmp_path / "chosen" / "forecast"


def test_a_cache_hit_does_not_import_torch(cache):
    assert trains(*synthetic_inputs())
    script = (
        "import sys; from forecasting_cases import *;"
        "forecast_load(*synthetic_inputs(), day(), quick(cache=True)); sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], env=os.environ).returncode == 0


def test_a_damaged_or_unwritable_cache_only_costs_time(cache, monkeypatch):
    first = forecast_load(*synthetic_inputs(), day(), quick(cache=True))
    (file,) = cache.rglob("*.safetensors")
    file.write_bytes(file.read_bytes()[:-40])
    again = forecast_load(*synthetic_inputs(), day(), quick(cache=True))
    assert np.array_equal(first.power_kw, again.power_kw) and "trained again" in again.notes[-1]
    assert not trains(*synthetic_inputs())
    monkeypatch.setenv("GRIDCHORUS_CACHE", str(file))
    assert "GRIDCHORUS_CACHE" in forecast_load(*synthetic_inputs(), day(), quick(cache=True)).notes[-1]


def test_a_saved_model_gives_the_same_forecast_and_says_where_it_does_not_fit(forecaster, tmp_path):
    stored.save_model(forecaster.model, tmp_path / stored.FILE_NAME)
    load = forecaster.load
    weather = forecaster.weather
    saved = ForecastSettings(path=str(tmp_path), confidence=0.95)
    forecast = forecast_load(load, weather, day(), saved)
    assert np.array_equal(forecast.high_kw, forecaster.forecast(day()).high_kw) and not forecast.notes
    assert "past the horizon's start" in forecast_load(load, weather, day().later(-20), saved).notes[0]
    assert "zone" in forecast_load(load, weather, replace(day(), timezone="UTC"), saved).notes[0]
    with pytest.raises(DataError, match="needs the weather's temperature_c"):
        forecast_load(load, None, day(), saved)


def test_other_files_are_refused(forecaster, tmp_path, monkeypatch):
    path = tmp_path / "model"
    model = forecaster.model
    for write in (
        lambda: path.write_text("time,load\n"),
        lambda: save_file({"weight": np.ones(3)}, path),
        lambda: stored.save_model(replace(model, layers=model.layers[1:]), path),
        lambda: stored.save_model(replace(model, errors=model.errors * np.nan), path),
    ):
        write()
        with pytest.raises(StorageError, match="not a model saved by"):
            stored.load_model(path)
    with monkeypatch.context() as patch:
        patch.setattr(stored, "FORMAT_VERSION", 99)
        stored.save_model(model, path)
    with pytest.raises(StorageError, match="format version 99"):
        stored.load_model(path)
