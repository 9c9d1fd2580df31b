"""From the file's clock to UTC: both clock changes, and the signs of a file that ignores them.

Rows come with `wall`, `line`, their keys and their values, perhaps `offset` and `day`, and leave with `at` in UTC.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from multiaplf.sources.files.merging import keys_of, main_values, values_of
from multiaplf.sources.files.reading import Integers, Mask, Reading, counted
from multiaplf.sources.files.stamps.dates import DAY, HOUR, MINUTE, NO_TIME
from multiaplf.sources.files.stamps.shapes import clock_by_shape
from multiaplf.sources.files.stamps.times import Times
from multiaplf.sources.files.stamps.zones import file_zone
from multiaplf.sources.layouts import Layout, answers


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

    # By the offsets of the day before and of the day after.
    before = wall - offsets(wall - DAY)
    after = wall - offsets(wall + DAY)
    fits_before = before + offsets(before) == wall
    fits_after = after + offsets(after) == wall
    first = np.where(fits_after & ~fits_before, after, before)
    second = np.where(fits_before & ~fits_after, before, after)
    return _Passes(wall, first, second)


def winter_and_summer(zone: tzinfo, wall: Integers) -> list[timedelta]:
    """The zone's offsets in the year of the last stamp."""
    year = pd.Timestamp(wall.max(), unit="us").year
    return sorted(datetime(year, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7))


def _zone(times: Times, wall: Integers, layout: Layout, reading: Reading) -> tzinfo:
    zone = file_zone(times.zone, reading)
    return timezone(winter_and_summer(zone, wall)[0]) if layout.clock == "standard" else zone


def _shown(wall: int) -> str:
    """An end stamp that was nudged back by a microsecond is shown as it was written."""
    return f"{pd.Timestamp(wall + wall % 2, unit='us'):%Y-%m-%d %H:%M}"


def as_utc(times: Times, layout: Layout, reading: Reading) -> Integers:
    """Each stamp by itself. In a repeated hour the later pass is taken, so that no forecast is known too early."""
    wall = np.where(times.unreadable, 0, times.wall)
    offsets = np.full(len(wall), NO_TIME) if times.offsets is None else times.offsets
    at = wall - offsets
    local = (offsets == NO_TIME) & ~times.unreadable
    if local.any():
        passes = _passes(wall[local], _zone(times, wall, layout, reading))
        at[local] = np.maximum(passes.first, passes.second)
    return np.where(times.unreadable, NO_TIME, at)


def without_offsets(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["offset"].to_numpy() == NO_TIME] if "offset" in rows else rows


def to_utc(rows: pd.DataFrame, times: Times, are_ends: bool, layout: Layout, reading: Reading) -> pd.DataFrame:
    local = without_offsets(rows)
    if local.empty:
        return rows.assign(at=rows["wall"] - rows["offset"] if rows["offset"].any() else rows["wall"])
    zone = _zone(times, local["wall"].to_numpy(), layout, reading)
    reading.note(f"times are in {zone}{', as the file says' if times.zone else ''}.")
    if times.numbering:
        placed = _numbered_in_utc(local, times, zone, reading)
    else:
        placed = _LocalRows(local, zone, are_ends, reading).in_utc()
    if len(local) == len(rows):
        return placed
    stated = rows.drop(local.index)
    return pd.concat([placed, stated.assign(at=stated["wall"] - stated["offset"])]).sort_index()


def _numbered_in_utc(rows: pd.DataFrame, times: Times, zone: tzinfo, reading: Reading) -> pd.DataFrame:
    are_elapsed, midnights, lengths = _elapsed(rows, times, zone)
    clock = (rows["wall"] - rows["day"]).to_numpy()
    beyond = clock >= (lengths if are_elapsed else DAY)
    cause = f"this day has no such hour or period in {zone}. Correct it, or {reading.spelling({'timezone': 'ZONE'})}."
    reading.set_aside(beyond & _filled(rows), rows["line"].to_numpy(), lambda _: cause)
    placed = rows.assign(at=midnights + clock)[~beyond]
    return placed if are_elapsed else _LocalRows(placed, zone, are_ends=False, reading=reading).in_utc()


def shown_clock(rows: pd.DataFrame, times: Times, are_ends: bool, is_known: bool, reading: Reading) -> str | None:
    """Whether the stamps follow daylight saving. Once that `is_known`, only proof counts, and nothing is asked."""
    rows = without_offsets(rows)
    zone = file_zone(times.zone, reading)
    if rows.empty:
        return None
    if times.numbering:
        are_elapsed, _, lengths = _elapsed(rows, times, zone)
        if are_elapsed:
            return "local" if (lengths != DAY).any() and not is_known else None
    return _LocalRows(rows, zone, are_ends, reading).clock(is_known)


def _filled(rows: pd.DataFrame) -> Mask:
    return main_values(rows).notna().to_numpy()


def fits_better_as_ends(rows: pd.DataFrame, zone: tzinfo) -> int:
    """By how many stamps: as ends, fewer may fall in a skipped hour, and more rightly occur twice."""
    rows = rows[_filled(rows)]

    def misfits(nudge: int) -> int:
        codes, wall = pd.factorize(rows["wall"].to_numpy() - nudge)
        passes = _passes(wall, zone)
        repeated = rows[passes.repeated[codes]]
        twice = repeated["wall"][repeated.duplicated(["wall", *keys_of(rows)])]
        return int(passes.skipped.sum()) - twice.nunique()

    return misfits(0) - misfits(1)


def _elapsed(rows: pd.DataFrame, times: Times, zone: tzinfo) -> tuple[bool, Integers, Integers]:
    """Whether numbers count the steps since midnight (46 or 50 on a clock change), rather than follow the clock.

    And the start and the length of each row's day.
    """
    codes, days = pd.factorize(rows["day"].to_numpy())
    starts = _passes(days, zone).first
    lengths = _passes(days + DAY, zone).first - starts
    clock = (rows["wall"] - rows["day"]).to_numpy()
    filled = _filled(rows)
    reach = np.zeros(len(days), dtype=np.int64)  # the end of each day's last reading
    np.maximum.at(reach, codes[filled], clock[filled] + times.step)
    changes = lengths != DAY
    elapsed = not (reach[changes] == DAY).any() and (times.numbering == "period" or (reach == lengths)[changes].any())
    return bool(elapsed), starts[codes], lengths[codes]


class _LocalRows:
    """Rows on a zone's clock, and what they do where it changes."""

    def __init__(self, rows: pd.DataFrame, zone: tzinfo, are_ends: bool, reading: Reading) -> None:
        # Some files write an end on the clock that the interval ran on (02:00, then 04:00), others on the new one.
        self._nudge = int(are_ends and fits_better_as_ends(rows, zone) >= 0)
        rows = _with_second_pass_restamped(rows.assign(wall=rows["wall"] - self._nudge), zone)
        self._rows = rows
        self._zone = zone
        self._reading = reading
        self._codes, wall = pd.factorize(rows["wall"].to_numpy())
        self._passes = _passes(wall, zone)
        skipped = self._passes.skipped[self._codes]
        self._repeated = self._passes.repeated[self._codes]
        self._padding = _padding(rows, skipped, reading)
        real = wall[np.unique(self._codes[skipped & ~self._padding])]
        self._crowded = real[np.isin(real + HOUR, wall)]  # readings in the skipped hour, and in the one after it too
        is_descending = self._repeated.any() and np.sign(np.diff(rows["wall"].to_numpy())).sum() < 0
        self._again = _second_pass(rows[self._repeated], descending=bool(is_descending))

    def in_utc(self) -> pd.DataFrame:
        at = self._passes.first[self._codes]
        second = np.flatnonzero(self._repeated)[self._again]
        at[second] = self._passes.second[self._codes[second]]
        rows = self._rows.assign(at=at + self._nudge)
        unreal = self._padding | np.isin(self._passes.wall, self._crowded)[self._codes]
        if not unreal.any():
            return rows
        self._reading.note(f"left out {counted(int(unreal.sum()), 'reading')} in the hour that the clocks skip.")
        return rows[~unreal]

    def clock(self, is_known: bool) -> str | None:
        wall = self._passes.wall
        after_skip = wall[_passes(wall - HOUR, self._zone).skipped]
        is_crowded = len(self._crowded) > 0
        skips = not is_crowded and np.isin(after_skip - 2 * HOUR, wall).any()
        is_padded = np.isin(after_skip - HOUR, wall).any()  # which a load that is often zero only seems to be
        if self._again.any() or (skips and not is_padded):
            return "local"
        if is_known:
            return None
        if skips or (self._passes.skipped.any() and not is_crowded):
            return "local"
        once = wall[self._passes.repeated & np.isin(wall - HOUR, wall) & np.isin(wall + HOUR, wall)]
        return self._clock_of_even_days(once) if is_crowded or len(once) else None

    def _clock_of_even_days(self, once: Integers) -> str:
        """Of a file that has 24 hours on the day of a change. `once` are the repeated times that it doesn't repeat."""
        crowded = self._crowded
        is_weather = self._reading.table == "weather"
        if shown := clock_by_shape(self._rows, crowded, once, follows_sun=is_weather):
            return shown
        if not len(crowded):
            sign = f"{_shown(once.min())} occurs once, though {self._zone} repeats it"
            ways = answers("clock", "local", "standard")
        elif is_weather:
            return "standard"  # as weather archives keep it
        else:
            sign = f"it has {_shown(crowded.min())}, which {self._zone} skipped"
            ways = answers("clock", "standard", "local")
        cause = f"{sign}. Its daily shape doesn't show which clock it keeps."
        raise self._reading.question(cause, ways, ways[0].options)


def _with_second_pass_restamped(rows: pd.DataFrame, zone: tzinfo) -> pd.DataFrame:
    """Some write the moment of the change on the old clock: 01:45, 02:00, 01:15 ... 01:45, 02:00."""
    passes = _passes(pd.unique(rows["wall"].to_numpy()), zone)
    repeated = passes.wall[passes.repeated]
    wall = rows["wall"].to_numpy().copy()
    keys = ["wall", *keys_of(rows)]
    for start in repeated[~_passes(repeated - MINUTE, zone).repeated & (repeated % HOUR == 0)]:
        at_start = rows[wall == start]
        at_end = rows[wall == start + HOUR]
        twice = at_end.drop_duplicates([*keys, *values_of(rows)]).duplicated(keys, keep="last")
        if twice.any() and not at_start.duplicated(keys).any():
            wall[rows.index.isin(twice.index[twice])] = start
    return rows.assign(wall=wall)


def _padding(rows: pd.DataFrame, skipped: Mask, reading: Reading) -> Mask:
    """A file with 24 rows in every day pads the skipped hour with nothing, zero, or a load unlike any near it."""
    if not skipped.any():
        return skipped
    sizes = main_values(rows).abs()
    wall = rows["wall"].to_numpy()
    padding = skipped & ~(sizes > 0).to_numpy()
    if reading.table == "loads":
        days = np.unique(wall[skipped] // DAY)
        near = np.isin(wall // DAY, [days - 1, days, days + 1]) & ~skipped
        lowest = sizes.where(near).groupby(rows["entity"]).transform("min")
        if (padding | (sizes < lowest / 2))[skipped].all():
            return skipped
    return padding


def _second_pass(rows: pd.DataFrame, descending: bool) -> Mask:
    """Which rows of the repeated hour are its second pass. Only their order tells."""
    if rows.empty:
        return np.zeros(0, dtype=bool)
    order = slice(None, None, -1 if descending else 1)
    rows = rows[order]
    keys = [rows[key] for key in ("wall", *keys_of(rows))]
    hashes = pd.util.hash_pandas_object(rows[values_of(rows)], index=False)
    content = hashes.groupby(keys)
    # Equal values are the two passes in turn; among unequal ones, an exact repeat stays with its like.
    differs = hashes != content.transform("first")
    return np.where(content.transform("nunique") > 1, differs, content.cumcount() % 2 == 1)[order]
