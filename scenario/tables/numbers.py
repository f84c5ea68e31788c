"""Reads a column of text as numbers with a unit, whatever marks its decimals and thousands."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...arrays import Bools, Floats
from .blocks import BLOCK
from .cells import Cells, any_contains, is_ascii, map_distinct, matches, pc
from .table import Table, listed, where_key
from .units import Unit, find_unit

_PLAIN_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_NUMBER_WITH_UNIT = re.compile(
    r"(?P<sign>[-+(]?)(?P<before>[$€£¥]?) ?(?P<minus>-?)(?P<digits>[\d.,][\d.,' ]*(?:[eE][-+]?\d+)?)(?:\)"
    r"|(?P<late_minus>-))? ?(?P<after>\D*)"
)
_ASCII_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_MARK_BY_NAME = {".": ".", ",": ",", "point": ".", "comma": ","}
_OTHER_MARK = {".": ",", ",": "."}
_PLACEHOLDERS = (-99, -99.9, -999, -999.99, 9999, 99999, 999999)


class _NumberAndUnit(NamedTuple):
    """The bare number in a cell, and the unit or currency that is written with it."""

    number: str
    unit: str


class _UnitSource(NamedTuple):
    """A place in a file that may state the unit of all its values."""

    description: str
    texts: list[str]
    column: str | None = None
    """The column, if each row has its own text, so that several units mean rows that cannot be read together."""


def numbers(table: Table, name: str) -> Floats:
    """Return a column's numbers, with NaN where a cell is empty or unreadable.

    Unreadable cells are noted, and the column is refused if they are most.
    """
    cells = table.cells[name]
    filled = table.filled(name)
    if (filled & ~matches(cells, r"^[-+]?[\d.,]+$")).any():
        cells = map_distinct(cells, lambda text: _split_unit(text).number)
    decimal = _decimal_mark(table, name, cells)
    thousands = _OTHER_MARK[decimal]
    if any_contains(cells, thousands):
        grouped = matches(cells, rf"^[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{2,3}})*\{thousands}\d{{3}}(\{decimal}\d*)?$")
        cells = pc.if_else(grouped, pc.replace_substring(cells, thousands, ""), cells)
        if table.options.decimal is not None:
            # The user has ruled this mark out as a decimal one, so a cell that still has it is unreadable.
            cells = pc.replace_substring(cells, thousands, "?")
    cells = pc.replace_substring(cells, ",", ".")
    readable = pc.if_else(matches(cells, _PLAIN_NUMBER), cells, None)
    values = readable.cast(pa.float64()).to_numpy(zero_copy_only=False)
    values = np.where(np.isfinite(values), values, np.nan)
    report_unreadable(table, name, filled & np.isnan(values), filled, "a number", "decimal")
    return values


def report_unreadable(table: Table, name: str, bad: Bools, filled: Bools, what: str, setting: str) -> None:
    """Note the cells that do not hold `what`. If they are most, refuse the column and name a setting that may help."""
    if bad.sum() > filled.sum() / 2:
        raise table.error(
            f"'{name}' does not hold {what} on {table.at(bad, name)}, nor in most other rows. "
            f"Set {table.key}.{setting}, or name another column."
        )
    if bad.any():
        table.warn(
            f"Cells of '{name}' that are not {what} count as missing: {bad.sum():,}, first {table.at(bad, name)}."
        )


def _split_unit(text: str) -> _NumberAndUnit:
    """Split a cell such as `-$1.20` or `12 500 Wh`. Any other text is returned whole, with no unit."""
    text = unicodedata.normalize("NFKC", text).translate(_ASCII_SIGNS)
    found = _NUMBER_WITH_UNIT.fullmatch(text)
    if not found:
        return _NumberAndUnit(text, "")
    unit = f"{found['before']}{found['after']}".strip()
    if unit and not any(find_unit(unit, family) for family in ("energy", "currency", "duration", "weather")):
        return _NumberAndUnit(text, "")
    number = found["digits"].strip()
    if re.fullmatch(r"\d{1,3}([ ']\d{3})+([.,]\d*)?", number):
        number = re.sub("[ ']", "", number)
    if found["sign"] in ("-", "(") or found["minus"] or found["late_minus"]:
        number = f"-{number}"
    return _NumberAndUnit(number, unit)


def _proven_marks(cells: Cells) -> set[str]:
    """Return the marks that some cell shows to be decimal: 1,5 and 1.234.567 both show the comma."""
    proven = set()
    if not any_contains(cells, ".") and not any_contains(cells, ","):
        return proven
    for mark, other in _OTHER_MARK.items():
        no_group_after = rf"\d*\{mark}(\d\d?|\d{{4,}}|\d+[eE][-+]?\d+)"
        no_group_before = rf"(0?|\d{{4,}})\{mark}\d+"
        grouped_by_other = rf"\d{{1,3}}(\{other}\d{{3}})+(\{mark}\d+|\{other}\d{{3}})"
        if matches(cells, rf"^[-+]?({no_group_after}|{no_group_before}|{grouped_by_other})$").any():
            proven.add(mark)
    return proven


def _decimal_mark(table: Table, name: str, cells: Cells) -> str:
    """Return a column's decimal mark, and refuse a column in which a mark could as well group thousands."""
    if table.options.decimal is not None:
        if table.options.decimal not in _MARK_BY_NAME:
            raise table.setting_error(f"{table.key}.decimal must be 'point' or 'comma'.")
        return _MARK_BY_NAME[table.options.decimal]
    proven = _proven_marks(cells)
    if len(proven) == 1:
        return proven.pop()
    unclear = matches(cells, r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$")
    if not unclear.any():
        return "," if matches(cells, r"\.\d{3}[.,]").any() else "."
    mark = "," if matches(cells.filter(unclear), ",").any() else "."
    if not proven:
        decimal = _decimal_mark_from_context(table, name, cells, unclear, mark)
        if decimal is not None:
            return decimal
    raise table.question(
        f"in '{name}', the '{mark}' on {table.at(unclear, name)} could mark decimals or thousands. "
        f"Set {table.key}.decimal to 'point' or 'comma'.",
        decimal=mark,
    )


def _decimal_mark_from_context(table: Table, name: str, cells: Cells, unclear: Bools, mark: str) -> str | None:
    """Settle cells such as 1,234, which have `mark`, by the separator, the other columns or the other cells."""
    if mark == "." and table.separator in (",", None):
        return mark
    samples = [text for other, kind in table.kinds.items() if kind == "number" for text in table.sample(other)]
    proven_elsewhere = _proven_marks(pa.array(samples, pa.large_string()))
    if len(proven_elsewhere) == 1:
        return proven_elsewhere.pop()
    # A column of grouped thousands has smaller numbers too, and those have no mark.
    unmarked_count = matches(cells, r"^[-+]?[1-9]\d{0,2}$").sum()
    if unmarked_count >= max(5, 0.05 * unclear.sum()):
        table.note(f"'{mark}' was taken to group thousands, as on {table.at(unclear, name)} ({table.key}.decimal).")
        return _OTHER_MARK[mark]
    # Semicolons go with decimal commas, so there a point may well group thousands.
    is_usual = mark == "," if table.separator == ";" else mark == "."
    if not unmarked_count and (is_usual or (mark == "." and table.first_rules)):
        table.note(f"'{mark}' was taken as the decimal mark, as on {table.at(unclear, name)} ({table.key}.decimal).")
        return mark
    return None


def without_placeholders(table: Table, name: str, values: Floats) -> Floats:
    """Replace by NaN a run of nines that is far from every other value, which is a logger's mark for no value."""
    marked = np.isin(values, _PLACEHOLDERS)
    others = values[~marked & np.isfinite(values)]
    if not marked.any() or len(others) < 5:
        return values
    lowest = others.min()
    highest = others.max()
    margin = 3 * np.abs(others).max()
    implausible = (values > highest + margin) | (values < lowest - margin)
    if lowest >= 0:
        implausible |= values < 0
    marked &= implausible
    if marked.any():
        table.warn(f"Placeholders in '{name}' count as missing: {marked.sum():,}, first {table.at(marked, name)}.")
    return np.where(marked, np.nan, values)


def given_unit(table: Table, role: str | None, family: str) -> Unit | None:
    """Return the unit that the user set for a role. The role None stands for the table's main values."""
    setting = f"units.{role}" if role else "unit"
    text = table.options.units.get(role) if role else table.options.unit
    if text is None:
        return None
    unit = find_unit(text, family)
    if unit is None:
        raise table.setting_error(f"{table.key}.{setting} is '{text}', which is no known unit of {family}.")
    return unit


def quantity(table: Table, name: str, family: str, given: Unit | None = None) -> tuple[Floats, Unit | None]:
    """Return a column's numbers, and their unit from the user, the cells or the header.

    Cells in mixed units are converted to the first unit, and become NaN if theirs measures something else.
    """
    values = numbers(table, name)
    if given is not None:
        return values, given
    cells = table.cells[name]
    if is_ascii(cells) and not matches(cells, r"[^\d.,eE+ -]").any():
        return values, _unit_in(table, name, family)
    written = map_distinct(cells, lambda text: _split_unit(text).unit).dictionary_encode()
    texts = written.dictionary.to_pylist()
    if family == "price":
        # A currency in the cell and "per kWh" in the header make one unit.
        texts = [f"{name} {text}" if text else text for text in texts]
    units = [find_unit(text, family) for text in texts]
    first = next(filter(None, units), None)
    if first is None:
        return values, _unit_in(table, name, family)
    units = [unit or first for unit in units]
    scales = np.array([unit.scale if unit.measure == first.measure else np.nan for unit in units])
    return values * (scales / first.scale)[written.indices.to_numpy()], first


def _unit_in(table: Table, text: str, family: str) -> Unit | None:
    """Return the unit that a text of the table names."""
    if table.first_rules:  # They saw neither the prefix of `kilo watt` nor the hours of `watt hrs`.
        text = re.sub(r"(?i)(watts)[ _-]?hours?|(watts?)[ _-](hrs?|stunden?|heures?|uur)", r"\1\2", text)
        text = re.sub(r"(?i:kilo|mega|giga)(?:[ _-](?=[Ww])|(?=Watt))", " ", text)
    return find_unit(text, family)


def unit_elsewhere(table: Table, family: str) -> Unit | None:
    """Return a unit that the file states once for all: in a column of units, above the header, or in its own name."""
    for source in _unit_sources(table):
        units = {_unit_in(table, text, family) for text in source.texts}
        units = [unit for unit in units if unit is not None]
        if len(units) == 1:
            table.note(f"The unit, {units[0].name}, comes from {source.description} ({table.key}.unit).")
            return units[0]
        if units and source.column:
            label = next(text for text in source.texts if find_unit(text, family))
            raise table.question(
                f"there are several units in {source.description}: {listed(dict.fromkeys(source.texts), 8)}. Keep the "
                f"rows of one, as with {where_key(table, source.column, label)}."
            )
    return None


def _unit_sources(table: Table) -> list[_UnitSource]:
    """Return the places that may state a unit, with the most reliable first."""
    text_columns = [name for name, kind in table.kinds.items() if kind == "text"]
    sources = []
    for name in text_columns:
        if table.says(name, r"unit|einheit|eenheid|enhe[dt]|yksikko|\buom\b"):
            _, labels = table.labels(name)
            sources.append(_UnitSource(f"the column '{name}'", labels, column=name))
    for name in text_columns:
        sample = table.sample(name)
        if all(re.search(r"(?i)\b[km]wh?\b", text) for text in sample) or name == BLOCK:
            sources.append(_UnitSource(f"the labels in '{name}'", sample, column=name))
    # In `Contracted power: 9 kW`, the unit is that figure's own.
    preamble = table.preamble if table.first_rules else re.sub(r"\d ?[kM]W\b(?!h)", "", table.preamble)
    sources.append(_UnitSource("the text above the header", preamble.split("\n")))
    sources.append(_UnitSource("the file's name", [table.path.name]))
    return sources
