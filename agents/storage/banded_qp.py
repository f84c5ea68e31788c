"""A compiled interior-point method for small quadratic programmes whose rows each touch a few nearby variables.

It is Mehrotra's predictor and corrector on the normal equations, which are banded. A small proximal term on the
multipliers bounds each row's weight, so equalities and bounds that leave no interior need no case of their own.
`benchmarks/banded_qp.py` measures it against Clarabel.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ...arrays import Floats, Ints
from ...compiling import njit_borrowing

# The kinds of row.
AT_MOST = 0
EQUAL = 1
SQUARED = 2

# How a solve ends, from best to worst. A programme with no solution ends at the iteration limit, with a breach.
SOLVED = 0
ITERATION_LIMIT = 1
NUMERICAL_FAILURE = 2

MAX_ITERATIONS = 100
_MEHROTRA_ITERATIONS = 20
"""Mehrotra's steps can cycle on a quadratic cost. After this many, plain ones keep near the central path."""
_TERMS_A_ROW = 6
_PROXIMAL = 1e-8
_RIDGE = 1e-10
_FEASIBLE = 1e-9
_STATIONARY = 1e-7
_COMPLEMENTARY = 1e-11


class Rows(NamedTuple):
    """Row `r` sums `size[r]` terms. It is at most `bound[r]`, equals it, or costs `bound[r]`/2 times its square.

    Attributes:
        used: How many rows are in use. It is an array of one entry, so that it can change.
        column: [row, term]: the variable of each term, in rising order.
        value: [row, term]: its coefficient.
    """

    used: Ints
    kind: Ints
    size: Ints
    column: Ints
    value: Floats
    bound: Floats


class QPResult(NamedTuple):
    """How a solve ended. After a numerical failure both figures are infinite.

    Attributes:
        status: `SOLVED`, `ITERATION_LIMIT` or `NUMERICAL_FAILURE`.
        gap: How far the cost may be above the true minimum.
        breach: The most by which a row is unmet.
    """

    status: int
    gap: float
    breach: float


class _Iterate(NamedTuple):
    """The method's variables and work space. `gradient` and `descent` are by variable, and the rest by row.

    Attributes:
        weight: The row's weight in the normal equations.
        residual: The row plus its slack, less its bound.
        multiplier: The factor with which the row enters a gradient.
        product: The row times the variables, or times their descent.
        gradient: The gradient of the Lagrangian.
        descent: The Newton step of the variables, with its sign turned.
        band: The factors of the normal matrix.
    """

    slack: Floats
    dual: Floats
    slack_step: Floats
    dual_step: Floats
    weight: Floats
    residual: Floats
    multiplier: Floats
    product: Floats
    gradient: Floats
    descent: Floats
    band: Floats


@njit
def empty_rows(most: int) -> Rows:
    """Return room for `most` rows, with none in use."""
    return Rows(
        used=np.zeros(1, np.int64),
        kind=np.zeros(most, np.int64),
        size=np.zeros(most, np.int64),
        column=np.zeros((most, _TERMS_A_ROW), np.int64),
        value=np.zeros((most, _TERMS_A_ROW)),
        bound=np.zeros(most),
    )


@njit_borrowing()
def begin(rows: Rows, kind: int, bound: float) -> None:
    """Add a row that has no terms yet."""
    r = rows.used[0]
    rows.kind[r] = kind
    rows.size[r] = 0
    rows.bound[r] = bound
    rows.used[0] = r + 1


@njit_borrowing()
def put(rows: Rows, column: int, value: float) -> None:
    """Add a term to the last row, keeping its columns in order. A negative column stands for zero."""
    if column < 0 or value == 0.0:
        return
    r = rows.used[0] - 1
    size = rows.size[r]
    for term in range(size):
        if rows.column[r, term] == column:
            rows.value[r, term] += value
            return
    term = size
    while term > 0 and rows.column[r, term - 1] > column:
        rows.column[r, term] = rows.column[r, term - 1]
        rows.value[r, term] = rows.value[r, term - 1]
        term -= 1
    rows.column[r, term] = column
    rows.value[r, term] = value
    rows.size[r] = size + 1


@njit(fastmath=True, error_model="numpy")
def minimise(rows: Rows, linear: Floats, x: Floats, radius: float, max_iterations: int) -> QPResult:
    """Fill `x` with the minimiser of `linear @ x` plus the squared rows, within the other rows.

    Args:
        rows: The constraints and the squares.
        linear: The price of each variable.
        x: Receives the last iterate, which is the one that the result describes.
        radius: A bound on the size of every variable at the optimum. Only an unfinished solve's gap depends on it.
        max_iterations: The most steps to take.
    """
    now, inequalities = _first_iterate(rows, len(x))
    x[:] = 0.0
    iteration = 0
    while True:
        gap, breach, steepest = _measure(rows, linear, x, now)
        solved = gap <= _COMPLEMENTARY * inequalities and breach <= _FEASIBLE and steepest <= _STATIONARY
        if solved or iteration >= max_iterations:
            break
        _factor(rows, now.weight, now.band)
        mehrotra = iteration < _MEHROTRA_ITERATIONS
        if not mehrotra:
            centre = max(0.2 * gap / max(inequalities, 1), 0.1 * _COMPLEMENTARY)
        elif inequalities:
            predicted_gap = _gap_after(now, _newton_step(rows, now, 0.0))
            centre = max((predicted_gap / gap) ** 3 * gap / inequalities, 0.1 * _COMPLEMENTARY)
        else:
            centre = 0.0
        length = _newton_step(rows, now, centre)
        length *= 0.995 if mehrotra else 0.95
        _advance(now, x, length)
        iteration += 1
    if not _all_finite(x, now):
        return QPResult(status=NUMERICAL_FAILURE, gap=np.inf, breach=np.inf)
    if solved:
        return QPResult(status=SOLVED, gap=gap, breach=breach)
    return QPResult(status=ITERATION_LIMIT, gap=gap + _gap_of_residuals(now, x, radius), breach=breach)


@njit(fastmath=True, error_model="numpy")
def _first_iterate(rows: Rows, variables: int) -> tuple[_Iterate, int]:
    """Return a point with positive slacks and duals, and the number of inequalities."""
    count = rows.used[0]
    slack = np.zeros(count)
    dual = np.zeros(count)
    bandwidth = 0
    inequalities = 0
    for r in range(count):
        last_term = max(rows.size[r], 1) - 1
        bandwidth = max(bandwidth, rows.column[r, last_term] - rows.column[r, 0])
        if rows.kind[r] == AT_MOST:
            slack[r] = max(rows.bound[r], 1.0)
            dual[r] = 1.0 / slack[r]
            inequalities += 1
    first = _Iterate(
        slack=slack,
        dual=dual,
        slack_step=np.zeros(count),
        dual_step=np.zeros(count),
        weight=np.zeros(count),
        residual=np.zeros(count),
        multiplier=np.zeros(count),
        product=np.zeros(count),
        gradient=np.zeros(variables),
        descent=np.zeros(variables),
        band=np.zeros((variables, bandwidth + 1)),
    )
    return first, inequalities


@njit_borrowing(fastmath=True, error_model="numpy")
def _measure(rows: Rows, linear: Floats, x: Floats, now: _Iterate) -> tuple[float, float, float]:
    """Linearise at `x`, and return the complementarity gap, the worst residual and the steepest gradient."""
    _times(rows, x, now.product)
    gap = 0.0
    breach = 0.0
    for r in range(len(now.slack)):
        if rows.kind[r] == SQUARED:
            now.weight[r] = rows.bound[r]
            now.multiplier[r] = rows.bound[r] * now.product[r]
        else:
            if rows.kind[r] == AT_MOST:
                now.weight[r] = now.dual[r] / (now.slack[r] + _PROXIMAL * now.dual[r])
            else:
                now.weight[r] = 1 / _PROXIMAL
            now.multiplier[r] = now.dual[r]
            now.residual[r] = now.product[r] + now.slack[r] - rows.bound[r]
            gap += now.slack[r] * now.dual[r]
            breach = max(breach, abs(now.residual[r]))
        now.slack_step[r] = 0.0
        now.dual_step[r] = 0.0
    _add_transposed(rows, now.multiplier, linear, now.gradient)
    steepest = 0.0
    for j in range(len(x)):
        steepest = max(steepest, abs(now.gradient[j]))
    return gap, breach, steepest


@njit_borrowing(fastmath=True, error_model="numpy")
def _newton_step(rows: Rows, now: _Iterate, centre: float) -> float:
    """Find the step towards slack·dual = `centre`, and return the share of it that keeps both from going negative.

    If a predictor's steps are still in `now`, their product is corrected for.
    """
    for r in range(len(now.slack)):
        if rows.kind[r] == AT_MOST:
            now.slack_step[r] = (centre - now.slack_step[r] * now.dual_step[r]) / now.dual[r] - now.slack[r]
        now.multiplier[r] = now.weight[r] * (now.residual[r] + now.slack_step[r])
    _add_transposed(rows, now.multiplier, now.gradient, now.descent)
    _substitute(now.band, now.descent)
    _times(rows, now.descent, now.product)
    overshoot = 1.0
    for r in range(len(now.slack)):
        if rows.kind[r] != SQUARED:
            now.dual_step[r] = now.multiplier[r] - now.weight[r] * now.product[r]
        if rows.kind[r] == AT_MOST:
            now.slack_step[r] -= now.slack[r] / now.dual[r] * now.dual_step[r]
            overshoot = max(overshoot, -now.slack_step[r] / now.slack[r], -now.dual_step[r] / now.dual[r])
    return 1 / overshoot


@njit_borrowing(fastmath=True)
def _gap_after(now: _Iterate, length: float) -> float:
    """Return the complementarity gap after a share of the step."""
    gap = 0.0
    for r in range(len(now.slack)):
        gap += (now.slack[r] + length * now.slack_step[r]) * (now.dual[r] + length * now.dual_step[r])
    return gap


@njit_borrowing(fastmath=True)
def _advance(now: _Iterate, x: Floats, length: float) -> None:
    for j in range(len(x)):
        x[j] -= length * now.descent[j]
    for r in range(len(now.slack)):
        now.slack[r] += length * now.slack_step[r]
        now.dual[r] += length * now.dual_step[r]


@njit_borrowing(fastmath=False)
def _all_finite(x: Floats, now: _Iterate) -> bool:
    """Return whether the iterate is finite. Fast math would assume so, and a NaN can pass its test of convergence."""
    total = 0.0
    for j in range(len(x)):
        total += x[j] + now.gradient[j]
    for r in range(len(now.slack)):
        total += now.residual[r] + now.dual[r]
    return math.isfinite(total)


@njit_borrowing(fastmath=False)
def _gap_of_residuals(now: _Iterate, x: Floats, radius: float) -> float:
    """Return what an unfinished solve must add to its complementarity gap, for that to bound its excess cost.

    The Lagrangian at `x` is the cost, less that gap, plus the priced residuals. It is convex, so at the optimum it is
    lower by at most its gradient times the distance, and there it is no more than the least cost.
    """
    gap = 0.0
    for r in range(len(now.slack)):
        gap += abs(now.dual[r] * now.residual[r])
    for j in range(len(x)):
        gap += abs(now.gradient[j]) * (abs(x[j]) + radius)
    return gap


@njit_borrowing(fastmath=True)
def _times(rows: Rows, x: Floats, out: Floats) -> None:
    """Fill `out` with the rows times `x`."""
    for r in range(len(out)):
        total = 0.0
        for term in range(rows.size[r]):
            total += rows.value[r, term] * x[np.uint64(rows.column[r, term])]
        out[r] = total


@njit_borrowing(fastmath=True)
def _add_transposed(rows: Rows, by_row: Floats, start: Floats, out: Floats) -> None:
    """Fill `out` with `start` plus the transpose of the rows times `by_row`."""
    for j in range(len(out)):
        out[j] = start[j]
    for r in range(len(by_row)):
        for term in range(rows.size[r]):
            out[np.uint64(rows.column[r, term])] += rows.value[r, term] * by_row[r]


@njit_borrowing(fastmath=True, error_model="numpy")
def _factor(rows: Rows, weight: Floats, band: Floats) -> None:
    """Fill `band` with the LDLᵀ of the weighted normal matrix. `band[j, k]` is k below the diagonal in column j."""
    variables, width = band.shape
    for j in range(variables):
        for k in range(width):
            band[j, k] = 0.0 if k else _RIDGE
    for r in range(len(weight)):
        for term in range(rows.size[r]):
            column = rows.column[r, term]
            value = weight[r] * rows.value[r, term]
            for other in range(term, rows.size[r]):
                band[np.uint64(column), np.uint64(rows.column[r, other] - column)] += value * rows.value[r, other]
    for j in range(variables):
        # Rounding can take a pivot below its true least.
        band[j, 0] = max(band[j, 0], 1e-15 / _PROXIMAL)
        reach = min(width, variables - j)
        for k in range(1, reach):
            ratio = band[j, k] / band[j, 0]
            for later in range(k, reach):
                band[np.uint64(j + k), np.uint64(later - k)] -= ratio * band[j, later]
            band[j, k] = ratio


@njit_borrowing(fastmath=True, error_model="numpy")
def _substitute(band: Floats, x: Floats) -> None:
    """Solve the factored equations for the right-hand side `x`, in place."""
    variables, width = band.shape
    for j in range(variables):
        for k in range(1, min(width, variables - j)):
            x[np.uint64(j + k)] -= band[j, k] * x[j]
    for j in range(variables - 1, -1, -1):
        total = x[j] / band[j, 0]
        for k in range(1, min(width, variables - j)):
            total -= band[j, k] * x[np.uint64(j + k)]
        x[j] = total
