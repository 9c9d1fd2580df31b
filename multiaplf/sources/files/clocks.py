"""From the file's clock to UTC: which end a stamp marks, both clock changes, and files that ignore them.

Rows come with `wall`, `line`, their keys and their values, perhaps `offset` and `day`, and leave with `at` in UTC.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from multiaplf.sources.files.dates import DAY, HOUR, MINUTE, NO_TIME
from multiaplf.sources.files.merging import keys_of, values_of
from multiaplf.sources.files.reading import Integers, Mask, Reading, counted, option
from multiaplf.sources.files.times import Times
from multiaplf.sources.files.zones import file_zone

_CLOCK = option("clock", "standard", "local")


@dataclass(frozen=True)
class _Passes:
    """Distinct wall times, each as UTC on its first and its second pass. In a skipped hour, first > second."""

    wall: Integers
    first: Integers
    second: Integers

    @property
    def skipped(self) -> Mask:
        return self.first > self.second

    @property
    def repeated(self) -> Mask:
        return self.first < self.second


def _passes(wall: Integers, zone: tzinfo) -> _Passes:
    def offsets(at: Integers) -> Integers:
        return pd.DatetimeIndex(at.view("datetime64[us]"), tz=UTC).tz_convert(zone).tz_localize(None).asi8 - at

    before, after = wall - offsets(wall - DAY), wall - offsets(wall + DAY)
    fits_before, fits_after = before + offsets(before) == wall, after + offsets(after) == wall
    return _Passes(
        wall, np.where(fits_after & ~fits_before, after, before), np.where(fits_before & ~fits_after, before, after)
    )


def _standard(zone: tzinfo, wall: Integers) -> tzinfo:
    year = pd.Timestamp(wall.max(), unit="us").year
    return timezone(min(datetime(year, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)))


def _shown(wall: int) -> str:
    """An end stamp that was nudged back by a microsecond is shown as it was written."""
    return f"{pd.Timestamp(wall + wall % 2, unit='us'):%Y-%m-%d %H:%M}"


def issue_times(times: Times, reading: Reading) -> Integers:
    """Issue times as UTC. In a repeated hour the later pass is taken, so that nothing is known too early."""
    wall = np.where(times.unreadable, 0, times.wall)
    offsets = np.full(len(wall), NO_TIME) if times.offsets is None else times.offsets
    at = wall - offsets
    if (local := (offsets == NO_TIME) & ~times.unreadable).any():
        zone = file_zone(times.zone, reading)
        passes = _passes(wall[local], _standard(zone, wall) if reading.options.clock == "standard" else zone)
        at[local] = np.maximum(passes.first, passes.second)
    return np.where(times.unreadable, NO_TIME, at)


def to_utc(rows: pd.DataFrame, times: Times, tidy: bool, reading: Reading) -> tuple[pd.DataFrame, bool]:
    """The rows with `at`, and whether that marks the end of each reading."""
    wall = rows["wall"].to_numpy()
    local = rows["offset"].to_numpy() == NO_TIME if "offset" in rows else np.ones(len(rows), dtype=bool)
    if not local.any() and not times.numbering:
        ending = _marks_end(rows, times, None, tidy, reading)
        return rows.assign(at=rows["wall"] - rows["offset"] if rows["offset"].any() else rows["wall"]), ending
    zone = file_zone(times.zone, reading)
    if reading.options.clock == "standard":
        zone = _standard(zone, wall)
    if times.numbering and local.all() and (elapsed := _elapsed_steps(rows, times, zone, reading)) is not None:
        return elapsed, False
    ending = not times.numbering and _marks_end(rows, times, zone, tidy, reading)
    # Some files write an end on the clock that the interval ran on (02:00, then 04:00), others on the new one.
    nudge = int(ending and _misfits(rows, zone, 1) <= _misfits(rows, zone, 0))
    placed = _localized((rows if local.all() else rows[local]).assign(wall=wall[local] - nudge), zone, reading)
    placed["at"] += nudge
    if not local.all():
        placed = pd.concat([placed, rows[~local].assign(at=(rows["wall"] - rows["offset"])[~local])]).sort_index()
    return placed, ending


def _filled(rows: pd.DataFrame) -> Mask:
    return rows[values_of(rows)[0]].notna().to_numpy()


def _marks_end(rows: pd.DataFrame, times: Times, zone: tzinfo | None, tidy: bool, reading: Reading) -> bool:
    if marks := reading.options.stamps or times.marks:
        reading.note(f"stamps mark the {marks} of each interval.")
        return marks == "end"
    if reading.table == "weather":
        return False
    wall = np.sort(pd.unique(rows["wall"].to_numpy()))
    step = int(np.median(np.diff(wall))) if len(wall) > 2 else HOUR
    opens, closes = wall[0] % DAY == step, wall[-1] % DAY == 0
    why = ""
    if step < HOUR and opens and (closes or len(wall) * step > DAY):
        why = "the first day starts one step after midnight"
    elif step <= HOUR and ((wall + MINUTE) % step == 0).all() and step > MINUTE:
        why = "they fall on each interval's last minute"
    elif step == HOUR and zone and not tidy:
        if opens and closes:
            why = "days run from 01:00 to midnight"
        elif _misfits(rows, zone, 1) < _misfits(rows, zone, 0) and wall[0] % DAY:
            why = "only that fits the clock changes"
    if why:
        reading.note(f"stamps mark the end of each interval, as {why}. If not, {option('stamps', 'start')}.")
    else:
        reading.note(f"stamps are taken to mark the start of each interval. If not, {option('stamps', 'end')}.")
    return bool(why)


def _misfits(rows: pd.DataFrame, zone: tzinfo, nudge: int) -> int:
    """How many stamps, moved back by `nudge`, fall in a skipped hour, less those that rightly occur twice."""
    rows = rows[_filled(rows)]
    codes, wall = pd.factorize(rows["wall"].to_numpy() - nudge)
    passes = _passes(wall, zone)
    repeated = rows[passes.repeated[codes]]
    twice = repeated.loc[repeated.duplicated(["wall", *keys_of(rows)]), "wall"].nunique()
    return int(passes.skipped.sum()) - twice


def _elapsed_steps(rows: pd.DataFrame, times: Times, zone: tzinfo, reading: Reading) -> pd.DataFrame | None:
    """Rows numbered by steps elapsed since midnight (46 or 50 on a clock change); None if numbered by the clock."""
    codes, days = pd.factorize(rows["day"].to_numpy())
    starts = _passes(days, zone).first
    lengths = _passes(days + DAY, zone).first - starts
    clock, filled = (rows["wall"] - rows["day"]).to_numpy(), _filled(rows)
    reach = np.zeros(len(days), dtype=np.int64)
    np.maximum.at(reach, codes[filled], clock[filled] + times.step)
    changes = lengths != DAY
    elapsed = not (reach[changes] == DAY).any() and (times.numbering == "period" or (reach == lengths)[changes].any())
    beyond = clock >= (lengths[codes] if elapsed else DAY)
    cause = f"this day has no such hour or period in {zone}. Correct it, or {option('timezone', 'ZONE')}."
    reading.set_aside(beyond & filled, rows["line"].to_numpy(), lambda _: cause)
    if elapsed:
        return rows.assign(at=starts[codes] + clock)[~beyond]
    return _localized(rows[~beyond], zone, reading)


def _localized(rows: pd.DataFrame, zone: tzinfo, reading: Reading) -> pd.DataFrame:
    """The rows with `at`. A reading in the skipped hour is `crowded` if the hour after it has one too."""
    codes, wall = pd.factorize(rows["wall"].to_numpy())
    passes = _passes(wall, zone)
    if (passes.first == passes.second).all():
        return rows.assign(at=passes.first[codes])
    values = rows[values_of(rows)[0]].to_numpy()
    skipped, repeated = passes.skipped[codes], passes.repeated[codes]
    # A file with 24 rows in every day may pad the skipped hour with nothing or with zero.
    padding = skipped & (np.nan_to_num(values) == 0)
    real = wall[np.unique(codes[skipped & ~padding])]
    crowded = real[np.isin(real + HOUR, wall)]
    again = _second_pass(rows[repeated], descending=np.sign(np.diff(rows["wall"].to_numpy())).sum() < 0)
    if not reading.options.clock and not again.any() and _ignores_changes(passes, crowded, zone, reading):
        return _localized(rows, _standard(zone, wall), reading)
    at = passes.first[codes]
    at[np.flatnonzero(repeated)[again]] = passes.second[codes[repeated][again]]
    if repeated.any():
        how = "is taken in row order" if again.any() else "occurs once, and is taken as its first pass"
        reading.note(f"the hour that the clocks repeat ({_shown(wall[passes.repeated].min())}) {how}.")
    surplus = skipped & ~padding & np.isin(rows["wall"].to_numpy(), crowded)
    if reading.options.clock:
        padding |= surplus
    else:
        cause = f"this time does not exist in {zone}, where the clocks went forward. Correct it, or {_CLOCK}."
        reading.set_aside(surplus, rows["line"].to_numpy(), lambda _: cause)
    if padding.any():
        reading.note(f"left out {counted(int(padding.sum()), 'reading')} in the hour that the clocks skip.")
    if len(real) > len(crowded):
        reading.note(f"{_shown(real.min())} does not exist in {zone}, and is read as the missing hour after it.")
    return rows.assign(at=at)[~(padding | surplus)]


def _ignores_changes(passes: _Passes, crowded: Integers, zone: tzinfo, reading: Reading) -> bool:
    """Whether a file in which no hour repeats keeps standard time all year."""
    wall = passes.wall
    if len(crowded):
        inference = f"it has {_shown(crowded.min())}, which {zone} skipped, so it is read in standard time all year."
        reading.infer_for_source(inference, _CLOCK)
        return True
    around = _passes(wall - HOUR, zone).skipped
    spanned = wall[passes.repeated & np.isin(wall - HOUR, wall) & np.isin(wall + HOUR, wall)]
    if len(spanned) and not around.any() and not passes.skipped.any():
        reading.doubt(
            f"{_shown(spanned.min())} occurs once, though {zone} repeats that hour. The file either keeps standard "
            f"time all year, or follows the local clock and lacks an hour. To say which, {_CLOCK}."
        )
    return False


def _second_pass(rows: pd.DataFrame, descending: bool) -> Mask:
    """Which rows of the repeated hour are its second pass. Only their order tells."""
    if rows.empty:
        return np.zeros(0, dtype=bool)
    order = slice(None, None, -1 if descending else 1)
    rows = rows[order]
    keys = [rows[key] for key in ("wall", *keys_of(rows))]
    hashes = pd.util.hash_pandas_object(rows[values_of(rows)], index=False)
    content = hashes.groupby(keys, observed=True)
    # Equal values are the two passes in turn; among unequal ones, an exact repeat stays with its like.
    differs = hashes != content.transform("first")
    return np.where(content.transform("nunique") > 1, differs, content.cumcount() % 2 == 1)[order]
