"""Settings that hold numpy and pandas values, or paths, are stored and resumed like any others."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from cases import study_problem

import gridchorus as gc
from gridchorus.app.api.arguments import settings_of
from gridchorus.coordination.model import fingerprint

TIMES = pd.date_range("2025-03-30", periods=4, freq="h", tz="Europe/Oslo")


@dataclass(frozen=True)
class Noted(gc.Cost):
    anything: Any = None
    array: np.ndarray | None = None
    series: pd.Series | None = None
    file: Path | None = None


def read_back(settings, folder):
    (folder / "config.yaml").write_text(settings.to_yaml())
    return settings_of(folder, {})


@pytest.fixture(scope="module")
def problem():
    return study_problem(**{"fleet.size": 3})


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    """A config names a class by its module, and pytest gives this one no name that can be imported."""
    monkeypatch.setitem(sys.modules, "noted_terms", sys.modules[__name__])
    monkeypatch.setattr(Noted, "__module__", "noted_terms")


def with_terms(problem, settings):
    return replace(problem, objectives=settings.objectives)


@pytest.mark.parametrize(
    "value",
    [
        np.int64(2),
        np.float32(0.1),
        np.True_,
        np.array(3.0),
        np.arange(6).reshape(2, 3),
        np.linspace(0, 1, 5, dtype=np.float32),
        pd.Series([1.0, 2.0, 3.0, 4.0], index=TIMES),
        {"675": np.ones(2)},
        [np.float64(1), Path("a")],
        TIMES[0],
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_value_that_was_stored_is_the_same_to_a_checkpoint(problem, tmp_path, value):
    settings = gc.Settings().replace(ev=Noted(anything=value))
    stored = fingerprint.fingerprint_of(with_terms(problem, settings))
    assert fingerprint.differing_parts(with_terms(problem, read_back(settings, tmp_path)), stored) == []
    other = settings.replace({"ev.noted.anything": np.array([9.0])})
    assert fingerprint.differing_parts(with_terms(problem, other), stored) == ["objectives"]


@pytest.mark.parametrize("index", [TIMES, TIMES.tz_localize(None), list("abcd"), None])
def test_a_declared_type_comes_back(tmp_path, index):
    series = pd.Series([1.0, 2.0, 3.0, 4.0], index=index)
    term = Noted(weight=np.int64(2), array=np.arange(3), series=series, file=tmp_path / "x.csv")
    (again,) = read_back(gc.Settings().replace(ev=term), tmp_path).objectives.ev
    assert (again.weight, again.file) == (2, tmp_path / "x.csv")
    assert isinstance(again.array, np.ndarray) and again.array.tolist() == [0, 1, 2]
    pd.testing.assert_series_equal(again.series, series, check_freq=False)


def test_keys_take_numpy_values_and_terms_still_refuse_bad_ones(tmp_path):
    keys = {
        "seed": np.int64(3),
        "scale": np.array(2.0),
        "fleet.v2g": np.True_,
        "fleet.charger_mix_kw": np.array([7, 11]),
        "horizon.start": np.datetime64("2025-03-01T12:00"),
        "network": np.str_("case33bw"),
    }
    again = read_back(gc.Settings().replace(keys), tmp_path)
    assert (again.seed, again.scale, again.fleet.v2g, list(again.fleet.charger_mix_kw)) == (3, 2, True, [7, 11])
    assert (again.horizon.start, again.network.name) == ("2025-03-01T12:00:00", "case33bw")
    for weight in (np.int64(-1), np.float32("nan"), np.ones(2)):
        with pytest.raises(gc.SettingError, match=r"cost\.weight"):
            gc.Cost(weight=weight)


def test_a_run_with_arrays_resumes_to_the_optimum_of_one_with_lists(tmp_path):
    keys = {"forecast": "perfect", "fleet.size": 12, "horizon.step_minutes": 60}
    target_kw = pd.Series(np.linspace(40, 80, 24))
    terms = {"ev": gc.Cost(weight=np.int64(2)), "aggregator": gc.Tracking(target_kw=target_kw)}
    assert gc.plan({**keys, "coordination.max_iterations": 2}, **terms, out=tmp_path).status == "iteration_limit"
    resumed = gc.plan({"coordination.max_iterations": 500}, resume=tmp_path)
    whole = gc.plan(keys, ev=gc.Cost(weight=2), aggregator=gc.Tracking(target_kw=list(target_kw)))
    assert resumed.ok and resumed.objective == pytest.approx(whole.objective, rel=2e-4)
