"""A compiled interior-point method for small quadratic programmes whose rows each touch a few nearby variables.

It is Mehrotra's predictor and corrector on the normal equations, which are banded. A small proximal term on the
multipliers bounds each row's weight, so equalities and bounds that leave no interior need no case of their own.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...arrays import Floats, Ints

AT_MOST, EQUAL, SQUARED = 0, 1, 2
_WIDTH = 6
_PROXIMAL, _RIDGE = 1e-8, 1e-10
_FEASIBLE, _STATIONARY, _COMPLEMENTARY = 1e-9, 1e-7, 1e-11
_ITERATIONS, _BOLD = 100, 20
"""Mehrotra's steps can cycle on a quadratic cost. After `_BOLD` of them, plain ones keep near the central path."""


class Rows(NamedTuple):
    """Row `r` sums `size[r]` terms. It is at most `bound[r]`, equals it, or costs `bound[r]`/2 times its square."""

    used: Ints
    """One entry: how many rows are in use."""
    kind: Ints
    size: Ints
    column: Ints
    value: Floats
    bound: Floats


@njit(cache=True)
def empty_rows(most: int) -> Rows:
    used, kind, size = np.zeros(1, np.int64), np.zeros(most, np.int64), np.zeros(most, np.int64)
    return Rows(used, kind, size, np.zeros((most, _WIDTH), np.int64), np.zeros((most, _WIDTH)), np.zeros(most))


@njit(cache=True, _nrt=False)  # pyright: ignore[reportCallIssue]
def begin(rows: Rows, kind: int, bound: float) -> None:
    r = rows.used[0]
    rows.kind[r], rows.size[r], rows.bound[r] = kind, 0, bound
    rows.used[0] = r + 1


@njit(cache=True, _nrt=False)  # pyright: ignore[reportCallIssue]
def put(rows: Rows, column: int, value: float) -> None:
    """Add a term to the last row, keeping its columns in order. A negative column stands for zero."""
    r = rows.used[0] - 1
    at = size = rows.size[r]
    if column < 0 or value == 0.0:
        return
    for j in range(size):
        if rows.column[r, j] == column:
            rows.value[r, j] += value
            return
    while at > 0 and rows.column[r, at - 1] > column:
        rows.column[r, at], rows.value[r, at] = rows.column[r, at - 1], rows.value[r, at - 1]
        at -= 1
    rows.column[r, at], rows.value[r, at], rows.size[r] = column, value, size + 1


@njit(cache=True, fastmath=True, error_model="numpy")
def minimise(rows: Rows, linear: Floats, x: Floats) -> tuple[float, float]:
    """Fill `x`. Returns the duality gap, and the worst breach of a row."""
    m, n, kind, bound = rows.used[0], len(x), rows.kind, rows.bound
    width, pairs = 0, 0
    slack, dual, work = np.zeros(m), np.zeros(m), np.zeros((6, m))
    weight, residual, pull, moved, d_slack, d_dual = work[0], work[1], work[2], work[3], work[4], work[5]
    for r in range(m):
        width = max(width, rows.column[r, max(rows.size[r], 1) - 1] - rows.column[r, 0])
        if kind[r] == AT_MOST:
            slack[r], dual[r], pairs = max(bound[r], 1.0), 1.0 / max(bound[r], 1.0), pairs + 1
    band, gradient, step = np.empty((n, width + 1)), np.empty(n), np.empty(n)
    x[:] = 0.0
    gap = breach = 0.0
    for iteration in range(_ITERATIONS):
        _times(rows, x, moved)
        gap = breach = steepest = 0.0
        for r in range(m):
            if kind[r] == SQUARED:
                weight[r], pull[r] = bound[r], bound[r] * moved[r]
            else:
                weight[r] = dual[r] / (slack[r] + _PROXIMAL * dual[r]) if kind[r] == AT_MOST else 1 / _PROXIMAL
                pull[r], residual[r] = dual[r], moved[r] + slack[r] - bound[r]
                gap, breach = gap + slack[r] * dual[r], max(breach, abs(residual[r]))
            d_slack[r] = d_dual[r] = 0.0
        _spread(rows, pull, linear, gradient)
        for j in range(n):
            steepest = max(steepest, abs(gradient[j]))
        if gap <= _COMPLEMENTARY * pairs and breach <= _FEASIBLE and steepest <= _STATIONARY:
            break
        _factor(rows, weight, band)

        bold = iteration < _BOLD
        aim, length = 0.0 if bold else max(0.2 * gap / max(pairs, 1), 0.1 * _COMPLEMENTARY), 1.0
        for corrector in range(0 if bold and pairs else 1, 2):
            for r in range(m):
                if kind[r] == AT_MOST:
                    d_slack[r] = (aim - d_slack[r] * d_dual[r]) / dual[r] - slack[r]
                pull[r] = weight[r] * (residual[r] + d_slack[r])
            _spread(rows, pull, gradient, step)
            _substitute(band, step)
            _times(rows, step, moved)
            longest = 1.0
            for r in range(m):
                if kind[r] != SQUARED:
                    d_dual[r] = pull[r] - weight[r] * moved[r]
                if kind[r] == AT_MOST:
                    d_slack[r] -= slack[r] / dual[r] * d_dual[r]
                    longest = max(longest, -d_slack[r] / slack[r], -d_dual[r] / dual[r])
            length = 1 / longest
            if not corrector:
                reached = 0.0
                for r in range(m):
                    reached += (slack[r] + length * d_slack[r]) * (dual[r] + length * d_dual[r])
                aim = max((reached / gap) ** 3 * gap / pairs, 0.1 * _COMPLEMENTARY)
        length *= 0.995 if bold else 0.95
        for j in range(n):
            x[j] -= length * step[j]
        for r in range(m):
            slack[r] += length * d_slack[r]
            dual[r] += length * d_dual[r]
    return gap, breach


@njit(cache=True, fastmath=True, _nrt=False)  # pyright: ignore[reportCallIssue]
def _times(rows: Rows, x: Floats, out: Floats) -> None:
    for r in range(len(out)):
        total = 0.0
        for j in range(rows.size[r]):
            total += rows.value[r, j] * x[np.uint64(rows.column[r, j])]
        out[r] = total


@njit(cache=True, fastmath=True, _nrt=False)  # pyright: ignore[reportCallIssue]
def _spread(rows: Rows, by_row: Floats, start: Floats, out: Floats) -> None:
    """`start` plus the transpose of the rows times `by_row`."""
    for j in range(len(out)):
        out[j] = start[j]
    for r in range(len(by_row)):
        for j in range(rows.size[r]):
            out[np.uint64(rows.column[r, j])] += rows.value[r, j] * by_row[r]


@njit(cache=True, fastmath=True, error_model="numpy", _nrt=False)  # pyright: ignore[reportCallIssue]
def _factor(rows: Rows, weight: Floats, band: Floats) -> None:
    """LDLᵀ of the weighted normal matrix. `band[j, k]` is its entry k below the diagonal in column j."""
    n, width = band.shape
    for j in range(n):
        for k in range(width):
            band[j, k] = 0.0 if k else _RIDGE
    for r in range(len(weight)):
        for a in range(rows.size[r]):
            column, value = rows.column[r, a], weight[r] * rows.value[r, a]
            for b in range(a, rows.size[r]):
                band[np.uint64(column), np.uint64(rows.column[r, b] - column)] += value * rows.value[r, b]
    for j in range(n):
        # Rounding can take a pivot below its true least.
        band[j, 0] = max(band[j, 0], 1e-15 / _PROXIMAL)
        reach = min(width, n - j)
        for k in range(1, reach):
            ratio = band[j, k] / band[j, 0]
            for later in range(k, reach):
                band[np.uint64(j + k), np.uint64(later - k)] -= ratio * band[j, later]
            band[j, k] = ratio


@njit(cache=True, fastmath=True, error_model="numpy", _nrt=False)  # pyright: ignore[reportCallIssue]
def _substitute(band: Floats, x: Floats) -> None:
    n, width = band.shape
    for j in range(n):
        for k in range(1, min(width, n - j)):
            x[np.uint64(j + k)] -= band[j, k] * x[j]
    for j in range(n - 1, -1, -1):
        total = x[j] / band[j, 0]
        for k in range(1, min(width, n - j)):
            total -= band[j, k] * x[np.uint64(j + k)]
        x[j] = total
