"""Finds the table in a JSON document, however the document is laid out."""

import json
from collections.abc import Iterator
from typing import Any

from ...errors import DataError
from .raw import RawTable, cell_text, raw_from_rows


def raw_from_json(text: str) -> RawTable:
    """Read the longest list of records in a JSON document. The document's other values become the preamble."""
    try:
        document = _parse(text)
        longest = max(_record_lists(document), key=len, default=[])
        records = [dict(_flatten(record)) for record in longest]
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
    return raw


def _parse(text: str) -> Any:
    """Parse one JSON document, or a file with a document on each line."""
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]


def _record_lists(node: Any) -> Iterator[list[dict[str, Any]]]:
    """Yield every table under a node: a list of objects, a list of rows, or an object of equally long columns."""
    if isinstance(node, list) and node:
        if all(isinstance(item, dict) for item in node):
            yield node
            if len(node) == 1:
                yield from _record_lists(node[0])
        elif all(isinstance(item, list) for item in node):
            yield [{str(number): cell for number, cell in enumerate(row, 1)} for row in node]
    elif isinstance(node, dict):
        lists = {name: value for name, value in node.items() if isinstance(value, list) and value}
        columns = {name: value for name, value in lists.items() if not isinstance(value[0], dict | list)}
        lengths = {len(column) for column in columns.values()}
        if len(columns) > 1 and len(lengths) == 1:
            yield [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        for value in node.values():
            yield from _record_lists(value)


def _flatten(record: dict[str, Any], prefix: str = "", into_lists: bool = True) -> Iterator[tuple[str, Any]]:
    """Yield the values of a nested record, each with its dotted name."""
    for name, value in record.items():
        if isinstance(value, list):
            # A list inside a record is a history, such as a driver's changing requests: the last entry stands.
            value = value[-1] if value and into_lists else None
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.", into_lists)
        elif value is not None or not prefix:
            yield prefix + name, value
