"""The readings of a source's tables together, as a batch with a row for each step."""

from itertools import groupby

import pandas as pd

from multiaplf.errors import InputError
from multiaplf.sources import unit_changes
from multiaplf.sources.base import Batch
from multiaplf.sources.files.columns import inputs
from multiaplf.sources.files.columns.counts import differenced, holds_counts
from multiaplf.sources.files.limits import check_limit
from multiaplf.sources.files.merging import keys_of, main_values, merged, values_of
from multiaplf.sources.files.reading import Reading, counted
from multiaplf.sources.files.stamps.intervals import at_resolution, hour_of, without_coarse
from multiaplf.sources.layouts import answers

_MOST_NOTES = 60
_LAST_NOTES = 10


def batch_of(parts: list[pd.DataFrame], reading: Reading) -> Batch:
    parts = [part for part in _without_counts(parts, reading) if not part.empty]
    if not parts:
        raise InputError(next(iter(reading.problems), f"{reading.name}: it has no readings. Check the export."))
    rows = at_resolution(_merged(parts, reading), reading)
    if "entity" in rows:
        check_limit("entities", len(rows["entity"].cat.categories), reading)
    if empty := int(main_values(rows).isna().sum()):
        reading.note(f"{counted(empty, reading.grid.noun)} without a reading.")
    rows = rows[["at", *keys_of(rows), *values_of(rows)]].reset_index(drop=True).rename(columns={"at": "timestamp"})
    rows = rows.rename(columns=lambda name: name.removeprefix(inputs.MARK))
    for name in {"timestamp", "issued_at"} & set(rows.columns):
        rows[name] = pd.DatetimeIndex(rows[name].to_numpy(), dtype="datetime64[us, UTC]")
    if reading.table == "weather":
        rows = _in_one_unit(rows, reading)
    batch = Batch(rows, problems=reading.problems, findings=reading.findings)
    if reading.layouts.has_inferred:  # or else all was said when the layout was
        batch.notes = _condensed(reading.notes)
        batch.left_out = reading.left_out
    return batch


def _in_one_unit(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    sound, problem = unit_changes.in_one_unit(rows, is_unit_stated=bool(reading.options.temperature_unit))
    if problem:
        # A lesser leap may be weather, which the user says by stating the unit.
        _, great_leap = unit_changes.in_one_unit(rows, is_unit_stated=True)
        units = sorted({layout.temperature_unit or "C" for layout in reading.layouts.all})
        reading.doubt(reading.question(problem, [] if great_leap else answers("temperature_unit", *units)))
    return sound


def _merged(parts: list[pd.DataFrame], reading: Reading) -> pd.DataFrame:
    if len(parts) == 1:
        return parts[0]
    return merged([part.assign(hour=hour_of(part["at"].to_numpy(), reading.timezone)) for part in parts], reading)


def _without_counts(parts: list[pd.DataFrame], reading: Reading) -> list[pd.DataFrame]:
    """A count runs on from one file into the next, so its files are joined before its rises are taken."""
    found: list[pd.DataFrame] = []
    for are_counts, run in groupby(parts, holds_counts):
        if are_counts:
            rises = differenced(_merged(list(run), reading), reading)
            found.append(without_coarse(rises, reading))
        else:
            found += run
    return found


def _condensed(notes: list[str]) -> list[str]:
    """Each inference once, under the first file that needed it."""
    first: dict[str, str] = {}
    for note in notes:
        first.setdefault(note.partition(": ")[2], note)
    kept = list(first.values())
    if len(kept) > _MOST_NOTES:
        kept[_MOST_NOTES - _LAST_NOTES : -_LAST_NOTES] = ["..."]
    return kept
