"""`gc.race`, on days of 30 cars."""

import os
import sys
import threading
import types
from dataclasses import dataclass, field, replace

import numba
import numpy as np
import pandas as pd
import pytest

import gridchorus as gc
from gridchorus import extend
from gridchorus.app.race import running
from gridchorus.app.race.workers import map_in_processes

SMALL = {"forecast": "perfect", "scale": 0.1, "horizon.step_minutes": 60, "network.vmin": 0.976}
TIMES = ["solve_seconds", "cpu_seconds", "seconds"]


@pytest.fixture(scope="module")
def day():
    return gc.study(SMALL)


@dataclass
class Broken(extend.PenaltyRule):
    def update(self, penalties, report, iteration):
        raise KeyError("no such thing")


def test_processes_give_what_one_process_and_plan_give(day):
    @dataclass(frozen=True)
    class Random(gc.SingleLoop):
        """No other process can import it, and it keeps a state."""

        generator: object = field(default_factory=lambda: np.random.default_rng(1))

        def solve(self, run):
            return gc.SingleLoop(relaxation=self.generator.uniform(1, 1.9)).solve(run)

    @dataclass(frozen=True)
    class Dearer(gc.Wear):
        per_kwh: float = 0.02
        unused: list = field(default_factory=list)

    algorithms = {"random": Random, "broken": Broken, "lossy": {"links.loss": 0.2}}
    days = {"first": day, "own term": SMALL | {"ev": [gc.Cost(), Dearer()]}}
    serial = gc.race(algorithms, days, jobs=1)
    parallel = gc.race(algorithms, days, jobs=2)
    for name in ("table", "history"):
        ours, theirs = (getattr(race, name).drop(columns=TIMES, errors="ignore") for race in (parallel, serial))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert parallel.table.status.tolist() == ["optimal", "failed", "optimal"] * 2
    assert "no such thing" in parallel.table.reason[1]

    planned = gc.plan(day, links={"loss": 0.2})
    row = parallel.table.iloc[2]
    assert (row.day, row.algorithm, row.iterations, row.objective) == (
        "first",
        "lossy",
        planned.iterations,
        planned.objective,
    )
    own = parallel.history.query("day == 'first' and algorithm == 'lossy'")
    assert own.objective.tolist() == planned.history.objective.tolist()


def test_a_task_that_kills_its_process_or_cannot_be_sent_stops_no_other():
    def work(task):
        return os._exit(1) if task == "die" else task * 2

    answers = map_in_processes(work, [1, "die", threading.Lock(), None, 5], 1, failed=str)
    assert (answers[0], answers[4]) == (2, 10)
    assert "died" in answers[1] and "jobs=1" in answers[2] and "TypeError" in answers[3]


def test_each_day_is_built_once_and_unfinished_runs_and_days_are_rows(monkeypatch, tmp_path):
    built = []
    build = running.build_study
    monkeypatch.setattr(running, "build_study", lambda settings: built.append(settings.seed) or build(settings))
    days = {"good": {}, "lost": {"prices": tmp_path / "gone.csv"}}
    algorithms = ["single_loop", gc.Nested(inner_tolerance=0.9)]
    race = gc.race(algorithms, days, seeds=np.array([3, 4]), jobs=1, coordination={"max_iterations": 2}, **SMALL)
    table = race.table
    assert built == [3, 4, 3, 4]
    assert table.algorithm.tolist() == ["single_loop", "nested(inner_tolerance=0.9)"] * 4
    assert table.status.tolist() == ["iteration_limit"] * 4 + ["failed"] * 4
    assert table.reason[:4].str.contains("after 2 iterations").all() and table.reason[4:].str.contains("gone.csv").all()
    assert table.seed[:4].tolist() == [3, 3, 4, 4] and table.objective[0] != table.objective[2]
    assert race.history.iteration.tolist() == [1, 2] * 4
    assert "single_loop" in repr(race) and "<table" in race._repr_html_()


def test_true_gaps_come_from_a_tighter_run_a_result_or_a_number(day):
    tight = gc.SingleLoop(tolerance=1e-6)
    best = gc.plan(day, coordination=tight)
    references = (tight, best, {("0", 0): best.objective})
    first, *others = (gc.race("single_loop", day, reference=each, jobs=1) for each in references)
    history = first.history
    for other in others:
        assert other.history.true_gap.tolist() == pytest.approx(history.true_gap.tolist())
    distance = abs(history.objective / best.objective - 1)
    within = history.within_limits
    assert within.iloc[-1] and not within.all()
    assert history.true_gap[within].tolist() == pytest.approx(distance[within].tolist())
    assert history.true_gap[~within].tolist() == pytest.approx(
        np.maximum(distance, history.worst_violation)[~within].tolist()
    )
    row = first.table.iloc[0]
    assert row.reference == best.objective and -1e-6 < row.true_gap <= history.gap.iloc[-1] <= row.gap + 1e-12 < 1e-4


def test_an_iterate_that_breaks_a_limit_is_no_nearer_than_its_violation(day):
    first = gc.plan(day, coordination={"max_iterations": 1}).history.iloc[0]
    race = gc.race({"coordination.max_iterations": 1}, day, reference=first.objective, jobs=1)
    assert race.history.true_gap.tolist() == [first.worst_violation] and first.worst_violation > 1e-4


def test_an_unfinished_reference_serves_only_if_it_is_provably_closer_than_the_algorithms(day):
    short = gc.race("single_loop", day, reference={"coordination.max_iterations": 2}, jobs=1)
    assert short.table.true_gap.isna().all() and "has no true gaps" in short.warnings[0]
    long = gc.race("single_loop", day, reference=gc.SingleLoop(tolerance=1e-14, max_iterations=60), jobs=1)
    assert abs(long.table.true_gap[0]) < 1e-4 and "ended unfinished" in long.warnings[0]


@pytest.mark.parametrize("loading", ["module", "kernel"])
def test_a_run_that_loads_code_is_timed_again(day, monkeypatch, loading):
    kernel = numba.njit(lambda: 1)
    solves = []

    @dataclass(frozen=True)
    class Lazy(gc.Constant):
        def solve(self, run):
            solves.append(run)
            if loading == "kernel":
                kernel()
            else:
                monkeypatch.setitem(sys.modules, "slow_to_import", types.ModuleType("slow_to_import"))
            return replace(super().solve(run), objective=len(solves))

    assert gc.race({"cold": Lazy, "warm": Lazy}, day, jobs=1).table.objective.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("algorithms", "arguments", "message"),
    [
        ([], {}, "no values for algorithms"),
        (["single_lop"], {}, "Did you mean single_loop"),
        ([gc.Cost()], {}, "An algorithm is a name"),
        (["nested", gc.Nested], {}, "Two algorithms are called nested"),
        ([{"ev": "cost"}], {}, "Other keys belong to a day"),
        ([{"links.loss": 2}], {}, "links.loss"),
        ("nested", {"days": "suite1_01_defualt"}, "Did you mean suite1_01_default"),
        ("nested", {"days": [3]}, "A day is"),
        ("nested", {"days": {"fleet.sizee": 3}}, "Did you mean fleet.size"),
        ("nested", {"days": {"coordination.tolerance": 0.1}}, "A day cannot set"),
        ("nested", {"seeds": 3}, "seeds takes a list"),
        ("nested", {"seeds": [1, 1]}, "each once"),
        ("nested", {"seeds": [-1]}, "seed"),
        ("nested", {"seeds": [1], "seed": 2}, "give one"),
        ("nested", {"jobs": 0}, "jobs must be"),
        ("nested", {"out": "runs"}, "writes nothing"),
        ("nested", {"coordination": "central"}, "first argument"),
        ("nested", {"seeds": [1, 2], "reference": 5.0}, "there are 2 days"),
        ("nested", {"seeds": [1, 2], "reference": {"0": 5.0}}, "Each seed has its own"),
        ("nested", {"reference": {"other": 5.0}}, "no value for the day"),
        ("nested", {"reference": np.nan}, "finite number"),
    ],
)
def test_a_wrong_argument_is_refused_before_any_day_is_built(monkeypatch, algorithms, arguments, message):
    monkeypatch.setattr(running, "build_study", None)
    with pytest.raises(gc.SettingError, match=message):
        gc.race(algorithms, **arguments)


def test_a_study_takes_no_seeds(day):
    with pytest.raises(gc.SettingError, match="built already, so it takes no seeds"):
        gc.race("nested", day, seeds=[1])
