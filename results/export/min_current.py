"""Moves each car's energy between slots until its power is zero or at least a minimum.

Cars take turns. Each picks the allowed schedule nearest to its own plus whatever its aggregator is still missing, so
that one car's error is made up by the next, and the network sees nearly the load that was planned.

An entry is one session in one slot. A stretch is a series of entries of one session that only charges or only
discharges. Energy stays within its stretch. Stored energy is monotone there and keeps its values at both ends, so the
battery's bounds cannot be broken.
"""

import numpy as np
from numba import njit

from ...arrays import Floats, Ints

_WORTHWHILE_KW = 1e-3
"""An allowed schedule is given up only for one whose squared distance is less by the square of this."""
_COUNTS_TRIED = 2
"""How many numbers of slots with power are tried on either side of the likeliest."""


@njit(cache=True)
def find_stretches(power_kw: Floats, offset: Ints) -> tuple[Ints, Ints, Floats]:
    """Cut a schedule into stretches, given each session's first entry and the end of the last in `offset`.

    Returns:
        The first entry of each stretch and the end of the last, each stretch's session, and the sign of its power.
    """
    # An empty slice of a list tells numba the type of its items.
    first = [0][:0]
    sessions = [0][:0]
    sign = [0.0][:0]
    for session in range(len(offset) - 1):
        for entry in range(offset[session], offset[session + 1]):
            if entry == offset[session] or power_kw[entry] * sign[-1] < 0:
                first.append(entry)
                sessions.append(session)
                sign.append(0.0)
            if power_kw[entry] != 0:
                sign[-1] = np.sign(power_kw[entry])
    first.append(offset[-1])
    return np.array(first), np.array(sessions), np.array(sign)


@njit(cache=True)
def take_turns(
    power_kw: Floats, low_kw: Floats, high_kw: Floats, cell: Ints, first: Ints, sign: Floats, missing_kw: Floats
) -> None:
    """Give every stretch one turn, changing `power_kw` and `missing_kw` in place.

    Args:
        power_kw: The mean power of each entry.
        low_kw: The least magnitude of a power that is not zero, by entry.
        high_kw: The greatest magnitude, by entry.
        cell: The index into `missing_kw` of each entry.
        first: The first entry of each stretch, and the end of the last.
        sign: The sign of each stretch's power.
        missing_kw: The load that is aimed at less the present load, for each aggregator and slot.
    """
    for stretch in range(len(sign)):
        start = first[stretch]
        stop = first[stretch + 1]
        wanted_kw = np.empty(stop - start)
        total_kw = 0.0
        present_distance = 0.0
        allowed = True
        for entry in range(start, stop):
            own_kw = sign[stretch] * power_kw[entry]
            wanted_kw[entry - start] = own_kw + sign[stretch] * missing_kw[cell[entry]]
            present_distance += (wanted_kw[entry - start] - own_kw) ** 2
            allowed &= own_kw == 0 or own_kw >= low_kw[entry]
            total_kw += own_kw
        if total_kw <= 0:
            continue

        best_kw, distance = _nearest_allowed(wanted_kw, low_kw[start:stop], high_kw[start:stop], total_kw)
        distance_to_beat = present_distance - _WORTHWHILE_KW**2 if allowed else np.inf
        if distance < distance_to_beat:
            for entry in range(start, stop):
                new_kw = sign[stretch] * best_kw[entry - start]
                missing_kw[cell[entry]] += power_kw[entry] - new_kw
                power_kw[entry] = new_kw


@njit(cache=True)
def _nearest_allowed(wanted_kw: Floats, low_kw: Floats, high_kw: Floats, total_kw: float) -> tuple[Floats, float]:
    """Return an allowed schedule with the given total, and its squared distance from `wanted_kw`.

    The distance is infinite if none is found.
    """
    slots = len(wanted_kw)
    # Slots are switched on in the order of what that adds to the squared distance.
    cost_of_on = np.full(slots, np.inf)
    likeliest = 0
    for slot in range(slots):
        if high_kw[slot] > 0:
            cost_of_on[slot] = max(low_kw[slot] - wanted_kw[slot], 0.0) ** 2 - wanted_kw[slot] ** 2
        if cost_of_on[slot] < 0:
            likeliest += 1
    order = np.argsort(cost_of_on)
    fewest, most = _counts_that_fit(low_kw, high_kw, total_kw, order)
    likeliest = min(max(likeliest, fewest), most)

    best_kw = wanted_kw
    least_distance = np.inf
    for count in range(max(likeliest - _COUNTS_TRIED, fewest), min(likeliest + _COUNTS_TRIED, most) + 1):
        trial_kw = _shift_to_total(wanted_kw, low_kw, high_kw, total_kw, order[:count])
        distance = 0.0
        for slot in range(slots):
            distance += (trial_kw[slot] - wanted_kw[slot]) ** 2
        if distance < least_distance:
            best_kw = trial_kw
            least_distance = distance
    return best_kw, least_distance


@njit(cache=True)
def _counts_that_fit(low_kw: Floats, high_kw: Floats, total_kw: float, order: Ints) -> tuple[int, int]:
    """Return the fewest and the most slots, taken in order, that can give the total. If none can, fewest > most."""
    fewest = len(order) + 1
    most = 0
    low_sum_kw = 0.0
    high_sum_kw = 0.0
    for count in range(1, len(order) + 1):
        low_sum_kw += low_kw[order[count - 1]]
        high_sum_kw += high_kw[order[count - 1]]
        if low_sum_kw <= total_kw <= high_sum_kw * (1 + 1e-12):
            fewest = min(fewest, count)
            most = count
    return fewest, most


@njit(cache=True)
def _shift_to_total(wanted_kw: Floats, low_kw: Floats, high_kw: Floats, total_kw: float, on: Ints) -> Floats:
    """Return the slots that are `on` shifted by one amount to reach the total, with those at a bound pinned there."""
    power_kw = np.zeros(len(wanted_kw))
    free = on.copy()
    free_count = len(on)
    while free_count:
        shift_kw = total_kw
        for slot in free[:free_count]:
            shift_kw -= wanted_kw[slot]
        shift_kw /= free_count
        net_clipped_kw = 0.0
        for slot in free[:free_count]:
            power_kw[slot] = min(max(wanted_kw[slot] + shift_kw, low_kw[slot]), high_kw[slot])
            net_clipped_kw += power_kw[slot] - (wanted_kw[slot] + shift_kw)
        if net_clipped_kw == 0:
            break

        # Only the bounds on the side that was clipped more are certain to hold in the end.
        still_free = 0
        for slot in free[:free_count]:
            clipped_kw = power_kw[slot] - (wanted_kw[slot] + shift_kw)
            if clipped_kw * net_clipped_kw > 0:
                total_kw -= float(power_kw[slot])
            else:
                free[still_free] = slot
                still_free += 1
        free_count = still_free
    return power_kw
