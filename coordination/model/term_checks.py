"""Refuses terms, devices and network models that cannot work, before any agent starts."""

from collections.abc import Iterator
from dataclasses import replace

from ...agents.devices.units import DeviceData
from ...agents.storage.device import Storage
from ...agents.storage.solver import CompiledSolver
from ...agents.terms.views import EVData
from ...network.models import network_model
from .population import Cohort
from .problem import Problem

_SAMPLE = 3


def check_terms(problem: Problem) -> None:
    """Build every term and device on a few units, on each aggregator and on the feeder."""
    _check_names(problem)
    for cohort, data in _samples(problem):
        if isinstance(cohort.device, Storage):
            CompiledSolver(replace(data, cases=1), [term for term in cohort.device.terms if term.compiled])
    for data, terms in zip(problem.aggregators, problem.aggregator_terms, strict=True):
        for term in terms:
            term.limits_kw(data)
            term.coefficients(data)
    _check_users_devices_and_model(problem)
    terms = problem.objectives.all_terms
    if problem.cases > 1 or any(_is_users(term) or not term.compiled for term in terms):
        _check_convex_forms(problem)
    if any(_is_users(term) for term in terms):
        _check_users_terms(problem)


def _is_users(thing: object) -> bool:
    """Return whether a class is the user's. Checking takes cvxpy's import, and the tests vouch for the package's."""
    return type(thing).__module__.partition(".")[0] != __name__.partition(".")[0]


def _samples(problem: Problem) -> Iterator[tuple[Cohort, DeviceData]]:
    for cohort in problem.cohorts:
        yield cohort, problem.batch(cohort.part(slice(_SAMPLE))).data(problem.day, problem.cases)


def _check_names(problem: Problem) -> None:
    names = problem.scenario.aggregators.name
    labels = set()
    if problem.objectives.by_group:
        labels = {str(group) for group in problem.scenario.sessions.group}
        labels |= {f"{name}/{label}" for name in names for label in labels}
    problem.objectives.check_names(names, labels)


def _check_users_devices_and_model(problem: Problem) -> None:
    for cohort, data in _samples(problem):
        if _is_users(cohort.device):
            from .user_device_checks import check_device

            check_device(cohort.device, data)
    model = network_model(problem.model)
    if _is_users(model):
        from .user_model_checks import check_network_model

        check_network_model(model, problem.grid)


def _check_convex_forms(problem: Problem) -> None:
    import cvxpy as cp

    from ...agents.aggregator.convex import aggregator_view
    from ...agents.devices.convex import checked_model
    from ...agents.dso.convex import grid_model
    from ...agents.dso.problem import DSOProblem
    from ...agents.terms.convex import model_of

    points, cases, slots = problem.shape
    for cohort, data in _samples(problem):
        checked_model(cohort.device, data)
    for data, terms in zip(problem.aggregators, problem.aggregator_terms, strict=True):
        unproven = [term for term in terms if _is_users(term) or not term.compiled]
        model_of(unproven, aggregator_view(data, cp.Variable(cases * slots)))
    if any(_is_users(term) or not term.compiled for term in problem.grid.terms):
        grid_model(DSOProblem(problem.grid), cp.Variable((points, cases * slots)))


def _check_users_terms(problem: Problem) -> None:
    from .user_term_checks import check_aggregator_term, check_class, check_dso_term, check_ev_term

    for term in filter(_is_users, problem.objectives.all_terms):
        check_class(term)
    for cohort, data in _samples(problem):
        if isinstance(cohort.device, Storage):
            for term in filter(_is_users, cohort.device.terms):
                check_ev_term(term, EVData(data.horizon, data.prices, data.units))
    # One aggregator for each term, as there may be thousands.
    tried_at = {}
    for data, terms in zip(problem.aggregators, problem.aggregator_terms, strict=True):
        tried_at |= {id(term): (term, data) for term in terms if _is_users(term)}
    for term, data in tried_at.values():
        check_aggregator_term(term, data)
    for term in filter(_is_users, problem.grid.terms):
        check_dso_term(term, problem.grid)
