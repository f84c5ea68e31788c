"""Moves each car's energy between slots until its power is zero or at least a minimum.

Cars take turns. Each picks the allowed schedule nearest to its own plus whatever its aggregator is still missing, so
that one car's error is made up by the next, and the network sees nearly the load that was planned.

A run is a stretch of one session that only charges or only discharges. Energy stays within its run. Stored energy is
monotone there and keeps its values at both ends, so the battery's bounds cannot be broken.
"""

import numpy as np
from numba import njit

from ...arrays import Floats, Ints

_WORTHWHILE_KW = 1e-3
_COUNTS_TRIED = 2
"""Either side of the likeliest number of slots with power."""


@njit(cache=True)
def find_runs(power: Floats, offset: Ints) -> tuple[Ints, Ints, Floats]:
    """The first entry of each run and the end of the last, then each run's session and sign."""
    first, session, sign = [0][:0], [0][:0], [0.0][:0]
    for i in range(len(offset) - 1):
        for entry in range(offset[i], offset[i + 1]):
            if entry == offset[i] or power[entry] * sign[-1] < 0:
                first.append(entry)
                session.append(i)
                sign.append(0.0)
            if power[entry] != 0:
                sign[-1] = np.sign(power[entry])
    first.append(offset[-1])
    return np.array(first), np.array(session), np.array(sign)


@njit(cache=True)
def take_turns(
    power: Floats, low: Floats, high: Floats, cell: Ints, first: Ints, sign: Floats, missing: Floats
) -> None:
    """Give every run one turn, changing `power` and `missing` in place.

    The first four are by entry. `low` and `high` bound the magnitude of a power that is not zero. `cell` indexes
    `missing`, the target less the load of an aggregator in a slot.
    """
    for run in range(len(sign)):
        a, b = first[run], first[run + 1]
        wanted, floor, ceiling, total = np.empty(b - a), low[a:b], high[a:b], 0.0
        present, allowed = 0.0, True
        for k in range(b - a):
            own = sign[run] * power[a + k]
            wanted[k] = own + sign[run] * missing[cell[a + k]]
            present += (wanted[k] - own) ** 2
            allowed &= own == 0 or own >= floor[k]
            total += own
        if total > 0:
            best, error = _nearest(wanted, floor, ceiling, total)
            if error < (present - _WORTHWHILE_KW**2 if allowed else np.inf):
                for k in range(b - a):
                    missing[cell[a + k]] += power[a + k] - sign[run] * best[k]
                    power[a + k] = sign[run] * best[k]


@njit(cache=True)
def _nearest(wanted: Floats, floor: Floats, ceiling: Floats, total: float) -> tuple[Floats, float]:
    """A schedule with the given total and its squared distance from `wanted`, which is infinite if none is found."""
    count = len(wanted)
    loss, likely = np.empty(count), 0
    for k in range(count):
        loss[k] = max(floor[k] - wanted[k], 0.0) ** 2 - wanted[k] ** 2 if ceiling[k] > 0 else np.inf
        likely += loss[k] < 0
    order = np.argsort(loss)
    fewest, most, least_sum, most_sum = count + 1, 0, 0.0, 0.0
    for on in range(1, count + 1):
        least_sum += floor[order[on - 1]]
        most_sum += ceiling[order[on - 1]]
        if least_sum <= total <= most_sum * (1 + 1e-12):
            fewest, most = min(fewest, on), on
    likely = min(max(likely, fewest), most)
    best, error = wanted, np.inf
    for on in range(max(likely - _COUNTS_TRIED, fewest), min(likely + _COUNTS_TRIED, most) + 1):
        trial, distance = _fill(wanted, floor, ceiling, total, order[:on]), 0.0
        for k in range(count):
            distance += (trial[k] - wanted[k]) ** 2
        if distance < error:
            best, error = trial, distance
    return best, error


@njit(cache=True)
def _fill(wanted: Floats, floor: Floats, ceiling: Floats, total: float, on: Ints) -> Floats:
    """Shift the slots that are on by one amount to reach the total, pinning those that meet a bound."""
    power, free, count = np.zeros(len(wanted)), on.copy(), len(on)
    while count:
        shift, balance = total, 0.0
        for k in free[:count]:
            shift -= wanted[k]
        shift /= count
        for k in free[:count]:
            power[k] = min(max(wanted[k] + shift, floor[k]), ceiling[k])
            balance += power[k] - (wanted[k] + shift)
        if balance == 0:
            break
        # Only the bounds on the side that was clipped more are certain to hold in the end.
        remaining = 0
        for k in free[:count]:
            if (power[k] - (wanted[k] + shift)) * balance > 0:
                total -= float(power[k])
            else:
                free[remaining] = k
                remaining += 1
        count = remaining
    return power


@njit(cache=True)
def round_runs(exact: Floats, seconds: Ints, first: Ints, low: Floats, high: Floats) -> Ints:
    """Round magnitudes to whole steps between `low` and `high`, carrying each error on so that a run keeps its energy.

    Zero stays zero. What the forward pass leaves over, a backward pass places where there is room.
    """
    steps = np.zeros(len(exact), np.int64)
    for run in range(len(low)):
        carried = 0.0
        for entry in range(first[run], first[run + 1]):
            if exact[entry] > 0:
                steps[entry] = min(max(np.rint(exact[entry] + carried / seconds[entry]), low[run]), high[run])
                carried += (exact[entry] - steps[entry]) * seconds[entry]
        for entry in range(first[run + 1] - 1, first[run] - 1, -1):
            if exact[entry] > 0:
                change = min(max(np.rint(carried / seconds[entry]), -1.0), 1.0)
                if low[run] <= steps[entry] + change <= high[run]:
                    steps[entry] += change
                    carried -= change * seconds[entry]
    return steps
