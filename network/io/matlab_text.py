"""Reads the text of a MATPOWER case without running it.

Distribution cases state ohms and kW, and convert them in a few statements at the end. So this follows assignments of
arithmetic to variables and to whole columns, and refuses any other statement: to skip one could change the units.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import DataError, InputError

BUS_COLUMNS: Sequence[str] = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN".split()  # noqa: SIM905
BRANCH_COLUMNS: Sequence[str] = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS".split()  # noqa: SIM905
GEN_COLUMNS: Sequence[str] = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN".split()  # noqa: SIM905
CASE_FIELDS = ("baseMVA", "bus", "branch", "gen", "dcline")

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
_DECLARATION = re.compile(r"function\b.*|(end|return|define_constants)|\[[\w\s,~]*\]\s*=\s*idx_\w+(\(\))?", re.DOTALL)
_ASSIGNMENT = re.compile(
    r"(?:\w+\.(?P<field>[\w.]+)|(?P<name>\w+))\s*(?P<index>\(.*?\))?\s*=\s*(?P<value>.+)", re.DOTALL
)
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{\s*?$.*?^[ \t]*%\}", re.MULTILINE | re.DOTALL)
_TOKEN = re.compile(
    r"""
    '[^'\n]*'               # a string
    | [%\#][^\n]*           # a comment
    | \.\.\.[^\n]*\n        # a line continuation
    | [\[\]{}();\n]         # a bracket, or the end of a statement or a row
    | [^\[\]{}();\n%\#'.]+  # a run of ordinary characters
    | .
    """,
    re.VERBOSE,
)


def read_case(text: str) -> dict[str, Floats]:
    """Return `baseMVA` and the `bus`, `branch`, `gen` and `dcline` matrices, as far as the text assigns them.

    Raises:
        DataError: A statement cannot be followed. The message gives its line.
    """
    values: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, "NaN": np.nan}
    for columns in (BUS_COLUMNS, BRANCH_COLUMNS, GEN_COLUMNS):
        values |= {name: float(number) for number, name in enumerate(columns, 1)}
    for line, statement in _statements(text):
        try:
            with np.errstate(all="ignore"):
                _apply_statement(statement, values)
        except InputError as error:
            raise type(error)(f"line {line}: {error}") from error
        except (SyntaxError, ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
            excerpt = " ".join(statement.split())[:80]
            raise DataError(
                f"line {line}: cannot follow `{excerpt}`. A case file is read, not run; "
                "write out plain tables with MATPOWER's savecase"
            ) from error
    return {field: values[field] for field in CASE_FIELDS if field in values}


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement after the number of the line on which it starts. Comments are removed, strings emptied."""
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    statement = ""
    open_brackets = 0
    line = 1
    first_line = 1
    for token in _TOKEN.findall(text + "\n"):
        if not statement.strip():
            first_line = line
        line += token.count("\n")
        if token in ("[", "{", "("):
            open_brackets += 1
        elif token in ("]", "}", ")"):
            open_brackets -= 1

        if token in (";", "\n") and open_brackets == 0:
            if statement.strip():
                yield first_line, statement.strip()
            statement = ""
        elif token.startswith("..."):
            statement += " "
        elif token.startswith("'"):
            statement += "''"
        elif not token.startswith(("%", "#")):
            statement += token
    if statement.strip():
        raise DataError(f"line {first_line}: a bracket is never closed")


def _apply_statement(statement: str, values: dict[str, Any]) -> None:
    """Carry out one assignment on `values`. Declarations and fields that the study does not use are skipped."""
    if _DECLARATION.fullmatch(statement):
        return
    match = _ASSIGNMENT.fullmatch(statement)
    if not match:
        raise SyntaxError(statement)
    if match["field"] and match["field"] not in CASE_FIELDS:
        return
    name = match["field"] or match["name"]
    text = match["value"]
    if text.startswith("[") and text.endswith("]"):
        value = _matrix(name, text[1:-1], values)
    else:
        value = _evaluate(_parse(text), values)
    if match["index"]:
        target = _parse(name + match["index"])
        if not isinstance(target, ast.Call):
            raise SyntaxError(statement)
        values[name][_cells(values[name], target.args, values)] = value
    else:
        values[name] = value


def _matrix(name: str, body: str, values: dict[str, Any]) -> Floats:
    """Return the matrix that is written out in `body`, the text between its brackets."""

    def number(cell: str) -> float:
        try:
            return float(cell)
        except ValueError:
            return float(_evaluate(_parse(cell), values))

    rows = [_split_cells(row) for row in re.split(r"[;\n]", body)]
    rows = [row for row in rows if row]
    for position, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise DataError(f"row {position} of {name} has {len(row)} values, and its first row has {len(rows[0])}")
    return np.array([[number(cell) for cell in row] for row in rows], ndmin=2)


def _split_cells(row: str) -> list[str]:
    """Return the cells of a matrix row, which MATLAB separates by commas or by spaces."""
    return row.replace(",", " ").split()


def _parse(text: str) -> ast.expr:
    """Return MATLAB's arithmetic as a Python syntax tree, which is walked and never compiled.

    Indexing becomes a call, and the `:` for a whole axis becomes an ellipsis.
    """
    text = re.sub(r"\.([*/^])", r"\1", text).replace("^", "**").replace(":", "...")
    text = re.sub(r"\[([^]]*)\]", lambda row: "[" + ",".join(_split_cells(row[1])) + "]", text)
    return ast.parse(text.strip(), mode="eval").body


def _evaluate(node: ast.expr, values: dict[str, Any]) -> Any:
    """Return the value of an expression of numbers, variables, arithmetic, a few functions and indexing."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return values[name]
        case ast.List(elts=items):
            return np.array([_evaluate(item, values) for item in items])
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](_evaluate(operand, values))
        case ast.BinOp(left=left, op=sign, right=right):
            return _OPERATORS[type(sign)](_evaluate(left, values), _evaluate(right, values))
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(argument, values))
        case ast.Call(func=table, args=indices):
            matrix = _evaluate(table, values)
            part = matrix[_cells(matrix, indices, values)]
            return part[0, 0] if part.size == 1 else part
    raise SyntaxError(ast.dump(node))


def _cells(matrix: Floats, indices: list[ast.expr], values: dict[str, Any]) -> tuple[Any, ...]:
    """Return MATLAB's one-based (rows, columns) as a numpy index."""
    axes = []
    for size, index in zip(np.shape(matrix), indices, strict=True):
        if isinstance(index, ast.Constant) and index.value is ...:
            axes.append(np.arange(size))
        else:
            axes.append(np.ravel(_evaluate(index, values)).astype(int) - 1)
    if any((axis < 0).any() for axis in axes):
        raise IndexError("indices start at 1")
    return np.ix_(*axes)
