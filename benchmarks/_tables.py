"""What the convergence study and the replication share: Markdown tables, and a count of the DSO's steps."""

from itertools import pairwise

from gridchorus.coordination.solution import Solution


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(title: str, *cells: str) -> None:
    print(f"\n{title}\n")
    row(*cells)
    print("|---" * len(cells) + "|")


def dso_steps(solution: Solution) -> int:
    """An iteration with a step of the DSO moves more bytes than one without. The first always has one."""
    sent = [after - before for before, after in pairwise([0, *(each.bytes for each in solution.history)])]
    return sent.count(sent[0])
