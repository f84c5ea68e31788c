"""A column of text as numbers, whatever marks its decimals and thousands."""

import re
import unicodedata

import numpy as np
import pyarrow as pa

from ...arrays import Bools, Floats
from .table import Table, is_ascii, map_distinct, matches, pc
from .text import Cells
from .units import Unit, find_unit

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_DRESSED = re.compile(
    r"(?P<sign>[-+(]?)(?P<before>[$€£¥]?) ?(?P<minus>-?)(?P<digits>[\d.,][\d.,' ]*(?:[eE][-+]?\d+)?)(?:\)"
    r"|(?P<late>-))? ?(?P<after>\D*)"
)
_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}


def numbers(table: Table, name: str) -> Floats:
    """NaN where a cell is empty or unreadable. The unreadable are noted, or refused if they are most."""
    cells, filled = table.cells[name], table.filled(name)
    if (filled & ~matches(cells, r"^[-+]?[\d.,]+$")).any():
        cells = map_distinct(cells, lambda text: _undress(text)[0])
    mark = _decimal_mark(table, name, cells)
    other = "," if mark == "." else "."
    if pc.any(pc.match_substring(cells, other)).as_py():
        grouped = matches(cells, rf"^[-+]?[1-9]\d{{0,2}}(\{other}\d{{2,3}})*\{other}\d{{3}}(\{mark}\d*)?$")
        cells = pc.if_else(grouped, pc.replace_substring(cells, other, ""), cells)
        if table.options.decimal is not None:
            cells = pc.replace_substring(cells, other, "?")
    cells = pc.replace_substring(cells, ",", ".")
    values = pc.if_else(matches(cells, _PLAIN), cells, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    values = np.where(np.isfinite(values), values, np.nan)
    report_unreadable(table, name, filled & np.isnan(values), filled, "a number", "decimal")
    return values


def report_unreadable(table: Table, name: str, bad: Bools, filled: Bools, what: str, setting: str) -> None:
    if bad.sum() > filled.sum() / 2:
        raise table.error(
            f"'{name}' does not hold {what} on {table.at(bad, name)}, nor in most other rows. "
            f"Set {table.key}.{setting}, or name another column."
        )
    if bad.any():
        table.note(
            f"Cells of '{name}' that are not {what} count as missing: {bad.sum():,}, first {table.at(bad, name)}."
        )


def _undress(text: str) -> tuple[str, str]:
    """The bare number in a cell, and the unit or currency written with it."""
    text = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0x2013: "-", 0x2019: "'"})
    found = _DRESSED.fullmatch(text)
    if not found:
        return text, ""
    unit, digits = f"{found['before']}{found['after']}".strip(), found["digits"].strip()
    families = ("energy", "currency", "duration", "weather")
    if unit and not any(find_unit(unit, family) for family in families):
        return text, ""
    if re.fullmatch(r"\d{1,3}([ ']\d{3})+([.,]\d*)?", digits):
        digits = re.sub("[ ']", "", digits)
    return "-" * (found["sign"] in ("-", "(") or "-" in (found["minus"], found["late"])) + digits, unit


def _proven_marks(cells: Cells) -> set[str]:
    """The marks that some cell shows to be decimal: 1,5 and 1.234.567 both show the comma."""
    return {
        mark
        for mark, other in (".,", ",.")
        if pc.any(pc.match_substring(cells, mark)).as_py() or pc.any(pc.match_substring(cells, other)).as_py()
        if matches(
            cells,
            rf"^[-+]?(\d*\{mark}(\d\d?|\d{{4,}}|\d+[eE][-+]?\d+)|(0?|\d{{4,}})\{mark}\d+"
            rf"|\d{{1,3}}(\{other}\d{{3}})+(\{mark}\d+|\{other}\d{{3}}))$",
        ).any()
    }


def _decimal_mark(table: Table, name: str, cells: Cells) -> str:
    if table.options.decimal is not None:
        if table.options.decimal not in _MARKS:
            raise table.error(f"{table.key}.decimal must be 'point' or 'comma'.")
        return _MARKS[table.options.decimal]
    proven = _proven_marks(cells)
    if len(proven) == 1:
        return proven.pop()
    unclear = matches(cells, r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$")
    if not unclear.any():
        return "," if matches(cells, r"\.\d{3}[.,]").any() else "."
    mark = "," if matches(cells.filter(unclear), ",").any() else "."
    if not proven:
        if mark == "." and table.separator in (",", None):
            return mark
        others = [text for other, kind in table.kinds.items() if kind == "number" for text in table.sample(other)]
        if len(elsewhere := _proven_marks(pa.array(others, pa.large_string()))) == 1:
            return elsewhere.pop()
        # A column of grouped thousands has smaller numbers too, and those have no mark.
        bare = matches(cells, r"^[-+]?[1-9]\d{0,2}$").sum()
        if bare >= max(5, 0.05 * unclear.sum()):
            table.note(f"'{mark}' was taken to group thousands, as on {table.at(unclear, name)} ({table.key}.decimal).")
            return "," if mark == "." else "."
        if not bare and (mark == "." or table.separator == ";"):
            table.note(
                f"'{mark}' was taken as the decimal mark, as on {table.at(unclear, name)} ({table.key}.decimal)."
            )
            return mark
    raise table.error(
        f"in '{name}', the '{mark}' on {table.at(unclear, name)} could mark decimals or thousands. "
        f"Set {table.key}.decimal to 'point' or 'comma'."
    )


def without_placeholders(table: Table, name: str, values: Floats) -> Floats:
    """A run of nines far from every other value is a logger's mark for no value."""
    marked = np.isin(values, (-99, -99.9, -999, -999.99, 9999, 99999, 999999))
    others = values[~marked & np.isfinite(values)]
    if not marked.any() or len(others) < 5:
        return values
    low, high, reach = others.min(), others.max(), 3 * np.abs(others).max()
    marked &= (values > high + reach) | (values < low - reach) | ((values < 0) & (low >= 0))
    if marked.any():
        table.note(f"Placeholders in '{name}' count as missing: {marked.sum():,}, first {table.at(marked, name)}.")
    return np.where(marked, np.nan, values)


def given_unit(table: Table, role: str | None, family: str) -> Unit | None:
    """The unit that the user set for a role, or with None for the table's main values."""
    setting = f"units.{role}" if role else "unit"
    text = table.options.units.get(role) if role else table.options.unit
    if text is None:
        return None
    unit = find_unit(text, family)
    if unit is None:
        raise table.error(f"{table.key}.{setting} is '{text}', which is no known unit of {family}.")
    return unit


def quantity(table: Table, name: str, family: str, given: Unit | None = None) -> tuple[Floats, Unit | None]:
    """The numbers, and their unit from the user, the cells or the header. Mixed units are brought to the first."""
    values = numbers(table, name)
    if given is not None:
        return values, given
    cells = table.cells[name]
    if not is_ascii(cells) or matches(cells, r"[^\d.,eE+ -]").any():
        written = map_distinct(cells, lambda text: _undress(text)[1]).dictionary_encode()
        # A currency in the cell and "per kWh" in the header make one unit.
        texts = [f"{name} {text}" if text and family == "price" else text for text in written.dictionary.to_pylist()]
        units = [find_unit(text, family) for text in texts]
        if first := next(filter(None, units), None):
            scales = [np.nan if unit and unit.measure != first.measure else (unit or first).scale for unit in units]
            return values * (np.array(scales) / first.scale)[written.indices.to_numpy()], first
    return values, find_unit(name, family)


def unit_elsewhere(table: Table, family: str) -> Unit | None:
    """A unit that the file states once for all: in a column of units, above the header, or in its own name."""
    places = [
        (f"the column '{name}'", table.labels(name)[1])
        for name, kind in table.kinds.items()
        if kind == "text" and table.says(name, r"unit|einheit|eenheid|enhe[dt]|yksikko|\buom\b")
    ]
    places += [
        (f"the labels in '{name}'", table.sample(name))
        for name, kind in table.kinds.items()
        if kind == "text" and all(re.search(r"(?i)\b[km]wh?\b", text) for text in table.sample(name))
    ]
    places += [("the text above the header", table.preamble.split("\n")), ("the file's name", [table.path.name])]
    for place, texts in places:
        units = {unit for text in texts if (unit := find_unit(text, family))}
        if len(units) == 1:
            unit = units.pop()
            table.note(f"The unit, {unit.name}, comes from {place} ({table.key}.unit).")
            return unit
        if units and place.startswith(("the column", "the labels")):
            raise table.error(f"there are several units in {place}. Keep the rows of one with {table.key}.where.")
    return None
