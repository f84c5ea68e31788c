"""The banded interior-point method and its statuses, against Clarabel."""

import cvxpy as cp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus.agents.storage.banded_qp import (
    AT_MOST,
    EQUAL,
    ITERATION_LIMIT,
    MAX_ITERATIONS,
    NUMERICAL_FAILURE,
    SOLVED,
    SQUARED,
    begin,
    empty_rows,
    minimise,
    put,
)

SEEDS = st.integers(0, 2**32)


class RandomProgramme:
    """A feasible programme with rows of every kind, and Clarabel's solution of it."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        size = int(random.integers(3, 30))
        inside = random.normal(size=size)
        self.linear = random.normal(size=size)
        kinds = np.append(np.full(size, SQUARED), random.choice([AT_MOST, EQUAL, SQUARED], 2 * size, p=[0.7, 0.1, 0.2]))
        matrix = np.vstack([np.eye(size), np.zeros((2 * size, size))])
        for row in matrix[size:]:
            row[random.integers(size - 2) :][:3] = random.normal(size=3)
        room = np.where(kinds == AT_MOST, random.choice([0, 0.5], len(kinds)), 0.0)
        bound = np.where(kinds == SQUARED, random.uniform(0.1, 2, len(kinds)), matrix @ inside + room)
        self.rows = empty_rows(4 * size)
        for kind, limit, row in zip(kinds, bound, matrix, strict=True):
            begin(self.rows, kind, limit)
            for column in random.permutation(np.flatnonzero(row)):
                put(self.rows, column, row[column])

        self.x = cp.Variable(size)
        self.cost = self.linear @ self.x + cp.square(matrix @ self.x) @ np.where(kinds == SQUARED, bound, 0.0) / 2
        excess = matrix @ self.x - bound
        self.rules = [cp.multiply(kinds == AT_MOST, excess) <= 0, cp.multiply(kinds == EQUAL, excess) == 0]
        self.least = cp.Problem(cp.Minimize(self.cost), self.rules).solve(cp.CLARABEL)
        self.optimum = self.x.value.copy()

    def solve(self, max_iterations=MAX_ITERATIONS):
        found = np.empty(len(self.linear))
        return found, minimise(self.rows, self.linear, found, np.abs(self.optimum).max(), max_iterations)


@settings(max_examples=20)
@given(seed=SEEDS)
def test_the_banded_solver_finds_clarabels_optimum(seed):
    programme = RandomProgramme(seed)
    found, result = programme.solve()
    np.testing.assert_allclose(found, programme.optimum, atol=1e-3)
    assert max(result.gap, result.breach) < 1e-6
    assert result.status == SOLVED


@settings(max_examples=20)
@given(seed=SEEDS, max_iterations=st.integers(0, 4))
def test_an_unfinished_solve_says_so_and_bounds_its_excess_cost_and_its_breach(seed, max_iterations):
    programme = RandomProgramme(seed)
    programme.x.value, result = programme.solve(max_iterations)
    assert result.status == ITERATION_LIMIT
    assert programme.cost.value - result.gap <= programme.least + 1e-6
    assert max(rule.violation().max() for rule in programme.rules) <= result.breach + 1e-12


def test_rows_that_contradict_each_other_leave_a_breach():
    rows = empty_rows(2)
    for sign in (1.0, -1.0):
        begin(rows, AT_MOST, -1.0)
        put(rows, 0, sign)
    result = minimise(rows, np.ones(1), np.empty(1), 1.0, MAX_ITERATIONS)
    assert result.status == ITERATION_LIMIT
    assert result.breach >= 1.0


def test_a_price_that_is_not_a_number_is_a_numerical_failure():
    programme = RandomProgramme(0)
    programme.linear[0] = np.nan
    _, result = programme.solve()
    assert result == (NUMERICAL_FAILURE, np.inf, np.inf)
