"""What the benchmarks share: Markdown tables, and a count of the DSO's steps."""

from itertools import pairwise

from gridchorus.coordination.model.solution import Solution


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(title: str, *cells: str) -> None:
    print(f"\n{title}\n")
    row(*cells)
    print("|---" * len(cells) + "|")


def table(title: str, rows: list[dict[str, object]]) -> None:
    head(title, *rows[0])
    for each in rows:
        row(*map(_cell, each.values()))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def dso_steps(solution: Solution) -> int:
    """An iteration with a step of the DSO moves more bytes than one without. The first always has one."""
    sent = [after - before for before, after in pairwise([0, *(each.bytes for each in solution.history)])]
    return sent.count(sent[0])
