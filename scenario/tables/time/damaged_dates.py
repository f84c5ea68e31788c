"""Mends the dates that a spreadsheet has damaged: years such as 0024, and days that changed places with months."""

import numpy as np

from ....arrays import Bools
from ..table import Table

_DAY = np.timedelta64(1, "D")
_JUMP = 20 * _DAY
"""Two times that belong together lie further apart than this, if day and month have changed places."""
_TWO_THOUSAND_YEARS = 730_485 * _DAY
_ROWS_EXAMINED = 50_000


def mended_dates(table: Table, name: str, walls: list[np.ndarray]) -> list[np.ndarray]:
    """Return the wall times, mended. The first are the rows' starts, from the column `name`; any second, their ends."""
    dated = ~np.isnat(walls[0])
    if dated.any() and not np.any(walls[0] >= np.datetime64("0069")):
        table.note(f"Years such as on {table.at(dated, name)} were read as those from 2000 on.")
        walls = [wall + _TWO_THOUSAND_YEARS for wall in walls]
    swapped = table.options.swapped_dates
    if swapped is None and not table.first_rules:
        swapped = _are_swapped(table, name, walls[:2], dated)
    return [_swap(wall) for wall in walls] if swapped else walls


def _swap(wall: np.ndarray) -> np.ndarray:
    """Exchange day and month wherever the day is 12 or less."""
    year = wall.astype("M8[Y]")
    month = wall.astype("M8[M]")
    day = wall.astype("M8[D]")
    day_index = (day - month).astype(np.int64)
    month_index = (month - year).astype(np.int64)
    can_swap = ~np.isnat(wall) & (day_index < 12)
    new_month = year + np.where(can_swap, day_index, 0).astype("m8[M]")
    new_day = new_month + np.where(can_swap, month_index, 0).astype("m8[D]")
    return np.where(can_swap, new_day + (wall - day), wall)


def _are_swapped(table: Table, name: str, walls: list[np.ndarray], dated: Bools) -> bool:
    """Return whether the dates make sense only when swapped back, and refuse a file that leaves a doubt."""
    rows = np.flatnonzero(dated)[:: 1 + len(dated) // _ROWS_EXAMINED]
    written = [wall[rows] for wall in walls]
    swapped = [_swap(wall) for wall in written]
    long_as_written = np.abs(written[-1] - written[0]) > _JUMP
    long_when_swapped = np.abs(swapped[-1] - swapped[0]) > _JUMP
    # A row of monthly figures rightly ends a month after it starts, but at the same time of day.
    is_whole_days = (written[-1] - written[0]) % _DAY == np.timedelta64(0)
    cured = long_as_written & ~long_when_swapped & ~is_whole_days
    lengths_show_it = cured.any() and cured.sum() >= 4 * np.sum(long_when_swapped & ~long_as_written)

    # With no day above 12, the file could as well hold the first day of each month.
    has_later_days = np.any(written[0] - written[0].astype("M8[M]") >= 12 * _DAY)
    calendar_shows_it = long_when_swapped.sum() <= long_as_written.sum() and _falls_in_order(written[0], swapped[0])
    if has_later_days and (calendar_shows_it or (lengths_show_it and cured.sum() > 1)):
        moved = int(rows[np.argmax(swapped[0] != written[0])])
        table.warn(
            f"Day and month have changed places wherever the day is 12 or less, as on {table.at(moved, name)}, and "
            f"were swapped back ({table.key}.swapped_dates)."
        )
        return True
    if lengths_show_it or cured.sum() > max(2, 0.01 * len(rows)):
        raise table.question(
            f"{table.at(int(rows[cured.argmax()]), name)} ends a month or more from its start, but would not if day "
            f"and month were swapped. If they are, wherever the day is 12 or less, set {table.key}.swapped_dates=true; "
            f"to read the dates as written, set {table.key}.swapped_dates=false.",
            swapped_dates=True,
        )
    return False


def _falls_in_order(written: np.ndarray, swapped: np.ndarray) -> bool:
    """Return whether swapping puts rows that jump to and fro in order, or joins scattered days into one run."""
    if len(written) < 3:
        return False
    steps = np.diff(written)
    forward = np.sum(steps > _JUMP)
    backward = np.sum(steps < -_JUMP)
    jumps_left = np.sum(np.abs(np.diff(swapped)) > _JUMP)
    if forward and backward and forward + backward >= 4 * (jumps_left + 1):
        return True
    days = np.unique(swapped.astype("M8[D]"))
    is_one_run = np.ptp(days) < len(days) * _DAY
    return bool(is_one_run and np.ptp(written) > np.ptp(swapped) + _JUMP)
