"""Checks that the series of a load file may be added up: that none is a sum of others, or contains another."""

import re

import numpy as np

from ...arrays import Floats
from ..tables.table import OpenQuestionError, Table, listed
from ..tables.vocabulary import FORECAST, LOAD, TOTAL, plain

_ROWS_COMPARED = 1000
_MOST_SERIES_IN_SUBTOTALS = 64
_SCOPE = (
    r"national|system|market|transmission|gross|brutto|net|mains?|aggregated?|whole|overall|global|combined|site|grid|"
    r"native|operational|adjusted|corrected|raw|actual|estimated|subtotal|nd|tsd|i(nd|tsd)o"
)
"""A name that has only these words, and those for load, says how much is counted and not whose load it is."""
_FILLER = rf"\w*({LOAD})\w*|\b([kmg]?wh?|active|electric\w*|house|meter|in|of)\b"
_PREMISES = "building|facility|premises|campus|plant|substation|feeder|incomer"
_OTHER_VIEW = rf"{FORECAST}|\b(incl|excl|including|excluding|reactive|apparent|[km]?var?h?|voltage)\b"
_SUPPLY = r"\b(wind|hydro|nuclear|coal|gas|biomass|flows?|interconn\w*|interchange|exchange|pumped|pumping|losses)\b"


def without_sums(table: Table, columns: dict[str, Floats]) -> dict[str, Floats]:
    """Leave out the totals that stand beside their parts, and refuse series that seem to overlap."""
    parts = _without_named_total(table, columns)
    if table.first_rules or len(parts) < 2:
        return parts
    sample = _sample_by_size(parts)
    sums = _sums(table, sample)
    if sums:
        table.note(f"Sums of other series were left out: {listed(sums, 6)} ({table.key}.column).")
        parts = {name: values for name, values in parts.items() if name not in sums}
    # Parts that add up to a total do not overlap.
    if len(parts) == len(columns) and not are_alike(list(parts)):
        _check_names(table, list(parts))
        if not table.is_frame:  # Its maker chose its columns, and made-up ones often move together.
            _check_values(table, sample)
    return parts


def are_alike(names: list[str]) -> bool:
    """Return whether names differ only in their numbers or letters, as those of homes or buses do."""
    return len({re.sub(r"\d+|\b[a-z]\b", "", plain(name)).strip() for name in names}) == 1


def overlap_question(table: Table, cause: str, names: list[str]) -> OpenQuestionError:
    """Return the refusal of series that may not add up."""
    return table.question(
        f"{cause}. Set {table.key}.column to one of {listed(names)}, or to a list of those that add up.",
        column=names[0],
    )


def _without_named_total(table: Table, columns: dict[str, Floats]) -> dict[str, Floats]:
    """Leave out a series that is called a total, and refuse it if it is more than 2% from the sum of the others."""
    totals = [name for name in columns if re.search(TOTAL, plain(name))]
    parts = {name: values for name, values in columns.items() if name not in totals}
    if not totals or not parts:
        return columns
    sum_kw = np.sum(list(parts.values()), axis=0)
    if len(totals) > 1 or np.nansum(np.abs(sum_kw - columns[totals[0]])) > 0.02 * np.nansum(np.abs(sum_kw)):
        raise overlap_question(table, f"{listed(totals)} is not the sum of the other series", list(columns))
    table.note(f"'{totals[0]}' is the sum of the other columns and was left out.")
    return parts


def _sample_by_size(columns: dict[str, Floats]) -> dict[str, Floats]:
    """Return some intervals of each series that is not all zero, with the smallest series first."""
    values = np.array([power_kw[:: 1 + len(power_kw) // _ROWS_COMPARED] for power_kw in columns.values()])
    complete = np.isfinite(values[np.isfinite(values).any(axis=1)]).all(axis=0)
    values = np.nan_to_num(values[:, complete] if complete.sum() > 2 else values)
    sizes = np.abs(values).sum(axis=1)
    names = list(columns)
    return {names[index]: values[index] for index in np.argsort(sizes, kind="stable") if sizes[index] > 0}


def _sums(table: Table, sample: dict[str, Floats]) -> list[str]:
    """Return the series that equal, within 1%, the sum of two or more smaller ones."""
    names = list(sample)
    sums: list[str] = []
    first_candidate = 2 if len(names) <= _MOST_SERIES_IN_SUBTOTALS else len(names) - 1
    for index in range(first_candidate, len(names)):
        name = names[index]
        total = sample[name]
        smaller = [other for other in names[:index] if other not in sums]
        parts = np.array([sample[other] for other in smaller])
        # Among many series, a few intervals would match some choice of them by chance.
        has_enough_rows = len(total) > 2 * len(parts) + 2
        is_part = np.full(len(parts), has_enough_rows or index == len(names) - 1)
        if has_enough_rows and _misfit(parts.sum(axis=0), total) > 0.01 and len(parts) < _MOST_SERIES_IN_SUBTOTALS:
            is_part = np.linalg.lstsq(parts.T, total, rcond=None)[0] > 0.5
        parts = parts[is_part]
        misfit = _misfit(parts.sum(axis=0), total)
        if len(parts) < 2 or misfit > 0.01:
            continue
        # Series that all have one shape add up by chance, as 1 and 2 make 3.
        shares = np.abs(parts).sum(axis=1, keepdims=True) / np.abs(total).sum()
        if _misfit(parts - shares * total, 0 * total, of=total) > 3 * misfit + 1e-6:
            sums.append(name)
        elif index == len(names) - 1 and is_part.all() and np.ptp(total) > 0 and not are_alike(names):
            raise overlap_question(table, f"'{name}' equals the sum of the others, so it may be their total", names)
    return sums


def _misfit(values: Floats, target: Floats, of: Floats | None = None) -> float:
    """Return the distance between two arrays as a share of the target's size, or of that of `of`."""
    return float(np.abs(values - target).sum() / np.abs(target if of is None else of).sum())


def _check_names(table: Table, names: list[str]) -> None:
    """Refuse series whose names show another scope or view of the same load, or a supply beside it."""
    words = {name: plain(name) for name in names}
    views = [name for name in names if re.search(_OTHER_VIEW, words[name])]
    suspects = views if len(views) < len(names) else []
    has_load = any(re.search(LOAD, text) for text in words.values())
    for name, text in words.items():
        own_words = re.sub(_FILLER, "", text).split()
        is_scope = own_words and all(re.fullmatch(_SCOPE, word) for word in own_words)
        if is_scope or (has_load and re.search(_SUPPLY, text) and not re.search(LOAD, text)):
            suspects.append(name)
    if suspects:
        raise overlap_question(table, f"{listed(dict.fromkeys(suspects), 4)} may not add to the other series", names)


def _check_values(table: Table, sample: dict[str, Floats]) -> None:
    """Refuse a series that is a little above another, or above the sum of all others, and follows each change of it."""
    if len(sample) < 2:
        return
    *others, name = sample
    largest = sample[name]
    inner = {"the others": np.sum([sample[other] for other in others], axis=0)}
    if re.fullmatch(_PREMISES, re.sub(_FILLER, "", plain(name)).strip()) and np.all(inner["the others"] <= largest):
        cause = f"'{name}' is never below the sum of the others, so they may be its submeters"
        raise overlap_question(table, cause, [name, *reversed(others)])
    if len(others) <= 3:  # Among many zones, some two will be of a size.
        inner = {f"'{others[-1]}'": sample[others[-1]]} | inner
    for label, part in inner.items():
        is_just_below = np.all(part <= largest + 0.02 * np.abs(largest)) and part.sum() > 0.6 * largest.sum()
        if len(part) < 4 or not is_just_below or np.ptp(largest) == 0:
            continue
        # What the largest has beyond a series that it contains changes much less than it does itself.
        if np.std(largest - part) < 0.5 * np.std(largest):
            cause = f"'{name}' follows {label} closely and is never below, so it may contain that load"
            raise overlap_question(table, cause, [name, *reversed(others)])
