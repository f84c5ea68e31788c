"""The ADMM loop, in its single, nested and two-layer forms."""

import math
from collections.abc import Callable
from dataclasses import replace

from ..model.algorithms import Admm, Exchange, Nested, SingleLoop
from ..model.problem import Problem
from ..model.solution import Iteration, Solution, Status
from ..runtime.base import Runtime
from .coordinator import Round, Team
from .links import Links
from .penalty import Tuner
from .recovery import Saving, Supervisor
from .stopping import Referee
from .warm_start import Start

Callback = Callable[[Iteration], bool | None]


def run_admm(
    problem: Problem,
    settings: Admm,
    runtime: Runtime,
    callback: Callback | None,
    start: Start,
    links: Links | None = None,
    saving: Saving | None = None,
) -> Solution:
    dso = None if isinstance(settings, Exchange) else (isinstance(settings, SingleLoop) and settings.order == "thesis",)
    supervisor = Supervisor(problem, settings, runtime, start, links or Links(), saving or Saving())
    began = supervisor.began

    def attempt(start: Start) -> Solution:
        with supervisor.team(start, dso) as team:
            connected_kw, price = team.open(start)
            tuner = Tuner(settings, start.penalty or price)
            referee = Referee(
                settings, team, connected_kw, price or tuner.first.ev_penalty, problem.day.step_hours, began
            )
            supervisor.begin(team, tuner, referee)
            status, latest = _iterate(settings, team, tuner, referee, supervisor.attending(callback))
            return _conclude(status, latest, team, tuner, referee)

    return supervisor.run(attempt)


def _iterate(
    settings: Admm, team: Team, tuner: Tuner, referee: Referee, callback: Callback | None
) -> tuple[Status, Round]:
    dso_is_due, outer = True, None
    while True:
        tuning = tuner.tuning
        team.step_evs(tuning)
        if dso_is_due:
            team.step_dso(tuning)
        latest = team.step_aggregators(tuning)
        outer = latest if dso_is_due or outer is None else outer

        verdict = referee.judge(latest, tuning)
        stopped = callback is not None and callback(referee.history[-1])
        if verdict == "done" or stopped or len(referee.history) >= settings.max_iterations:
            return (
                "infeasible" if referee.hopeless_at else "optimal" if verdict == "done" else "iteration_limit",
                latest,
            )

        dso_is_due = not isinstance(settings, Nested) or _inner_loop_ends(latest, outer, settings)
        if dso_is_due and latest.full:
            # An inner loop ends at rest, so only the residuals just after the DSO's step say how the penalty suits.
            tuner.learn(replace(latest, ev_link=outer.ev_link, dso_link=outer.dso_link), referee.allowed(latest))
        if verdict == "lock":
            team.lock()
        elif verdict == "soften":
            team.soften(referee.elastic_price)
        elif verdict == "concede":
            team.relax_limits()
        if verdict in ("soften", "concede"):
            team.open(Start())
            tuner.reset()
            dso_is_due = True


def _inner_loop_ends(latest: Round, outer: Round, settings: Nested) -> bool:
    """`outer` is the round of the DSO's last step."""
    inner, both = latest.ev_link, outer.ev_link + outer.dso_link
    return inner.mismatch + inner.movement <= settings.inner_tolerance**2 * (both.mismatch + both.movement)


def _conclude(status: Status, latest: Round, team: Team, tuner: Tuner, referee: Referee) -> Solution:
    notes, bound = [], referee.history[-1].lower_bound
    outcome = team.deliver()
    if referee.locked:
        team.unlock()
        notes.append(
            "Some cars would gain by charging and discharging at once, so each was held to one direction a slot. The "
            "schedule is optimal for those directions; the lower bound holds for any."
        )
    if referee.locked or math.isnan(bound):
        bound = team.bound().value + latest.dual_value
    total, network = team.prices()
    return outcome.solution(
        status,
        latest.layers,
        history=tuple(referee.history),
        lower_bound=bound if status != "infeasible" and math.isfinite(bound) else None,
        coordination_per_kwh=total,
        network_per_kwh=network,
        penalty=tuner.tuning.ev_penalty,
        notes=tuple(notes),
    )
