"""Merges the slots of a stretch into as few periods as a charger takes."""

import numpy as np
from numba.extending import register_jitable

from ...arrays import Bools, Floats, Ints
from .levels import SAME_KW, Stretch, is_part_slot, shift_to_total, squared_distance

_PLACES = 96
"""A long stretch may change its setpoint at about this many places, or at twice as many as it has periods."""


@register_jitable
def merged(power_kw: Floats, wanted_kw: Floats, stretch: Stretch) -> tuple[Floats, float]:
    """Return the nearest schedule within the stretch's periods that rests where `power_kw` must, and its distance.

    Dynamic programming finds the places at which the setpoint changes, and the setpoints are then shifted together
    to give the energy. The distance is infinite if the rests alone take too many periods.
    """
    share = stretch.share
    entries = len(share)
    on = np.zeros(entries, np.bool_)
    draws_later = not stretch.must_stop
    # The shift that gave `power_kw` its energy is the best guess of the one that the periods will need.
    shift_kw = 0.0
    for entry in range(entries - 1, -1, -1):
        if is_part_slot(power_kw[entry], share[entry], stretch.low_kw):
            return power_kw, np.inf
        draws_later |= power_kw[entry] > 0
        on[entry] = power_kw[entry] > 0 or (stretch.low_kw == 0 and draws_later)
        if stretch.low_kw + SAME_KW < power_kw[entry] / share[entry] < stretch.high_kw - SAME_KW:
            shift_kw = power_kw[entry] - wanted_kw[entry]

    periods = stretch.periods - 1 if stretch.must_stop and on[-1] else stretch.periods
    places = _places(on, max(_PLACES, 2 * periods))
    edges = _cheapest_edges(_period_costs(wanted_kw, shift_kw, stretch, on, places), places, periods)
    if len(edges) == 0:
        return power_kw, np.inf
    merged_kw = _with_best_setpoints(wanted_kw, stretch, on, edges)
    return merged_kw, squared_distance(merged_kw, wanted_kw)


@register_jitable
def _places(on: Bools, most: int) -> Ints:
    """Return the entries at which a period may begin, and the end of the last."""
    stride = 1 + (len(on) - 1) // most
    places = np.zeros(len(on) + 1, np.int64)
    count = 1
    for entry in range(1, len(on) + 1):
        if entry == len(on) or entry % stride == 0 or on[entry] != on[entry - 1]:
            places[count] = entry
            count += 1
    return places[:count]


@register_jitable
def _period_costs(wanted_kw: Floats, shift_kw: float, stretch: Stretch, on: Bools, places: Ints) -> Floats:
    """Return what one period adds to the squared distance, as [place of its end, place of its start].

    That is infinite for one that would join a rest to a slot with power.
    """
    costs = np.full((len(places), len(places)), np.inf)
    for start in range(len(places) - 1):
        squares = 0.0
        overlap_kw = 0.0
        for end in range(start + 1, len(places)):
            if on[places[end - 1]] != on[places[start]]:
                break
            for entry in range(places[end - 1], places[end]):
                squares += stretch.share[entry] ** 2
                overlap_kw += stretch.share[entry] * (wanted_kw[entry] + shift_kw)
            setpoint_kw = min(max(overlap_kw / squares, stretch.low_kw), stretch.high_kw) if on[places[start]] else 0.0
            costs[end, start] = setpoint_kw * (setpoint_kw * squares - 2 * overlap_kw)
    return costs


@register_jitable
def _cheapest_edges(costs: Floats, places: Ints, periods: int) -> Ints:
    """Return the first entry of each period and the end of the last, or nothing if that many periods cannot do."""
    last = len(places) - 1
    # A period can always be split at no cost, so exactly this many are as good as any fewer.
    periods = min(periods, last)
    least = np.full((periods + 1, last + 1), np.inf)
    least[0, 0] = 0.0
    for period in range(1, periods + 1):
        for end in range(period, last - (periods - period) + 1):
            best = np.inf
            for start in range(period - 1, end):
                best = min(best, least[period - 1, start] + costs[end, start])
            least[period, end] = best
    if least[periods, last] == np.inf:
        return places[:0]

    edges = np.zeros(periods + 1, np.int64)
    end = last
    for period in range(periods, 0, -1):
        edges[period] = places[end]
        start = end - 1
        while least[period - 1, start] + costs[end, start] != least[period, end]:
            start -= 1
        end = start
    return edges


@register_jitable
def _with_best_setpoints(wanted_kw: Floats, stretch: Stretch, on: Bools, edges: Ints) -> Floats:
    """Return the nearest schedule that has one setpoint between each two edges, and the stretch's energy."""
    periods = len(edges) - 1
    # These are by period, and powers are summed over its entries.
    length = np.zeros(periods)
    sum_kw = np.zeros(periods)
    give = np.zeros(periods)
    low_kw = np.zeros(periods)
    high_kw = np.zeros(periods)
    draws = np.zeros(periods, np.bool_)
    for period in range(periods):
        squares = 0.0
        overlap_kw = 0.0
        for entry in range(edges[period], edges[period + 1]):
            length[period] += stretch.share[entry]
            squares += stretch.share[entry] ** 2
            overlap_kw += stretch.share[entry] * wanted_kw[entry]
        sum_kw[period] = length[period] * overlap_kw / squares
        give[period] = length[period] ** 2 / squares
        low_kw[period] = length[period] * stretch.low_kw
        high_kw[period] = length[period] * stretch.high_kw
        draws[period] = on[edges[period]]
    sum_kw = shift_to_total(sum_kw, give, low_kw, high_kw, stretch.total_kw, draws)

    power_kw = np.zeros(len(wanted_kw))
    for period in range(periods):
        for entry in range(edges[period], edges[period + 1]):
            power_kw[entry] = sum_kw[period] / length[period] * stretch.share[entry]
    return power_kw
