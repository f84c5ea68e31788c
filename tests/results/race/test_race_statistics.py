"""The statistics of a race, on tables that are small enough to work by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridchorus as gc

INF = np.inf
NAN = np.nan


def race_of(runs, broken=None):
    """`runs` maps (algorithm, day) to a status and the gap of each iteration. `broken` gives some a first violation."""
    rows = []
    iterates = []
    for (algorithm, day), (status, gaps) in runs.items():
        keys = {"day": day, "seed": 0, "algorithm": algorithm}
        per_iteration = 0 if algorithm == "central" else 10 * len(algorithm)
        count = len(gaps) if gaps else NAN
        effort = {"messages": count * per_iteration, "bytes": count * per_iteration, "solve_seconds": count / 10}
        rows.append({**keys, "status": status, "iterations": count, **effort})
        violations = [*(broken or {}).get((algorithm, day), ()), *[0.0] * len(gaps)]
        for number, (gap, violation) in enumerate(zip(gaps, violations, strict=False), 1):
            effort = {"iteration": number, "messages": number * per_iteration, "seconds": number / 10}
            iterates.append(
                {**keys, **effort, "gap": gap, "worst_violation": violation, "within_limits": not violation}
            )
    return gc.Race(pd.DataFrame(rows), pd.DataFrame(iterates))


def lasting(iterations, status="optimal"):
    return status, [10.0**-number for number in range(iterations)]


def test_a_run_that_has_ended_keeps_its_last_gap():
    gaps = {"x": [0.8, 0.1], "y": [0.4, 0.3, 0.2, 0.0], "z": [0.6, 0.5, 0.4]}
    race = race_of({("a", day): ("optimal", own) for day, own in gaps.items()})
    quartiles = race.quantiles()
    assert quartiles["iterations"].tolist() == [1, 2, 3, 4]
    assert quartiles["median"].tolist() == [0.6, 0.3, 0.2, 0.1]
    assert quartiles["low"].tolist() == pytest.approx([0.5, 0.2, 0.15, 0.05])
    assert quartiles["high"].tolist() == pytest.approx([0.7, 0.4, 0.3, 0.25])
    whole = race.quantiles("messages", band=1)
    assert whole["messages"].tolist() == [10, 20, 30, 40]
    assert (whole["low"].tolist(), whole["high"].tolist()) == ([0.4, 0.1, 0.1, 0.0], [0.8, 0.5, 0.4, 0.4])


def test_a_failed_run_and_one_with_no_bound_yet_are_infinitely_far_off():
    runs = {("a", "x"): ("optimal", [NAN, 0.1]), ("a", "y"): ("optimal", [0.4, 0.3]), ("a", "z"): ("failed", [])}
    quartiles = race_of(runs).quantiles()
    assert quartiles["median"].tolist() == [INF, 0.3]
    assert quartiles["low"].tolist() == pytest.approx([INF, 0.2])
    assert quartiles["high"].tolist() == [INF, INF]
    assert quartiles["within_limits"].tolist() == pytest.approx([2 / 3, 2 / 3])


def test_runs_are_compared_at_equal_seconds_and_not_at_equal_iterations():
    race = race_of({("a", "x"): ("optimal", [0.4, 0.2]), ("a", "y"): ("optimal", [0.8, 0.6])})
    race.history["seconds"] = [1.0, 2.0, 1.5, 4.0]
    by_seconds = race.quantiles("seconds")
    assert by_seconds["seconds"].tolist() == [1, 1.5, 2, 4]
    assert by_seconds["median"].tolist() == pytest.approx([INF, 0.6, 0.5, 0.4])


def test_with_a_reference_the_true_gap_counts_on_the_days_that_have_one():
    plain = race_of({("a", day): lasting(2) for day in "xyz"})
    history = plain.history.assign(true_gap=[0.5, 0.01, 0.7, 0.03, NAN, NAN])
    race = gc.Race(plain.table.assign(reference=[5.0, 6.0, NAN]), history)
    assert race.quantiles()["median"].tolist() == pytest.approx([0.6, 0.02])
    assert race.profile(gap=0.02)["a"].tolist() == [0.5]
    assert race.plot_gaps().axes[0].get_title("left") == "True gap on 2 of 3 days"


@settings(max_examples=15)
@given(st.lists(st.lists(st.floats(0, 1), min_size=1, max_size=5), min_size=1, max_size=6), st.floats(0, 1))
def test_the_quantiles_are_those_of_pandas_on_runs_that_are_filled_forward(gaps, band):
    ours = race_of({("a", day): ("optimal", own) for day, own in enumerate(gaps)}).quantiles(band=band)
    theirs = pd.DataFrame(gaps).ffill(axis=1).quantile([(1 - band) / 2, 0.5, (1 + band) / 2])
    assert pytest.approx(theirs.to_numpy(), abs=1e-8) == ours[["low", "median", "high"]].to_numpy().T


FOUR_DAYS = {
    ("a", "w"): lasting(2),
    ("bb", "w"): lasting(4),
    ("a", "x"): lasting(9),
    ("bb", "x"): lasting(3, "curtailed"),
    ("a", "y"): lasting(5),
    ("bb", "y"): lasting(1, "iteration_limit"),
    ("a", "z"): ("failed", []),
    ("bb", "z"): lasting(6, "infeasible"),
}


def test_the_profile_counts_unfinished_runs_as_failures_however_short():
    race = race_of(FOUR_DAYS)
    # The ratios of a are 1, 3, 1 and none. Those of bb are 2, 1, none and none.
    assert race.profile().to_dict("index") == {
        1: {"a": 0.5, "bb": 0.25},
        2: {"a": 0.5, "bb": 0.5},
        3: {"a": 0.75, "bb": 0.5},
    }
    # An iteration of bb sends twice the messages.
    assert race.profile("messages").to_dict("index") == {
        1: {"a": 0.5, "bb": 0.25},
        1.5: {"a": 0.75, "bb": 0.25},
        4: {"a": 0.75, "bb": 0.5},
    }
    summary = race.summary
    assert summary[["runs", "solved", "failed"]].to_numpy().tolist() == [[4, 3, 1], [4, 2, 0]]
    assert summary["median_iterations"].tolist() == [7, INF]


def test_a_gap_is_reached_only_by_an_iterate_within_the_limits():
    runs = {("a", "x"): lasting(8), ("bb", "x"): lasting(4, "iteration_limit"), ("c", "x"): lasting(2)}
    race = race_of(runs, broken={("a", "x"): [1e-3] * 5})
    # 0.02 is passed in iteration 3, but a keeps the limits only from iteration 6, and c ends before.
    assert race.profile(gap=0.02).to_dict("index") == {1: {"a": 0, "bb": 1, "c": 0}, 2: {"a": 1, "bb": 1, "c": 0}}


def test_an_algorithm_that_sends_no_messages_does_not_win_on_them():
    race = race_of({("a", "x"): lasting(4), ("central", "x"): lasting(2), ("bad", "x"): ("failed", [])})
    assert race.profile("messages").to_dict("index") == {1: {"a": 1, "bad": 0}}
    assert race.profile()["central"].tolist() == [1, 1]
    labels = [text.get_text() for text in race.plot_profile("messages").axes[-1].get_legend().texts]
    assert labels == ["a: 100% solved", "central (no messages)", "bad: 0% solved"]


def test_the_line_is_dotted_while_limits_are_broken_and_zero_is_drawn_at_the_floor():
    race = race_of({("$a$", "x"): ("optimal", [0.5, 0.1, 0.01, 0.0])}, broken={("$a$", "x"): [0.01, 0.001]})
    figure = race.plot_gaps(floor=1e-6)
    gap, violation, key = figure.axes
    _floor, solid, dotted, _end = gap.lines
    assert solid.get_linestyle() == "-" != dotted.get_linestyle()
    assert dotted.get_xydata()[:-1].tolist() == [[1, 0.5], [2, 0.1], [3, 0.01]]
    assert solid.get_xydata()[:-1].tolist() == [[3, 0.01], [4, 1e-6]]
    assert violation.lines[1].get_ydata()[:2].tolist() == [0.01, 0.001]
    assert key.get_legend().texts[0].get_text() == r"\$a\$"
    assert figure._repr_png_()


def test_a_race_in_which_every_run_failed_can_be_drawn():
    some = race_of(FOUR_DAYS)
    race = gc.Race(some.table.assign(status="failed"), some.history.iloc[:0])
    assert race.quantiles().empty
    assert race.profile(gap=0.1).to_dict("index") == race.profile().to_dict("index") == {1: {"a": 0, "bb": 0}}
    assert race.plot_gaps()._repr_png_() and race.plot_profile()._repr_png_()


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("quantiles", {"against": "iteration"}, "Did you mean iterations"),
        ("plot_gaps", {"band": 50}, "band is the share"),
        ("plot_gaps", {"floor": 0}, "floor must be between"),
        ("plot_profile", {"gap": 0}, "gap must be positive"),
    ],
)
def test_a_wrong_argument_is_named(method, arguments, message):
    with pytest.raises(gc.SettingError, match=message):
        getattr(race_of(FOUR_DAYS), method)(**arguments)
