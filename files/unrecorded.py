"""Recognises what gridchorus wrote into a folder that has no record: one from before records, or a copy without it.

A summary, an index or a checkpoint then stands in for the record. It holds no digests, so a file that it names counts
as changed only if it is no longer that kind of file, or is much newer than the output that it belongs to. The names
are those of stored formats, so they are spelt out here and follow no other module.
"""

import csv
import json
import re
import zipfile
from collections.abc import Iterable
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from .record import Digests, Outputs, digest_of, is_plain_file, is_plain_name

_LATER_SECONDS = 3600
"""A copy of a folder has new times in any order, so only a file that is this much newer counts as edited."""
_SHEET_ROWS = 1_000_000
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_INDEX_START = re.escape(_BYTE_ORDER_MARK + b'"file","profile_id","session_id","aggregator","arrival","departure",')
_SHEET_START = re.escape(_BYTE_ORDER_MARK + b'"session_id","aggregator","time","power_kw","start","end","setpoint_kw"')
_PROFILE_START = rb'\{"(connectorId|evseId)": \d+, "(csChargingProfiles|chargingProfile)": '
_MODEL_START = rb'.{8}\{"__metadata__":\{"gridchorus":'
_CHECKPOINT_CONFIG_START = rb"format_version: \d+\r?\nout: null\r?\noverwrite: false\r?\n"
_START_BY_SUFFIX = {
    ".parquet": rb"PAR1",
    ".png": rb"\x89PNG",
    ".html": rb"\s*<!doctype html>",
    ".json": rb'[\[{"\d-]|true|false|null',
    ".yaml": rb"[\w.]+:\s|\{\}",
    ".safetensors": _MODEL_START,
}
_FORECASTER_FILES = ("config.yaml", "model.safetensors", "forecasts.parquet", "forecast.png", "regression.png")


def recognise_results(folder: Path) -> Outputs:
    """Return the run, the export and the forecaster that a folder holds."""
    run = _run(folder)
    # A run that was written over a forecaster took its config.yaml.
    forecaster = {name: digests for name, digests in _forecaster(folder).items() if name not in run}
    return {"run": run, "export": _profiles(folder) | _sheets(folder), "forecaster": forecaster}


def recognise_checkpoint(folder: Path) -> Outputs:
    """Return the checkpoint that a run's sub-folder holds."""
    names = []
    state = folder / "state.npz"
    has_state = _is_state(state)
    has_config = _starts_with(folder / "config.yaml", _CHECKPOINT_CONFIG_START)
    if has_config:
        names.append("config.yaml")
    if has_state:
        names.append(state.name)
    if has_config or has_state:
        names += [name for name in (".state.npz.part", ".config.yaml.part") if is_plain_file(folder / name)]
    files = {name: [digest_of(folder / name)] for name in names}
    if has_state:
        files.setdefault("config.yaml", [])
    if has_config:
        # A state that is cut off is still the run's own, and must not keep the folder from being used again.
        files.setdefault(state.name, [digest_of(state)] if _starts_with(state, rb"PK\x03\x04") else [])
    return {"checkpoint": files}


def recognise_cache(folder: Path) -> Outputs:
    """Return the models that a cache holds, which are named after a digest."""
    named = [path for path in folder.iterdir() if re.fullmatch(r"[0-9a-f]{32}\.safetensors", path.name)]
    return {"cache": {path.name: [digest_of(path)] for path in named if _starts_with(path, _MODEL_START)}}


def _run(folder: Path) -> Digests:
    files = {}
    # The second list stood in for the summary while files were being moved in.
    for name, keys in (("summary.json", {"format_version", "status", "step_minutes"}), (".unfinished.json", set())):
        listed = _json_object(folder / name, {"files", *keys}).get("files")
        if isinstance(listed, list) and "schedule.parquet" in listed:
            files |= _listed(folder / name, listed)
    return files


def _forecaster(folder: Path) -> Digests:
    scores = folder / "scores.json"
    return _listed(scores, _FORECASTER_FILES) if _json_object(scores, {"ann", "yesterday", "split"}) else {}


def _profiles(folder: Path) -> Digests:
    index = folder / "index.csv"
    if not _starts_with(index, _INDEX_START):
        return {}
    try:
        with index.open(encoding="utf-8-sig", newline="") as file:
            names = [row["file"] for row in csv.DictReader(file)]
    except (ValueError, csv.Error):
        return {}
    return _listed(index, names, _PROFILE_START)


def _sheets(folder: Path) -> Digests:
    """Return the schedule's CSV files, which no index lists.

    A user may well keep an older one as schedule_1.csv, so a numbered file counts only if it is full or follows one
    that is.
    """
    single = folder / "schedule.csv"
    if _starts_with(single, _SHEET_START):
        return {single.name: [digest_of(single)]}
    sheets = []
    numbered = (folder / f"schedule_{number}.csv" for number in count(1))
    for path in takewhile(lambda path: _starts_with(path, _SHEET_START), numbered):
        with path.open("rb") as file:
            is_full = sum(1 for _ in file) > _SHEET_ROWS
        if is_full or sheets:
            sheets.append(path)
        if not is_full:
            break
    return {path.name: [digest_of(path)] for path in sheets}


def _listed(listing: Path, names: Iterable[object], start: bytes | None = None) -> Digests:
    """Return a listing and the files that it names. One that has changed gets no digest, so it is never removed."""
    files = {listing.name: [digest_of(listing)]}
    latest = listing.stat().st_mtime + _LATER_SECONDS
    for name in map(str, filter(is_plain_name, names)):
        path = listing.with_name(name)
        pattern = start or _START_BY_SUFFIX.get(path.suffix)
        unchanged = pattern is not None and _starts_with(path, pattern) and path.stat().st_mtime <= latest
        files.setdefault(name, [digest_of(path)] if unchanged else [])
    return files


def _starts_with(path: Path, pattern: bytes) -> bool:
    if not is_plain_file(path):
        return False
    with path.open("rb") as file:
        return re.match(pattern, file.read(256), re.DOTALL) is not None


def _json_object(path: Path, keys: set[str]) -> dict[str, Any]:
    """Return the JSON object in a file if it has all of the keys, and an empty one otherwise."""
    try:
        stored = json.loads(path.read_bytes()) if is_plain_file(path) else None
    except (ValueError, RecursionError):
        return {}
    return stored if isinstance(stored, dict) and keys <= stored.keys() else {}


def _is_state(path: Path) -> bool:
    if not is_plain_file(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "facts.npy" in archive.namelist()
    except zipfile.BadZipFile:
        return False
