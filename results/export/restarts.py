"""Takes out the restarts that a repair of the limits brought in, as far as the limits leave room.

A block is a series of entries in which a car draws without a pause.
"""

import numpy as np

from ...arrays import Bools, Floats, Ints
from .levels import SAME_KW, Stretch, admits, periods_and_starts, shift_to_total, under_taper
from .stretches import by_entry, sums
from .turns import Stretches, stretch_at


def join_blocks(
    power_kw: Floats, room_kw: Floats, stretches: Stretches, share: Floats, cell: Ints, step_kw: Floats
) -> Floats:
    """Return a schedule in which each stretch, in turn, has the fewest blocks that the others leave room for.

    Args:
        power_kw: The mean power of each entry.
        room_kw: By how much the load may rise and fall, as [(rise, fall), cell].
        stretches: The stretches and their bounds.
        share: The part of each entry's slot for which the car is there.
        cell: The cell of each entry.
        step_kw: The power of one level by session, which is kept free for rounding.
    """
    power_kw = power_kw.copy()
    room_kw = room_kw.copy()
    first = stretches.first
    lasts = np.abs(power_kw) >= (by_entry(stretches.low_kw, first) - SAME_KW) * share
    goes_on = np.append(False, lasts[:-1])
    goes_on[first[:-1]] = False
    for index in np.flatnonzero(sums(((power_kw != 0) & ~goes_on).astype(float), first) > 1).tolist():
        entries = slice(first[index], first[index + 1])
        sign = stretches.sign[index]
        own_kw = np.abs(power_kw[entries])
        stretch = stretch_at(stretches, index, share, own_kw.sum())
        room = room_kw[:, cell[entries]] if sign > 0 else room_kw[::-1, cell[entries]]
        more_kw, less_kw = np.maximum(room - step_kw[stretches.session[index]], 0)
        new_kw = _with_fewer_blocks(own_kw, own_kw - less_kw, own_kw + more_kw, stretch)
        change_kw = sign * (new_kw - own_kw)
        power_kw[entries] = sign * new_kw
        room_kw[:, cell[entries]] += np.array([-change_kw, change_kw])
    return power_kw


def _with_fewer_blocks(own_kw: Floats, least_kw: Floats, most_kw: Floats, stretch: Stretch) -> Floats:
    """Return the nearest schedule between two bounds in the fewest blocks, or `own_kw` if that has no more."""
    low_kw = np.maximum(stretch.low_kw * stretch.share, least_kw)
    high_kw = np.minimum(stretch.high_kw * stretch.share, most_kw)
    needed = least_kw > 0
    edges = np.flatnonzero(np.diff(np.concatenate([[False], high_kw >= low_kw - SAME_KW, [False]])))
    blocks = [slice(start, stop) for start, stop in edges.reshape(-1, 2)]
    blocks.sort(key=lambda block: (needed[block].any(), high_kw[block].sum()), reverse=True)

    on = np.zeros(len(own_kw), bool)
    for block in blocks[: periods_and_starts(own_kw, stretch, SAME_KW)[1] - 1]:
        on[block] = True
        if (needed & ~on).any() or high_kw[on].sum() < stretch.total_kw:
            continue
        trimmed = _trimmed(on, own_kw, low_kw, np.where(needed, np.inf, high_kw), high_kw[on].sum(), stretch.total_kw)
        if admits(low_kw[trimmed].sum(), np.inf, stretch.total_kw):
            new_kw = shift_to_total(own_kw, np.ones(len(on)), low_kw, high_kw, stretch.total_kw, trimmed)
            cut_kw, follows = under_taper(new_kw, stretch)
            if (
                follows
                and np.allclose(cut_kw, new_kw)
                and periods_and_starts(new_kw, stretch, SAME_KW)[0] <= stretch.periods
            ):
                return new_kw
    return own_kw


def _trimmed(on: Bools, own_kw: Floats, low_kw: Floats, gives_kw: Floats, most_kw: float, total_kw: float) -> Bools:
    """Return blocks without the ends in which the car draws nothing now, or which would give it too much.

    `most_kw` is what the blocks can give, and `gives_kw` what each entry's removal takes from that.
    """
    on = on.copy()
    while True:
        is_inside = np.append(on[1:], False) & np.append(False, on[:-1])
        ends = np.flatnonzero(on & ~is_inside & (most_kw - gives_kw >= total_kw))
        if not len(ends):
            return on
        end = ends[np.argmin(own_kw[ends])]
        if own_kw[end] > 0 and low_kw[on].sum() <= total_kw:
            return on
        on[end] = False
        most_kw -= gives_kw.item(end)
