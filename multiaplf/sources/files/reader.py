"""Paths, downloads and frames in, batches of rows out."""

import glob
import hashlib
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from multiaplf.domain import RESOLUTIONS, Grid
from multiaplf.errors import InputError
from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources.base import ROLES, VALUE_NAMES, Batch, Table, no_rows
from multiaplf.sources.files.containers import SUFFIXES, Unpacker, is_data_file, natural_order, title_of
from multiaplf.sources.files.interpreting import read_sheet
from multiaplf.sources.files.intervals import at_resolution, hour_of
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.merging import keys_of, merged, values_of
from multiaplf.sources.files.reading import Reading, counted
from multiaplf.sources.files.sheet import frame_sheet

_MOST_NOTES = 60


def read_path(
    path: str | Path,
    table: Table,
    *,
    timezone: str,
    resolution: str = "1h",
    options: ReadOptions | None = None,
    strict: bool = True,
    seen: frozenset[str] = frozenset(),
) -> Batch:
    """Read a file, folder or glob, skipping files whose fingerprint is in `seen`.

    `timezone` and `resolution` are the workspace's: they set the grid, and the former is the zone of stamps that state
    none. If `strict`, a bad row or file raises InputError; otherwise it is set aside in the batch's problems. A source
    that is missing, or from which nothing can be read, always raises.
    """
    source = _reading(str(path), table, Grid(RESOLUTIONS[resolution], timezone), options, strict)
    files, alone = _files(Path(path).expanduser(), source)
    parts: dict[int, list[pd.DataFrame]] = {}
    fingerprints, skipped, troubled = [], set(), False
    for number, file in enumerate(files):
        reading = replace(source, name=str(file), title=title_of(file.name), alone=alone)
        known_problems = len(source.problems)
        try:
            content = _content(file, reading)
            fingerprint = _fingerprint(file.name, content, reading)
            # A file with problems is read on every pull, and must not undo the later files' revisions.
            if fingerprint in seen and not troubled:
                skipped.add(number)
                continue
            parts[number] = _parts(content, reading)
        except InputError as error:
            if strict or len(files) == 1:
                raise
            source.problems.append(f"{error} The file is set aside.")
        if len(source.problems) == known_problems:
            fingerprints.append(fingerprint)
        elif parts.get(number):
            troubled = True
    if skipped and not any(parts.values()):
        return Batch(no_rows(table), problems=source.problems)
    # An hour may begin in a file that was read before.
    finer = {number for number, found in parts.items() if any("length" in part for part in found)}
    for number in skipped & {number + side for number in finer for side in (-1, 1)}:
        quiet = replace(source, title=title_of(files[number].name), alone=alone, notes=[], problems=[])
        fresh = [hour_of(p["at"].to_numpy(), timezone) for n in finer & {number - 1, number + 1} for p in parts[n]]
        earlier = _parts(_content(files[number], quiet), quiet)
        parts[number] = [p[np.isin(hour_of(p["at"].to_numpy(), timezone), np.concatenate(fresh))] for p in earlier]
    return _batch([part for number in sorted(parts) for part in parts[number]], source, fingerprints)


def read_bytes(
    content: bytes,
    name: str,
    table: Table,
    *,
    timezone: str,
    resolution: str = "1h",
    options: ReadOptions | None = None,
    strict: bool = True,
) -> Batch:
    """Read a download, as `read_path` reads a file. `name` is used in messages."""
    reading = _reading(name, table, Grid(RESOLUTIONS[resolution], timezone), options, strict)
    parts = _parts(content, reading)
    return _batch(parts, reading, [] if reading.problems else [_fingerprint(name, content, reading)])


def read_frame(
    frame: pd.DataFrame,
    name: str,
    table: Table,
    *,
    timezone: str,
    resolution: str = "1h",
    options: ReadOptions | None = None,
    strict: bool = True,
) -> Batch:
    """Read a frame, long or wide, as `read_path` reads a file. The frame is not changed."""
    reading = replace(
        _reading(name, table, Grid(RESOLUTIONS[resolution], timezone), options, strict), title="", row_word="row"
    )
    return _batch([read_sheet(frame_sheet(frame, reading), reading)], reading, [])


def _reading(name: str, table: Table, grid: Grid, options: ReadOptions | None, strict: bool) -> Reading:
    return Reading(
        name, table, ROLES[table].grid(grid), options or ReadOptions.model_construct(), strict, title_of(name)
    )


def _files(path: Path, source: Reading) -> tuple[list[Path], bool]:
    """The files in order of name, and whether the path names just one."""
    try:
        if path.is_dir():
            found = [file for file in path.rglob("*") if is_data_file(file.relative_to(path).as_posix())]
            missing = f"the folder has no data files. Add files that end in {', '.join(SUFFIXES)}."
        elif path.exists():
            return [path], True
        else:
            # The folders that exist are taken as spelled, brackets and all.
            root = next(parent for parent in (*path.parents, Path()) if parent.is_dir())
            pattern = os.path.relpath(path, root)
            found = [root / name for name in glob.glob(pattern, root_dir=root, recursive=True)]  # noqa: PTH207
            missing = "there is no such file. Check the path."
        files = sorted((file for file in found if file.is_file()), key=lambda file: natural_order(str(file)))
    except (OSError, ValueError) as error:
        raise source.error(f"it can't be opened ({error}). Check the path and its permissions.") from None
    if not files:
        raise source.error(missing)
    return files, False


def _content(file: Path, reading: Reading) -> bytes:
    try:
        check_limit("bytes", file.stat().st_size, reading)
        return file.read_bytes()
    except OSError as error:
        raise reading.error(f"it can't be opened ({error.strerror}). Check its permissions.") from None


def _fingerprint(name: str, content: bytes, reading: Reading) -> str:
    options = reading.options.model_dump_json(include=set(ReadOptions.model_fields), exclude_defaults=True)
    digest = hashlib.sha256(ascii((name, reading.table, reading.timezone, options)).encode())
    digest.update(content)
    return f"{name!a} {digest.hexdigest()}"


def _parts(content: bytes, reading: Reading) -> list[pd.DataFrame]:
    parts: list[pd.DataFrame] = []
    Unpacker(lambda sheet, part: parts.append(read_sheet(sheet, part))).open(content, reading)
    return [part for part in parts if not part.empty]


def _batch(parts: list[pd.DataFrame], reading: Reading, fingerprints: list[str]) -> Batch:
    parts = [part for part in parts if not part.empty]
    if not parts:
        raise InputError(next(iter(reading.problems), f"{reading.name}: it has no readings. Check the export."))
    rows = parts[0]
    if len(parts) > 1:
        rows = merged(parts, [hour_of(part["at"].to_numpy(), reading.timezone) for part in parts], reading)
    rows = at_resolution(rows, reading)
    if "entity" in rows:
        check_limit("entities", len(rows["entity"].cat.categories), reading)
    if empty := int(rows[VALUE_NAMES[reading.table]].isna().sum()):
        reading.note(f"{counted(empty, reading.grid.noun)} without a reading.")
    rows = rows[["at", *keys_of(rows), *values_of(rows)]].reset_index(drop=True).rename(columns={"at": "timestamp"})
    for name in {"timestamp", "issued_at"} & set(rows.columns):
        rows[name] = pd.DatetimeIndex(rows[name].to_numpy(), dtype="datetime64[us, UTC]")
    return Batch(rows, _condensed(reading.notes), reading.problems, fingerprints)


def _condensed(notes: list[str]) -> list[str]:
    """Each inference once, under the first file that needed it."""
    first: dict[str, str] = {}
    for note in notes:
        first.setdefault(note.partition(": ")[2], note)
    kept = list(first.values())
    return kept if len(kept) <= _MOST_NOTES else [*kept[: _MOST_NOTES - 10], "...", *kept[-10:]]
