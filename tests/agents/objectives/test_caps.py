"""Connection caps by slot, from a list or a file."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import yaml
from cases import horizon_of
from flexibility_cases import SMALL, by_hand, powers
from hypothesis import given
from hypothesis import strategies as st

import gridchorus as gc
from gridchorus import extend
from gridchorus.agents.objectives.caps_over_time import lowest_by_slot
from gridchorus.results.checks.wording import describe
from gridchorus.scenario.series import TimeSeries

BUY = [0.4, 0.1, 0.2, 0.3]
CAR = {"target_kwh": 16, "discharge_kw": 0}
"""It needs 6 kWh at up to 4 kW. Without a cap it takes 4 and 2 in the two cheapest hours."""
HEADER = "time,import_kw\n"


def hourly(*cells):
    return "".join(f"2024-03-04 {hour:02}:00,{cell}\n" for hour, cell in enumerate(cells))


def from_file(folder, text, **settings):
    (folder / "caps.csv").write_text(text)
    cap = gc.ConnectionCap(path=folder / "caps.csv", **settings)
    return by_hand(BUY, cars={"target_kwh": 11}, aggregator=cap, coordination="uncoordinated")


def test_an_import_cap_by_slot():
    cap = gc.ConnectionCap(import_kw=[None, 1, 3, np.inf])
    for form in (np.array, pd.Series, tuple):
        assert gc.ConnectionCap(import_kw=form([np.inf, 1, 3, np.inf])) == cap
    result = by_hand(BUY, cars=CAR, aggregator=cap)
    assert powers(result) == pytest.approx([0, 1, 3, 2], abs=1e-3)


@pytest.mark.parametrize("term", [gc.ConnectionCap, lambda **caps: gc.Site(weight=0, **caps)])
def test_an_export_cap_by_slot_makes_a_car_take_the_surplus_and_is_drawn(term):
    result = by_hand(BUY, base_kw=[-5, 0, 0, -5], cars=CAR, aggregator=term(export_kw=[2, 0, 0, 4]))
    assert powers(result) == pytest.approx([3, 2, 0, 1], abs=1e-3)
    (line,) = [line for line in result.plot.load().axes[1].lines if line.get_linestyle() == "--"]
    assert line.get_ydata()[:-1].tolist() == [-2, 0, 0, -4]


@pytest.mark.parametrize(
    ("caps", "message"),
    [
        ([1, 2], "one for each of the 4 slots; it has 2"),
        ([], "it has 0"),
        ([1, -2, 1, 1], "not -2 in slot 1"),
        ([1, np.nan, 1, 1], "not nan in slot 1"),
        (np.ones((2, 2)), "in slot 0"),
        ("high", "not 'high'"),
        (True, "not True"),
        (None, "needs aggregator.connection_cap.import_kw"),
    ],
)
def test_a_wrong_cap_is_named(caps, message):
    with pytest.raises(gc.SettingError, match=message):
        by_hand(BUY, aggregator=gc.ConnectionCap(import_kw=caps))


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (HEADER + hourly(9, 1, 3, 9), {}),
        (HEADER + hourly("inf", 1, 3, "inf"), {}),
        (HEADER + hourly(9, 1, 9, 9), {"import_kw": [9, 9, 3, 9]}),
        ("time,import_kw,export_kw\n" + hourly("9,", "1,", "3,", "9,"), {}),
        ("Time,Import limit (MW)\n" + hourly(0.009, 0.001, 0.003, 0.009), {}),
        ("time,most\n" + hourly(9, 1, 3, 9), {"table": {"columns": {"import": "most"}, "unit": "kW"}}),
        (HEADER + "".join(f"2024-03-04T{hour + 2:02}:00+02:00,{kw}\n" for hour, kw in enumerate([9, 1, 3, 9])), {}),
        # A slot takes its lowest quarter, and not their mean.
        (
            HEADER
            + "".join(f"2024-03-04 0{i // 4}:{15 * (i % 4):02},{ {5: 1, 11: 3}.get(i, 9) }\n" for i in range(16)),
            {},
        ),
    ],
)
def test_a_file_gives_each_slot_its_cap(tmp_path, text, settings):
    result = from_file(tmp_path, text, **settings)
    assert result.aggregators.cap_kw.clip(upper=9).tolist() == pytest.approx([9, 1, 3, 9])
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEADER + hourly(9, 1, 3),
            r"import_kw of aggregator \S+ is missing in 1 of the 4 slots \(2024-03-04 03:00 to 04:00",
        ),
        (HEADER + hourly(9, "", 3, 9), "01:00 to 02:00"),
        (HEADER + hourly(9, 1, 3, 9, 9).replace("2024-03-04 02:00,3\n", ""), "02:00 to 03:00"),
        (HEADER + hourly(9, -1, 3, 9), "zero or more.*line 3"),
        (HEADER + hourly(9, "low", 3, 9), "line 3"),
        (HEADER + hourly(9, 1, 3, 9) + "2024-03-04 01:00,5\n", "different values for the same time"),
        ("time,load_kw\n" + hourly(9, 1, 3, 9), "needs a column import_kw or export_kw"),
        ("time,import_kwh\n" + hourly(9, 1, 3, 9), "no unit of power"),
        ("time,aggregator,import_kw\n" + hourly(*["depot,9"] * 4), "the aggregator 'depot', which does not exist"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, text, message):
    with pytest.raises(gc.DataError, match=f"caps.csv.*{message}"):
        from_file(tmp_path, text)


def test_a_misspelt_column_is_a_warning(tmp_path):
    (warning,) = from_file(tmp_path, "time,import_kw,exprt_kw\n" + hourly(*["9,1"] * 4)).warnings
    assert "'exprt_kw'" in warning


@given(st.integers(1, 150), st.sampled_from([5, 30, 60]), st.integers(0, 149), st.integers(0, 99))
def test_a_slot_takes_the_lowest_cap_of_any_of_its_minutes(row_minutes, step_minutes, early_minutes, seed):
    horizon = horizon_of(6, step_minutes)
    values = np.random.default_rng(seed).uniform(0, 9, 510 // row_minutes + 1)
    edges = horizon.edges[0] + (np.arange(len(values) + 1) * row_minutes - early_minutes).astype("m8[m]")
    series = TimeSeries(edges[:-1], edges[1:], {"import_kw": values})
    by_minute = np.repeat(values, row_minutes)[early_minutes:][: 6 * step_minutes]
    assert lowest_by_slot(series, horizon, None)["import_kw"].tolist() == by_minute.reshape(6, -1).min(axis=1).tolist()


def test_a_run_with_caps_from_an_array_and_a_relative_path_is_resumed_from_elsewhere(tmp_path, monkeypatch):
    times = gc.study(SMALL).scenario.horizon.times
    rows = pd.DataFrame({"time": times.tz_localize(None), "aggregator": 675, "import_kw": 13.0 + times.hour % 3})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gc.Result, "report", lambda self: "")
    rows.to_csv("caps.csv", index=False)
    cap = gc.ConnectionCap(export_kw=np.where(times.hour < 5, 2, np.inf), path="caps.csv")
    gc.plan(SMALL | {"coordination.max_iterations": 2}, aggregator=["peak_shaving", cap], out="run")
    stored = yaml.safe_load((tmp_path / "run/config.yaml").read_text())
    assert stored["aggregator"]["connection_cap"]["path"] == str(tmp_path / "caps.csv")
    monkeypatch.chdir("run")
    result = gc.plan({"coordination.max_iterations": 500}, resume=tmp_path / "run")
    assert result.status == "optimal" and any("Resumed" in note for note in result.notes)
    caps_kw = result.aggregators.groupby("aggregator", observed=True).cap_kw.agg(list)
    assert caps_kw["675"] == rows.import_kw.tolist() and set(caps_kw["611"]) == {np.inf}
    assert any("no rows for these aggregators" in warning and "'611'" in warning for warning in result.warnings)


@dataclass(frozen=True)
class Between(gc.AggregatorTerm):
    lowest_kw: float = -np.inf
    highest_kw: float = np.inf

    def limits_kw(self, data):
        first = np.arange(data.horizon.slots) == 0
        return np.where(first, self.lowest_kw, -np.inf), np.where(first, self.highest_kw, np.inf)


@dataclass(frozen=True)
class Careless(extend.Algorithm):
    def solve(self, run):
        bare = replace(run.problem, objectives=replace(run.problem.objectives, aggregator=()))
        return extend.solution_by_rule(bare, lambda cohort, data: cohort.device.steady_kw(data))


@pytest.mark.parametrize("coordination", ["constant", Careless()])
@pytest.mark.parametrize(
    ("term", "row", "words"),
    [
        (Between(highest_kw=1.0), ("cap", 1.5, 1, 0.5), "draws 1.50 kW"),
        (Between(highest_kw=-2.0), ("cap", 1.5, -2, 3.5), "3.50 kW short of the 2 kW that it must feed in"),
        (Between(lowest_kw=2.0), ("export_cap", -1.5, -2, 0.5), "0.50 kW short of the 2 kW that it must draw"),
    ],
)
def test_a_users_limits_are_checked_in_any_algorithms_result(coordination, term, row, words):
    result = by_hand(BUY, cars=CAR, aggregator=term, coordination=coordination)
    (found,) = result.violations.itertuples()
    assert (found.kind, found.value, found.limit, found.excess) == pytest.approx(row)
    assert words in describe(result.violations, 1)[0]
    assert result.warnings == ("The schedule breaks 1 limit: see the table `violations`.",)
