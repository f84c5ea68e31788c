"""Lost and late messages, slow shards, silent agents and dying ones, on the local runtime."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from cases import assert_batteries_hold, lowest_voltage, small_problem
from hypothesis import given
from hypothesis import strategies as st

import gridchorus as gc
from gridchorus.coordination.admm.channel import Inbox
from gridchorus.coordination.model.evaluate import evaluate
from gridchorus.coordination.model.links import Links
from gridchorus.coordination.runtime.base import AgentLostError, Layout
from gridchorus.coordination.runtime.local import LocalRuntime
from gridchorus.coordination.solve import solve
from gridchorus.errors import ClusterError

TIGHT = {"network.vmin": 0.978}


@pytest.fixture(scope="module")
def study():
    return gc.study({"horizon.edges": "cut"}, forecast="perfect")


@pytest.fixture(scope="module")
def clean(study):
    return solve(study.problem)


@pytest.fixture(scope="module")
def tight():
    """A day on which the voltage limit binds."""
    problem = gc.study(TIGHT, forecast="perfect").problem
    return problem, solve(problem)


class Sharded(LocalRuntime):
    def __init__(self, *layouts):
        super().__init__()
        self.layouts = list(layouts)

    def arrange(self, names, cars, compiled):
        return self.layouts


def powers_of(solution, chosen):
    return solution.schedule.power_kw[np.repeat(chosen, np.diff(solution.schedule.offset))]


@pytest.mark.parametrize("seed", range(3))
def test_a_fifth_lost_and_three_late_takes_at_most_four_times_the_iterations(study, clean, seed):
    solution = solve(study.problem, links=Links(0.2, 3, seed=seed))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(clean.objective, rel=2e-4)
    assert len(clean.history) < len(solution.history) <= 4 * len(clean.history)


def test_the_run_folder_of_a_lossy_run_passes_the_independent_check(study, tmp_path, check_run):
    assert gc.plan(study, links={"loss": 0.2, "max_delay": 3}, out=tmp_path / "run").status == "optimal"
    check_run(tmp_path / "run")


def test_a_binding_limit_is_met_with_half_the_messages_lost(tight):
    problem, clean = tight
    assert np.abs(clean.network_per_kwh).max() > 0.01
    solution = solve(problem, links=Links(0.5, 2))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(clean.objective, rel=2e-4)
    # Stale prices must never raise the bound above a schedule that is known to meet the limits.
    assert np.nanmax([row.lower_bound for row in solution.history]) <= clean.objective * (1 + 1e-5)


def test_impossible_limits_are_broken_no_further_for_lost_messages():
    problem = small_problem(vmin=0.999)
    clean, lossy = solve(problem), solve(problem, links=Links(0.2, 3))
    assert (clean.status, lossy.status) == ("infeasible", "infeasible")
    assert lowest_voltage(problem, lossy) == pytest.approx(lowest_voltage(problem, clean), abs=1e-4)
    assert lossy.objective == pytest.approx(clean.objective, rel=1e-2)
    assert "each iteration waited until all its messages arrived" in lossy.notes[-1]
    assert_batteries_hold(problem, lossy)


def test_the_note_on_the_silent_comes_last():
    notes = solve(small_problem(vmin=0.999), links=Links(0.2, 1, silent={"675": 2})).notes
    assert "each iteration waited" in notes[-2]
    assert "675 fell silent" in notes[-1]


def test_links_that_lose_nothing_change_nothing(tight):
    problem, clean = tight
    solution = solve(problem, links=Links(max_staleness=1))
    assert len({row.ev_penalty for row in clean.history}) > 1
    assert [row.objective for row in solution.history] == pytest.approx([row.objective for row in clean.history])


@pytest.mark.parametrize("iterations", [2, 7, 13])
def test_the_objective_is_that_of_the_present_schedules_not_of_those_that_arrived(study, iterations):
    solution = solve(study.problem, gc.SingleLoop(max_iterations=iterations), links=Links(0.4, 3))
    assert solution.status == "iteration_limit"
    assert solution.objective == pytest.approx(sum(evaluate(study.problem, solution.schedule).values()), rel=1e-7)


def test_a_loop_that_hears_nothing_does_not_take_that_for_convergence(study):
    assert solve(study.problem, gc.SingleLoop(max_iterations=30), links=Links(0.999999)).status == "iteration_limit"


def test_the_seed_settles_the_run_whatever_the_sharding(study):
    links = Links(0.3, 2, seed=5)
    whole = solve(study.problem, links=links)
    split = solve(study.problem, runtime=Sharded(Layout((1, 4), 3), Layout((0, 2, 3), 2)), links=links)
    assert len(split.history) == len(whole.history)
    np.testing.assert_allclose(split.schedule.power_kw, whole.schedule.power_kw, atol=1e-6)
    assert solve(study.problem, links=replace(links, seed=6)).objective != whole.objective


def test_how_aggregators_are_grouped_changes_no_number(study):
    wear = gc.Varied(gc.Wear(), by_aggregator={"675": gc.Wear(weight=3.0)})
    problem = replace(study.problem, objectives=replace(study.problem.objectives, ev=(gc.Cost(), wear)))
    split = solve(problem, runtime=Sharded(Layout((1, 4), 3), Layout((0, 2, 3), 2)))
    np.testing.assert_allclose(split.schedule.power_kw, solve(problem).schedule.power_kw, atol=1e-7)


@given(st.lists(st.sampled_from([0, 1, 2, 3, np.inf]), max_size=30))
def test_an_inbox_gives_the_newest_message_that_has_arrived(delays):
    inbox = Inbox(0)
    for now, delay in enumerate(delays, 1):
        arrived = [sent for sent, late in enumerate(delays[:now], 1) if sent + late <= now]
        assert inbox.receive(now, now, delay) == max(arrived, default=0)


@pytest.mark.parametrize("links", [Links(0.2, 3), Links(0.5, 0), Links(0.0, 2)])
def test_cars_step_as_seldom_as_the_loss_and_delay_imply(study, links):
    history = solve(study.problem, gc.SingleLoop(tolerance=1e-15, max_iterations=100), links=links).history
    bounds = sum(not np.isnan(row.lower_bound) for row in history)
    steps = history[-1].ev_solves / len(study.scenario.sessions) - bounds
    assert len(history) / steps == pytest.approx(links.round_trip, rel=0.15)


class Straggling(Sharded):
    """Its first shard's steps finish only once somebody insists on the result."""

    def __init__(self):
        super().__init__(Layout(tuple(range(5)), 3))
        self.gates, self.steps = {}, []

    def host(self, posts):
        handles = super().host(posts)
        slow, quick = [handle for handle, post in zip(handles, posts, strict=True) if post.layer == "ev"][:2]
        slow_call, quick_call = slow.call, quick.call

        def slowly(method, index, asked, *arguments, **options):
            if (index, asked) != (0, "step"):
                return slow_call(method, index, asked, *arguments, **options)
            gate = threading.Event()
            slow.thread.submit(gate.wait, 60)
            future = slow_call(method, index, asked, *arguments, **options)
            self.gates[future] = gate
            self.steps.append(0)
            return future

        def quickly(method, index, asked, *arguments, **options):
            if (index, asked) == (0, "step"):
                self.steps[-1] += 1
            return quick_call(method, index, asked, *arguments, **options)

        slow.call, quick.call = slowly, quickly
        return handles

    def get(self, futures):
        for future in futures:
            if future in self.gates:
                self.gates.pop(future).set()
        return super().get(futures)


def test_the_others_go_on_without_a_slow_shard_but_no_further_than_the_bound(study, clean):
    runtime = Straggling()
    solution = solve(study.problem, runtime=runtime, links=Links(max_staleness=3))
    assert 1 < max(runtime.steps) <= 1 + 3
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(clean.objective, rel=2e-4)
    assert solution.objective == pytest.approx(sum(evaluate(study.problem, solution.schedule).values()), rel=1e-7)


def test_the_rest_plan_around_a_silent_aggregator(study, tmp_path, request):
    scenario, name = study.scenario, study.scenario.aggregators.name[1]
    silent = scenario.sessions.aggregator == 1
    last = solve(study.problem, gc.SingleLoop(max_iterations=2))
    result = gc.plan(study, links={"silent": {name: 2}}, out=tmp_path / "run")
    assert result.status == "optimal"
    assert any(f"{name} fell silent after iteration 2. 60 cars are held" in note for note in result.notes)
    np.testing.assert_allclose(powers_of(result.solution, silent), powers_of(last, silent), atol=1e-9)

    # The same day, solved centrally with the silent cars as base load.
    load = scenario.load
    power = load.power_kw.copy()
    power[np.flatnonzero(load.aggregator == 1)[0]] += last.ev_kw[1]
    rest = replace(scenario, sessions=scenario.sessions.take(~silent), load=replace(load, power_kw=power))
    central = solve(replace(study.problem, scenario=rest), gc.Central())
    merged = last.schedule.power_kw.copy()
    merged[np.repeat(~silent, np.diff(last.schedule.offset))] = central.schedule.power_kw
    best = sum(evaluate(study.problem, replace(last.schedule, power_kw=merged)).values())
    assert result.objective == pytest.approx(best, rel=1e-4)
    request.getfixturevalue("check_run")(tmp_path / "run")


def test_a_car_that_never_answers_charges_steadily_while_messages_are_lost(study):
    sessions = study.scenario.sessions
    solution = solve(study.problem, links=Links(0.2, 1, silent={str(sessions.session_id[7]): 0}))
    car = np.arange(len(sessions)) == 7
    assert solution.status == "optimal"
    np.testing.assert_allclose(powers_of(solution, car), powers_of(solve(study.problem, gc.Constant()), car), atol=1e-9)
    assert "1 car is held" in solution.notes[-1]


class Dying(LocalRuntime):
    """Each of its first `lives` sets of agents is lost at its `after`-th result."""

    def __init__(self, lives, after):
        super().__init__()
        self.lives, self.after = lives, after

    def host(self, posts):
        self.lives, self.left = self.lives - 1, self.after
        return super().host(posts)

    def get(self, futures):
        self.left -= 1
        if self.lives >= 0 and self.left == 0:
            raise AgentLostError("the EV actor died")
        return super().get(futures)


def test_a_run_that_loses_its_agents_again_and_again_still_ends_at_the_optimum(tight):
    problem, clean = tight
    solution = solve(problem, runtime=Dying(lives=5, after=4))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(clean.objective, rel=2e-4)
    assert [row.iteration for row in solution.history] == list(range(1, len(solution.history) + 1))
    assert sum("the EV actor died" in note for note in solution.notes) == 5


def test_actors_that_always_die_end_the_run(study):
    with pytest.raises(ClusterError, match="the EV actor died, and 4 starts in a row"):
        solve(study.problem, runtime=Dying(lives=99, after=1))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"links.loss": 1}, "links.loss"),
        ({"links.loss": 20}, "links.loss"),
        ({"links.max_delay": -1}, "links.max_delay"),
        ({"links.max_staleness": 1.5}, "links.max_staleness"),
        ({"links.silent.6755": 3}, "no aggregator or session is named 6755. Did you mean 675"),
        ({"links.loss": 0.1, "coordination": "nested"}, "coordination=single_loop"),
    ],
)
def test_bad_links_are_refused(study, changes, named):
    with pytest.raises(gc.InputError, match=named):
        gc.plan(study, **changes)
