"""Paths, downloads and frames in, batches of rows out."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypedDict, Unpack

import pandas as pd

from multiaplf import clock
from multiaplf.domain import RESOLUTIONS, Grid
from multiaplf.errors import InputError, Spelling
from multiaplf.settings.read_options import ReadOptions
from multiaplf.settings.spellings import as_settings
from multiaplf.sources.base import ALL_TIME, ROLES, Batch, Request, Table, known_names, no_rows
from multiaplf.sources.files.batches import batch_of
from multiaplf.sources.files.layout.fitting import read_sheet
from multiaplf.sources.files.opening import changes
from multiaplf.sources.files.opening.containers import title_of
from multiaplf.sources.files.opening.folders import Folder, parts_of, shown_path
from multiaplf.sources.files.reading import Reading
from multiaplf.sources.files.sheet import frame_sheet
from multiaplf.sources.layouts import Layouts


class How(TypedDict, total=False):
    resolution: str  # the workspace's, "1h" by default
    options: ReadOptions | None
    strict: bool  # by default a bad row or file raises InputError; otherwise it is set aside in the batch's problems
    layouts: Layouts  # the source's, which gain what is inferred
    entities: Collection[str]  # names that are known to be entities', or in forecasts their sums'
    spelling: Spelling  # of the options that messages suggest; by default as settings


def asked(options: ReadOptions, request: Request) -> How:
    """How to read a source's tables for a pull."""
    return {
        "resolution": request.settings.resolution,
        "options": options,
        "strict": request.strict,
        "layouts": request.layouts,
        "entities": known_names(request.settings, request.table),
    }


def read_path(
    path: str | Path,
    table: Table,
    *,
    timezone: str,
    seen: frozenset[str] = frozenset(),
    home: Path | None = None,
    **how: Unpack[How],
) -> Batch:
    """Read a file, folder or glob: all of it, or the hours that can have changed since the fingerprints in `seen`.

    `timezone` is the workspace's, and that of stamps that state none. Messages give paths from `home`. A source that
    is missing, or from which nothing can be read, always raises.
    """
    source = _reading(shown_path(Path(path), home), table, timezone, how)
    return _settled(partial(_read_folder, Path(path).expanduser(), home, seen), source)


def read_bytes(content: bytes, name: str, table: Table, *, timezone: str, **how: Unpack[How]) -> Batch:
    """Read a download, as `read_path` reads a file. `name` is used in messages."""

    def read(reading: Reading) -> Batch:
        batch = _of_one_file(parts_of(content, reading), reading)
        if not batch.problems:
            batch.fingerprints = [f"{name!a} {changes.digest_of(content, reading)}"]
        return batch

    return _settled(read, _reading(name, table, timezone, how))


def read_frame(frame: pd.DataFrame, name: str, table: Table, *, timezone: str, **how: Unpack[How]) -> Batch:
    """Read a frame, long or wide, as `read_path` reads a file. The frame is not changed."""
    reading = replace(_reading(name, table, timezone, how), title="", row_word="row")
    rows = read_sheet(frame_sheet(frame, reading), reading)
    return _of_one_file([rows], reading)


def _of_one_file(parts: list[pd.DataFrame], reading: Reading) -> Batch:
    batch = batch_of(parts, reading)
    if reading.unsure and len(batch.rows):
        batch.unsure = [(batch.rows["timestamp"].min(), batch.rows["timestamp"].max() + clock.HOUR)]
    return batch


def _reading(name: str, table: Table, timezone: str, how: How) -> Reading:
    return Reading(
        name=name,
        table=table,
        grid=ROLES[table].grid(Grid(RESOLUTIONS[how.get("resolution", "1h")], timezone)),
        options=how.get("options") or ReadOptions.model_construct(),
        strict=how.get("strict", True),
        layouts=how.get("layouts") or Layouts(),
        entities=frozenset(how.get("entities", ())),
        spelling=how.get("spelling", as_settings),
        title=title_of(name),
    )


def _settled(read: Callable[[Reading], Batch], source: Reading) -> Batch:
    """One table may settle what those before it left open. They are then read again."""
    if source.layouts.may_infer:
        source.layouts.is_revised = False
        with suppress(InputError):
            batch = read(source.apart())
            if not (batch.problems or source.layouts.is_revised):
                return batch
    return read(source)


def _read_folder(path: Path, home: Path | None, seen: frozenset[str], source: Reading) -> Batch:
    folder = Folder(path, home, seen, source)
    own_problems = len(source.problems)
    if folder.parts or not folder.has_unchanged:
        batch = batch_of(folder.parts, source)
    else:
        batch = Batch(no_rows(source.table), problems=source.problems)
    if folder.has_unchanged:
        changed = changes.within(clock.microseconds(batch.rows["timestamp"]), folder.changed)
        batch.rows = batch.rows[changed].reset_index(drop=True)
    known = changes.records(seen)
    for name, record in folder.records.items():
        if len(source.problems) > own_problems:
            # A problem of the files together is no one file's, so all are read again.
            record = replace(record, digest=changes.UNREAD)
        if record.hours or name in known:
            batch.fingerprints.append(record.fingerprint(name))
    batch.answered = [ALL_TIME] if folder.is_whole else [hours.span for hours in folder.changed]
    batch.unsure = [hours.span for hours in changes.joined(folder.unsure)]
    return batch
