"""The kinds of output that gridchorus writes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .record import Outputs
from .unrecorded import recognise_cache, recognise_checkpoint, recognise_results


@dataclass(frozen=True)
class OutputKind:
    """A kind of output, such as a run or an export. A folder may hold one of each kind.

    Attributes:
        name: What the record and the messages call it.
        last_file: The file whose presence says that the output is whole. It is removed first and moved in last.
        elsewhere: The advice that names the key for another folder.
        overwrite_key: The key or flag that allows an earlier output to be replaced.
        recognise: Finds gridchorus's files in a folder that has no record.
        disposable: Whether a listed file may be replaced whatever it holds now, as a damaged one in a cache must be.
    """

    name: str
    last_file: str | None = None
    elsewhere: str = "choose another folder with `out`"
    overwrite_key: str = "`overwrite=true`"
    recognise: Callable[[Path], Outputs] = recognise_results
    disposable: bool = False


RUN = OutputKind("run", last_file="summary.json")
CHECKPOINT = OutputKind("checkpoint", last_file="config.yaml", recognise=recognise_checkpoint)
EXPORT = OutputKind("export", last_file="index.csv", elsewhere="choose another --out", overwrite_key="--overwrite")
FORECASTER = OutputKind("forecaster", last_file="scores.json")
SWEEP = OutputKind("sweep")
"""What Hydra's sweepers write beside the run folders."""
CACHE = OutputKind(
    "cache", elsewhere="name another folder in GRIDCHORUS_CACHE", recognise=recognise_cache, disposable=True
)
