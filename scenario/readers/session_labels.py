"""Reads a session log's connectors, vehicles and priorities.

Logs use these words for other things too, such as the type of a plug or the make of a car. So a column is judged by
its values, and only after every other role has found its own.
"""

import re

import numpy as np

from ...arrays import Floats, Ints
from ..tables.numbers import numbers
from ..tables.table import Table
from ..tables.vocabulary import plain

LATE_ROLES = ("connector", "vehicle", "priority")
_CONNECTOR = r"^(connector|socket|outlet|port|plug)( ?(id|no|nr|number))?$"
_VEHICLE = r"^((vehicle|ev|car|van|truck|fahrzeug)( ?(id|no|nr|number|name))?|vin|(licen[cs]e|number) ?plate)$"
_PRIORITY = r"^(charg\w* )?(priority|prio|prioritat|priorite)( weight| level)?$"
_MOST_CONNECTORS = 99
"""A higher number identifies a connector among all of an operator's, and not on its charger."""
_MAKES_AND_TYPES = (
    r"\b(audi|bmw|byd|chevrolet|chevy|citroen|cupra|dacia|fiat|ford|honda|hyundai|jaguar|kia|mazda|mercedes|mg|"
    r"mitsubishi|nissan|opel|peugeot|polestar|porsche|renault|rivian|skoda|tesla|toyota|vauxhall|volkswagen|volvo|vw|"
    r"bolt|ioniq|kona|leaf|model|niro|zoe|bev|phev|hybrid|sedan|suv)\b"
)


def late_columns(table: Table) -> dict[str, np.ndarray]:
    """Return the columns of `LATE_ROLES` that the log has. The first release knew no priority."""
    readers = {"connector": (_CONNECTOR, _connectors), "vehicle": (_VEHICLE, _vehicles)}
    if not table.first_rules or table.given("priority"):
        readers["priority"] = (_PRIORITY, _priorities)
    columns = {}
    for role, (header, read) in readers.items():
        for name in _candidates(table, role, header):
            values = read(table, name)
            if values is not None:
                table.roles[role] = name
                columns[role] = values
                break
    return columns


def _candidates(table: Table, role: str, header: str) -> list[str]:
    """Return the column that the user gave the role, or else those that fit. The `user` may be the vehicle too."""
    given = table.given(role)
    if given is not None:
        return given[:1]
    taken = {name for other, label in table.roles.items() if other != "user" for name in label.split(" + ")}
    return [name for name in table.cells if name not in taken and table.says(name, header) and table.filled(name).any()]


def _pass_over(table: Table, role: str, name: str, fault: str) -> None:
    """Note that a column cannot have a role, or refuse it if the user gave it that role."""
    if table.given(role):
        raise table.error(f"'{name}' {fault}, so it cannot be the {role}. Change {table.key}.columns.{role}.")
    # A plug's type or a car's make is no loss, but a priority that is passed over changes who is left short.
    say = table.warn if role == "priority" else table.note
    say(f"'{name}' {fault}, and was not taken as the {role} ({table.key}.columns.{role}).")


def _connectors(table: Table, name: str) -> Ints | None:
    """Return each row's connector, from 1, or 0 where the cell is empty."""
    codes, labels = table.labels(name)
    highest = 2**31 - 1 if table.given("connector") else _MOST_CONNECTORS
    is_number = [re.fullmatch(r"[0-9]{0,10}", label) is not None and int(label or 0) <= highest for label in labels]
    wrong = ~np.array(is_number)[codes]
    if wrong.any():
        _pass_over(table, "connector", name, f"holds no connector's number on {table.at(wrong, name)}")
        return None
    return np.array([int(label or 0) for label in labels], np.int64)[codes]


def _vehicles(table: Table, name: str) -> np.ndarray | None:
    """Return each row's vehicle as text, unless the column holds kinds of cars."""
    codes, labels = table.labels(name)
    if not table.given("vehicle") and table.says(name, "^(vehicle|ev|car|fahrzeug)( name)?$"):
        words = [plain(label) for label in labels if label]
        kinds = [word for word in words if re.search(_MAKES_AND_TYPES, word) or word in ("yes", "no", "true", "false")]
        if len(kinds) >= len(words) / 2:
            _pass_over(table, "vehicle", name, "holds makes or kinds of cars")
            return None
    return np.array(labels, object)[codes]


def _priorities(table: Table, name: str) -> Floats | None:
    """Return each row's weight, or NaN where the cell is empty."""
    _, labels = table.labels(name)
    if not all(re.fullmatch(r"([-+]?\d*[.,]?\d+([eE][-+]?\d+)?)?", label) for label in labels):
        _pass_over(table, "priority", name, "does not hold numbers alone")
        return None
    values = numbers(table, name)
    if (values <= 0).any():
        _pass_over(table, "priority", name, f"holds a weight that is not above 0 on {table.at(values <= 0, name)}")
        return None
    return values
