"""Finds the table in a JSON document, however the document is laid out."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ....errors import DataError, InputError, SettingError
from ....notes import WarningNote
from ..options import TableOptions
from ..raw import RawTable, cell_text, raw_from_rows
from ..vocabulary import END, ENERGY, START, TIME, plain

Record = dict[str, Any]

_WHOLE = "top"
"""What messages and the option `sheet` call the outermost list or record."""
_DATE = re.compile(r"\d{4}[-/]\d\d|\d\d?[-/.]\d\d?[-/.]\d\d|\d\d? \w{3} \d{4}|^\d{8}(:?\d{2,6})?$|Date\(\d")
_UNIX_SECONDS = (5e8, 5e12)
"""The range of a number that may be a time, in seconds or in milliseconds."""


def raw_from_json(text: str, options: TableOptions, key: str) -> RawTable:
    """Read a JSON document's one list of records with times, or the lists that the option `sheet` names.

    The document's other values become the preamble.
    """
    notes: list[str] = []
    try:
        document = _parse(text)
        if options.reader_version == 1:
            chosen = max(_lists_of_first_release(document), key=len, default=[])
        else:
            chosen = _chosen_records(document, notes, options, key)
        records = [dict(_flatten(record)) for record in chosen]
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise DataError(f"the JSON is cut short or malformed ({error}).") from None
    if not records:
        raise DataError("the JSON holds no list of records.")
    names = list(dict.fromkeys(name for record in records for name in record))
    rows = ([cell_text(record.get(name)) for name in names] for record in records)
    raw = raw_from_rows(enumerate(rows, 1), "JSON")
    metadata = dict(_flatten(document, into_lists=False)) if isinstance(document, dict) else {}
    # An entry such as hourly_units.temperature gives the unit of the column that has its last name.
    unit_suffixes = {name.rpartition(".")[2]: f" ({unit})" for name, unit in metadata.items() if "units." in name}
    raw.names = [cell_text(name + unit_suffixes.get(name, "")) for name in names]
    raw.preamble = [f"{name}: {value}" for name, value in metadata.items()]
    raw.notes += notes
    return raw


def _parse(text: str) -> Any:
    """Parse one JSON document, or a file with a document on each line."""
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]


def _chosen_records(document: Any, notes: list[str], options: TableOptions, key: str) -> list[Record]:
    """Return the records to read, and say in `notes` which lists were not. Several with times are refused."""
    tables: dict[str, list[Record]] = defaultdict(list)
    _collect(document, "", {}, tables, keep_sessions=key in ("fleet", "table") and options.sheet is None)
    if not tables:
        return []
    if options.sheet is not None:
        return [record for wanted in options.sheet.split("+") for record in _named(tables, wanted.strip(), key)]

    timed = [path for path, records in tables.items() if _has_time(records[0])]
    # A list whose records hold lists with times, such as days with their hours, is only their wrapping.
    outer = [path for path in timed if any(_is_inside(other, path) for other in timed)]
    wrapping = [path for path in outer if len(tables[path]) == 1 or not _has_number(tables[path][0])]
    timed = [path for path in timed if path not in wrapping]
    timed = [path for path in timed if _has_number(tables[path][0])] or timed
    if len(timed) > 1:
        lists = ", ".join(f"{path} ({len(tables[path]):,} records)" for path in timed[:20])
        raise DataError(
            f"the JSON holds {len(timed)} lists with times: {lists}. Choose one with {key}.sheet, or join with + "
            "those that continue each other."
        )
    path = timed[0] if timed else max(tables, key=lambda path: len(tables[path]))
    others = [other for other in tables if other != path and not _is_inside(path, other)]
    if others:
        note = f"The list '{path}' was read, and not {', '.join(others[:20])}; {key}.sheet chooses another."
        notes.append(note if timed else WarningNote(note))
    if any(isinstance(value, list) and len(value) > 1 for record in tables[path] for value in record.values()):
        notes.append("Of a list inside a record, only the last entry is among the columns.")
    return tables[path]


def _named(tables: dict[str, list[Record]], wanted: str, key: str) -> list[Record]:
    """Return the list that has this path, or the one whose path ends in it."""
    found = [wanted] if wanted in tables else [path for path in tables if path.endswith(f".{wanted}")]
    if len(found) != 1:
        raise SettingError(f"{key}.sheet is '{wanted}', but the lists of the JSON are {', '.join(list(tables)[:20])}.")
    return tables[found[0]]


def _is_inside(path: str, outer: str) -> bool:
    return path != outer and (outer == _WHOLE or path.startswith(f"{outer}."))


def _collect(node: Any, path: str, labels: Record, tables: dict[str, list[Record]], keep_sessions: bool) -> None:
    """Add every table under a node to `tables`, by its dotted path.

    The lists inside the records of a list make one table. Its rows carry `labels`, which say whose they are.
    """
    if keep_sessions and not labels and isinstance(node, dict) and _are_sessions([node]):
        node = [node]
    records = _records(node)
    if records:
        dates = {name for name, value in labels.items() if _is_date(value)} if _dates_in(records[0]) else set()
        kept = {name: value for name, value in labels.items() if name not in dates}
        tables[path or _WHOLE] += [kept | record for record in records] if kept else records
    if isinstance(node, dict):
        for name, value in node.items():
            if isinstance(value, dict | list):
                _collect(value, f"{path}.{name}" if path else name, labels, tables, keep_sessions)
    elif records is node and not (keep_sessions and _are_sessions(records)):
        for record in records:
            if any(isinstance(value, dict | list) for value in record.values()):
                own = {name: value for name, value in record.items() if isinstance(value, str) or _is_id(name, value)}
                inner_path = f"{path}.columns".lstrip(".") if _records(record) else path
                _collect(record, inner_path, labels | own if len(records) > 1 else labels, tables, keep_sessions)


def _records(node: Any) -> list[Record]:
    """Return the table that a node is: a list of objects, a list of rows, or an object of equally long columns."""
    if isinstance(node, list) and node:
        if all(isinstance(item, dict) for item in node):
            return node
        if all(isinstance(item, list) for item in node):
            return [{str(number): cell for number, cell in enumerate(row, 1)} for row in node]
    elif isinstance(node, dict):
        lists = {name: value for name, value in node.items() if isinstance(value, list) and value}
        columns = {name: value for name, value in lists.items() if not isinstance(value[0], dict | list)}
        if len(columns) > 1 and len({len(column) for column in columns.values()}) == 1:
            return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return []


def _lists_of_first_release(node: Any) -> Iterator[list[Record]]:
    """Yield the tables under a node, of which the first release read the longest."""
    records = _records(node)
    if records:
        yield records
    if isinstance(node, dict):
        for value in node.values():
            yield from _lists_of_first_release(value)
    elif records is node and len(records) == 1:
        yield from _lists_of_first_release(records[0])


def _are_sessions(records: list[Record]) -> bool:
    """Return whether each record is a whole session, with two times and an energy, whatever lists it has inside.

    A lone record may instead sum up a list of its own, whose entries then have an energy too.
    """
    first = records[0]
    if len(_dates_in(first)) < 2 or not _has_energy(first):
        return False
    inner = [value[0] for value in first.values() if isinstance(value, list) and value and isinstance(value[0], dict)]
    has_id = any(
        re.search("session|transaction|cdr", name.lower()) and not isinstance(first[name], list) for name in first
    )
    return len(records) > 1 or has_id or not any(map(_has_energy, inner))


def _has_energy(record: Record) -> bool:
    return any(_is_number(value) and re.search(ENERGY, plain(name)) for name, value in record.items())


def _has_time(record: Record) -> bool:
    """Return whether a record has a date, a Unix time, or a number whose name says that it is a time."""
    for name, value in _flatten(record, into_lists=False):
        if _is_date(value):
            return True
        is_unix = isinstance(value, int | float) and _UNIX_SECONDS[0] < value < _UNIX_SECONDS[1]
        if is_unix or (_is_number(value) and re.search(f"{TIME}|{START}|{END}|hour", plain(name))):
            return True
    return False


def _has_number(record: Record) -> bool:
    return any(_is_number(value) and not _is_id(name, value) for name, value in _flatten(record, into_lists=False))


def _dates_in(record: Record) -> list[str]:
    return [name for name, value in record.items() if _is_date(value)]


def _is_date(value: Any) -> bool:
    return isinstance(value, str) and len(value) < 60 and "//" not in value and _DATE.search(value) is not None


def _is_number(value: Any) -> bool:
    if isinstance(value, str):
        return re.fullmatch(r"[-+]?\d+([.,]\d+)?", value) is not None
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_id(name: str, value: Any) -> bool:
    return isinstance(value, int) and re.search(r"(?i:(^|_)id)$|Id$", name) is not None


def _flatten(record: Record, prefix: str = "", into_lists: bool = True) -> Iterator[tuple[str, Any]]:
    """Yield the values of a nested record, each with its dotted name."""
    for name, value in record.items():
        if isinstance(value, list):
            # A list inside a record is a history, such as a driver's changing requests: the last entry stands.
            value = value[-1] if value and into_lists else None
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.", into_lists)
        elif value is not None or not prefix:
            yield prefix + name, value
