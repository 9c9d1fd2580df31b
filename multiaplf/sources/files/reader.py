"""Paths, downloads and frames in, batches of rows out."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TypedDict, Unpack

import pandas as pd

from multiaplf import clock
from multiaplf.domain import RESOLUTIONS, Grid
from multiaplf.errors import InputError
from multiaplf.settings.read_options import ReadOptions
from multiaplf.sources import unit_changes
from multiaplf.sources.base import ALL_TIME, ROLES, Batch, Request, Table, no_rows, sum_names
from multiaplf.sources.files import changes, inputs
from multiaplf.sources.files.containers import title_of
from multiaplf.sources.files.counts import COUNT, differenced
from multiaplf.sources.files.fitting import read_sheet
from multiaplf.sources.files.folders import Folder, parts_of, shown_path
from multiaplf.sources.files.intervals import at_resolution, hour_of, without_coarse
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.merging import keys_of, merged, values_of
from multiaplf.sources.files.reading import Reading, counted
from multiaplf.sources.files.sheet import frame_sheet
from multiaplf.sources.layouts import Layouts

_MOST_NOTES = 60


class How(TypedDict, total=False):
    resolution: str  # the workspace's, "1h" by default
    options: ReadOptions | None
    strict: bool  # by default a bad row or file raises InputError; otherwise it is set aside in the batch's problems
    layouts: Layouts  # the source's, which gain what is inferred
    entities: Collection[str]  # names that are known to be entities', or in forecasts their sums'


def asked(options: ReadOptions, request: Request) -> How:
    """How to read a source's tables for a pull."""
    settings = request.settings
    sums = sum_names(settings) if request.table == "forecasts" else ()
    return {
        "resolution": settings.resolution,
        "options": options,
        "strict": request.strict,
        "layouts": request.layouts,
        "entities": {*settings.entities, *settings.aliases, *sums},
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
        batch = _of_one_file(_batch(parts_of(content, reading), reading), reading)
        batch.fingerprints = [] if batch.problems else [f"{name!a} {changes.digest_of(content, reading)}"]
        return batch

    return _settled(read, _reading(name, table, timezone, how))


def read_frame(frame: pd.DataFrame, name: str, table: Table, *, timezone: str, **how: Unpack[How]) -> Batch:
    """Read a frame, long or wide, as `read_path` reads a file. The frame is not changed."""
    reading = replace(_reading(name, table, timezone, how), title="", row_word="row")
    return _of_one_file(_batch([read_sheet(frame_sheet(frame, reading), reading)], reading), reading)


def _of_one_file(batch: Batch, reading: Reading) -> Batch:
    if reading.unsure and len(batch.rows):
        batch.unsure = [(batch.rows["timestamp"].min(), batch.rows["timestamp"].max() + clock.HOUR)]
    return batch


def _reading(name: str, table: Table, timezone: str, how: How) -> Reading:
    return Reading(
        name,
        table,
        ROLES[table].grid(Grid(RESOLUTIONS[how.get("resolution", "1h")], timezone)),
        how.get("options") or ReadOptions.model_construct(),
        how.get("strict", True),
        title_of(name),
        layouts=how.get("layouts") or Layouts(),
        entities=frozenset(how.get("entities", ())),
    )


def _settled(read: Callable[[Reading], Batch], source: Reading) -> Batch:
    """One table may settle what those before it left open. They are then read again."""
    if source.layouts.may_infer:
        source.layouts.is_revised = False
        with suppress(InputError):
            batch = read(replace(source.apart(source.layout), strict=False))
            if not (batch.problems or source.layouts.is_revised):
                return batch
    return read(source)


def _read_folder(path: Path, home: Path | None, seen: frozenset[str], source: Reading) -> Batch:
    folder = Folder(path, home, seen, source)
    own_problems = len(source.problems)
    if folder.parts or not folder.has_unchanged:
        batch = _batch(folder.parts, source)
    else:
        batch = Batch(no_rows(source.table), problems=source.problems)
    if folder.has_unchanged:
        changed = changes.within(clock.microseconds(batch.rows["timestamp"]), folder.changed)
        batch.rows = batch.rows[changed].reset_index(drop=True)
    known = changes.records(seen)
    for name, record in folder.records.items():
        # A problem of the files together is no one file's, so all are read again.
        record = record if len(source.problems) == own_problems else replace(record, digest=changes.UNREAD)
        if record.hours or name in known:
            batch.fingerprints.append(record.fingerprint(name))
    batch.answered = [ALL_TIME] if folder.is_whole else [hours.span for hours in folder.changed]
    batch.unsure = [hours.span for hours in changes.joined(folder.unsure)]
    return batch


def _batch(parts: list[pd.DataFrame], reading: Reading) -> Batch:
    parts = [part for part in _without_counts(parts, reading) if not part.empty]
    if not parts:
        raise InputError(next(iter(reading.problems), f"{reading.name}: it has no readings. Check the export."))
    rows = at_resolution(_merged(parts, reading), reading)
    if "entity" in rows:
        check_limit("entities", len(rows["entity"].cat.categories), reading)
    if empty := int(rows[values_of(rows)[0]].isna().sum()):
        reading.note(f"{counted(empty, reading.grid.noun)} without a reading.")
    rows = rows[["at", *keys_of(rows), *values_of(rows)]].reset_index(drop=True).rename(columns={"at": "timestamp"})
    rows = rows.rename(columns=lambda name: name.removeprefix(inputs.MARK))
    for name in {"timestamp", "issued_at"} & set(rows.columns):
        rows[name] = pd.DatetimeIndex(rows[name].to_numpy(), dtype="datetime64[us, UTC]")
    if reading.table == "weather":
        rows, problems = unit_changes.in_one_unit(rows, is_unit_stated=bool(reading.options.temperature_unit))
        for problem in problems:
            reading.doubt(problem)
    if not reading.layouts.has_inferred:
        return Batch(rows, problems=reading.problems)  # all was said when the layout was inferred
    return Batch(rows, _condensed(reading.notes), reading.problems, left_out=reading.left_out)


def _merged(parts: list[pd.DataFrame], reading: Reading) -> pd.DataFrame:
    if len(parts) == 1:
        return parts[0]
    return merged(parts, [hour_of(part["at"].to_numpy(), reading.timezone) for part in parts], reading)


def _without_counts(parts: list[pd.DataFrame], reading: Reading) -> list[pd.DataFrame]:
    """A count runs on from one file into the next, so its files are joined before its rises are taken."""
    found: list[pd.DataFrame] = []
    for are_counts, run in groupby(parts, lambda part: "length" in part and (part["length"] == COUNT).any()):
        alike = list(run)
        found += [without_coarse(differenced(_merged(alike, reading), reading), reading)] if are_counts else alike
    return found


def _condensed(notes: list[str]) -> list[str]:
    """Each inference once, under the first file that needed it."""
    first: dict[str, str] = {}
    for note in notes:
        first.setdefault(note.partition(": ")[2], note)
    kept = list(first.values())
    return kept if len(kept) <= _MOST_NOTES else [*kept[: _MOST_NOTES - 10], "...", *kept[-10:]]
