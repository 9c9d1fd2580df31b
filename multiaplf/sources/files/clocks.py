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
from multiaplf.sources.files.shapes import clock_by_shape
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
        is_standard = (reading.options.clock or reading.layout.get("clock")) == "standard"
        passes = _passes(wall[local], _standard(zone, wall) if is_standard else zone)
        at[local] = np.maximum(passes.first, passes.second)
    return np.where(times.unreadable, NO_TIME, at)


def to_utc(
    rows: pd.DataFrame, times: Times, tidy: bool, reading: Reading, *, instants: bool = False
) -> tuple[pd.DataFrame, bool]:
    """The rows with `at`, and whether that marks the end of each reading. `instants` have no ends."""
    wall = rows["wall"].to_numpy()
    local = rows["offset"].to_numpy() == NO_TIME if "offset" in rows else np.ones(len(rows), dtype=bool)
    if not local.any() and not times.numbering:
        ending = not instants and _marks_end(rows, times, None, tidy, reading)
        return rows.assign(at=rows["wall"] - rows["offset"] if rows["offset"].any() else rows["wall"]), ending
    zone = file_zone(times.zone, reading)
    if reading.options.clock == "standard" or (times.numbering and reading.layout.get("clock") == "standard"):
        zone = _standard(zone, wall)
    if times.numbering and local.all() and (elapsed := _elapsed_steps(rows, times, zone, reading)) is not None:
        return elapsed, False
    ending = not times.numbering and not instants and _marks_end(rows, times, zone, tidy, reading)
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
        marks = reading.options.stamps or reading.settle("stamps", marks, str)
        reading.note(f"stamps mark the {marks} of each interval.")
        return marks == "end"
    if reading.table == "weather":
        return False
    # Where a file begins and ends is weak evidence: a rolling export may begin anywhere.
    is_open = reading.layout.is_draft and "stamps" not in reading.layout.shown
    hinted, why = _hinted_marks(rows, zone, tidy) if is_open else (None, "")
    marks = reading.settle("stamps", hinted, lambda: "start")
    other = option("stamps", "start" if marks == "end" else "end")
    reading.note(f"stamps are taken to mark the {marks} of each interval{why and f', as {why}'}. If not, {other}.")
    return marks == "end"


def _hinted_marks(rows: pd.DataFrame, zone: tzinfo | None, tidy: bool) -> tuple[str | None, str]:
    """And why."""
    wall = np.sort(pd.unique(rows["wall"].to_numpy()))
    step = int(np.median(np.diff(wall))) if len(wall) > 2 else HOUR
    opens, closes = wall[0] % DAY == step, wall[-1] % DAY == 0
    if step < HOUR and opens and (closes or len(wall) * step > DAY):
        return "end", "the first day starts one step after midnight"
    if step <= HOUR and ((wall + MINUTE) % step == 0).all() and step > MINUTE:
        return "end", "they fall on each interval's last minute"
    if step == HOUR and zone and not tidy:
        if opens and closes:
            return "end", "days run from 01:00 to midnight"
        if _misfits(rows, zone, 1) < _misfits(rows, zone, 0) and wall[0] % DAY:
            return "end", "only that fits the clock changes"
    return None if wall[0] % DAY else "start", ""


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
    if passes.repeated.any():
        rows = _with_second_pass_restamped(rows, passes, zone)
        codes, wall = pd.factorize(rows["wall"].to_numpy())
        passes = _passes(wall, zone)
    skipped, repeated = passes.skipped[codes], passes.repeated[codes]
    padding = _padding(rows, skipped, reading)
    real = wall[np.unique(codes[skipped & ~padding])]
    crowded = real[np.isin(real + HOUR, wall)]
    descending = repeated.any() and np.sign(np.diff(rows["wall"].to_numpy())).sum() < 0
    again = _second_pass(rows[repeated], descending=bool(descending))
    clock = reading.options.clock or _clock(rows, passes, crowded, bool(again.any()), zone, reading)
    if clock == "standard":
        return rows.assign(at=_passes(wall, _standard(zone, wall)).first[codes])
    at = passes.first[codes]
    at[np.flatnonzero(repeated)[again]] = passes.second[codes[repeated][again]]
    if repeated.any():
        how = "is taken in row order" if again.any() else "occurs once, and is taken as its first pass"
        reading.note(f"the hour that the clocks repeat ({_shown(wall[passes.repeated].min())}) {how}.")
    if len(real) > len(crowded):
        reading.note(f"{_shown(real.min())} does not exist in {zone}, and is read as the missing hour after it.")
    if not (padding := padding | np.isin(wall, crowded)[codes]).any():
        return rows.assign(at=at)
    reading.note(f"left out {counted(int(padding.sum()), 'reading')} in the hour that the clocks skip.")
    return rows.assign(at=at)[~padding]


def _with_second_pass_restamped(rows: pd.DataFrame, passes: _Passes, zone: tzinfo) -> pd.DataFrame:
    """Some write the moment of the change on the old clock: 01:45, 02:00, 01:15 ... 01:45, 02:00."""
    repeated = passes.wall[passes.repeated]
    wall, keys = rows["wall"].to_numpy().copy(), ["wall", *keys_of(rows)]
    for start in repeated[~_passes(repeated - MINUTE, zone).repeated & (repeated % HOUR == 0)]:
        at_start, at_end = rows[wall == start], rows[wall == start + HOUR]
        twice = at_end.drop_duplicates([*keys, *values_of(rows)]).duplicated(keys, keep="last")
        if twice.any() and not at_start.duplicated(keys).any():
            wall[rows.index.isin(twice.index[twice])] = start
    return rows.assign(wall=wall)


def _padding(rows: pd.DataFrame, skipped: Mask, reading: Reading) -> Mask:
    """A file with 24 rows in every day pads the skipped hour with nothing, zero, or a load unlike any near it."""
    if not skipped.any():
        return skipped
    sizes, wall = rows[values_of(rows)[0]].abs(), rows["wall"].to_numpy()
    padding = skipped & ~(sizes > 0).to_numpy()
    if reading.table == "loads":
        days = np.unique(wall[skipped] // DAY)
        near = np.isin(wall // DAY, [days - 1, days, days + 1]) & ~skipped
        lowest = sizes.where(near).groupby(rows["entity"], observed=True).transform("min")
        if (padding | (sizes < lowest / 2))[skipped].all():
            return skipped
    return padding


def _clock(
    rows: pd.DataFrame, passes: _Passes, crowded: Integers, repeats: bool, zone: tzinfo, reading: Reading
) -> str:
    """Whether the stamps follow daylight saving. Stamps that run straight through a change leave that open."""
    wall, shown = passes.wall, None
    after_skip = wall[_passes(wall - HOUR, zone).skipped]
    once = wall[passes.repeated & np.isin(wall - HOUR, wall) & np.isin(wall + HOUR, wall)]
    skips = not len(crowded) and np.isin(after_skip - 2 * HOUR, wall).any()
    is_padded = np.isin(after_skip - HOUR, wall).any()  # which a load that is often zero only seems to be
    if repeats or (skips and not is_padded):
        shown = "local"
    elif "clock" in reading.layout.shown:
        pass
    elif skips or (passes.skipped.any() and not len(crowded)):
        shown = "local"
    elif len(crowded) or len(once):
        shown = clock_by_shape(rows, crowded, once, follows_sun=reading.table == "weather")
        if shown:
            reading.note(f"the daily shape on both sides of the clock changes shows {shown} time. If not, {_CLOCK}.")
        elif len(crowded) and reading.table == "weather":
            shown = "standard"  # as weather archives keep it
        else:
            reading.ask(_clock_question(crowded, once, zone))
            return reading.layout.get("clock") or ("standard" if len(crowded) else "local")
    clock = reading.settle("clock", shown, lambda: "local")
    if clock == "standard":
        reading.note(f"times are read as standard time all year. If they aren't, {option('clock', 'local')}.")
    return clock


def _clock_question(crowded: Integers, once: Integers, zone: tzinfo) -> str:
    if len(crowded):
        sign, fault = f"it has {_shown(crowded.min())}, which {zone} skipped", "has an hour too many"
    else:
        sign, fault = f"{_shown(once.min())} occurs once, though {zone} repeats that hour", "lacks an hour"
    return (
        f"{sign}. The file either keeps standard time all year, or follows the local clock and {fault}; its daily "
        f"shape doesn't show which. To say, {_CLOCK}."
    )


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
