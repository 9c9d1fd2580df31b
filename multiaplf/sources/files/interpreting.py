"""One sheet to its readings: `at` (UTC start), keys, values, and `length` where finer than an hour."""

from dataclasses import replace

import numpy as np
import pandas as pd

from multiaplf.sources.base import VALUE_NAMES
from multiaplf.sources.files import weather
from multiaplf.sources.files.clocks import issue_times, to_utc
from multiaplf.sources.files.dates import MINUTE
from multiaplf.sources.files.entities import entity_column, entity_labels, labelled, series_names, without_total
from multiaplf.sources.files.intervals import HOUR, with_lengths, without_coarse
from multiaplf.sources.files.loads import is_energy, load_columns
from multiaplf.sources.files.merging import keys_of, values_of, without_repeats
from multiaplf.sources.files.numbers import decimal_mark, parse_numbers
from multiaplf.sources.files.reading import Floats, Integers, Mask, Reading, counted, option, quoted
from multiaplf.sources.files.reshaping import keep_wanted_measure, unfold_days
from multiaplf.sources.files.sheet import MISSING, Column, Sheet
from multiaplf.sources.files.times import Times, is_issue_column, read_stamp_column, read_times
from multiaplf.sources.files.zones import stated_zone, states_standard_time


def read_sheet(sheet: Sheet, reading: Reading) -> pd.DataFrame:
    if not len(sheet.lines):
        raise reading.error("it has no rows of data. Check the export or query that made it.")
    sheet = unfold_days(keep_wanted_measure(sheet, reading), reading)
    times = read_times(sheet, reading)
    reading = _with_stated_clock(sheet, times, reading)
    free = [column for column in sheet.columns if column not in times.columns and column not in times.spare]
    moments = times.wall if times.offsets is None or not times.offsets.any() else times.wall - times.offsets
    issued, bad = _issue_times(sheet, times, reading)
    if issued is not None and not sheet.find("entity"):
        moments = pd.MultiIndex.from_arrays([moments, issued]).factorize()[0]
    entity = entity_column(sheet, free, moments, reading)
    free = [column for column in free if column is not entity and not (issued is not None and is_issue_column(column))]
    choose = weather.temperature_columns if reading.table == "weather" else load_columns
    series = choose(sheet, free, entity is not None, reading)
    value = VALUE_NAMES[reading.table]
    tidy = times.columns[0].name.casefold() == "timestamp" and series[0].name.casefold() == value

    bad |= _bad_rows(sheet, times, [*times.columns, *series, *filter(None, [entity])], reading)
    labels = _entities(sheet, entity, series, moments, bad, reading)
    if labels is not None and len(series) == 1:
        bad |= labels.isna()
    values, unreadable = _values(sheet, series, [c for c in free if c not in series], bad, tidy, reading)
    shared = {"wall": times.wall, "line": sheet.lines, "offset": times.offsets, "day": times.days, "issued_at": issued}
    columns = {name: _tiled(cells, len(series)) for name, cells in shared.items() if cells is not None}
    rows = pd.DataFrame(columns | ({} if labels is None else {"entity": labels}) | values, copy=False)
    if (dropped := _tiled(bad, len(series)) | unreadable).any():
        rows = rows[~dropped]
    if not rows.empty:
        rows, ending = to_utc(rows, times, tidy, reading)
    if not rows.empty:
        rows = without_repeats(_comparable(rows, reading), reading)
    if rows.empty:
        return pd.DataFrame()
    if "entity" in rows and reading.table != "weather" and not (entity and entity.name.casefold() == "entity"):
        rows = without_total(rows, value, reading)
    rows = with_lengths(rows[["at", *keys_of(rows), *values_of(rows)]], ending, reading)
    rows = without_coarse(rows, reading)
    return _as_power(rows, sheet, series, labels, reading) if "length" in rows else rows


def _with_stated_clock(sheet: Sheet, times: Times, reading: Reading) -> Reading:
    if reading.options.clock or not states_standard_time([column.name for column in times.columns], sheet.preamble):
        return reading
    reading.note(f"times are standard time all year, as the file says. If not, {option('clock', 'local')}.")
    return replace(reading, options=reading.options.model_copy(update={"clock": "standard"}))


def _tiled(cells: np.ndarray, count: int) -> np.ndarray:
    return cells if count == 1 else np.tile(cells, count)


def _comparable(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A station's reports at odd times are of several kinds, and may share a minute without being duplicates."""
    if reading.table != "weather":
        return rows
    irregular = (pd.unique(rows["at"]) % (5 * MINUTE) != 0).mean() > 0.2
    return rows[rows["temperature"].notna()].drop_duplicates(["at", *keys_of(rows)]) if irregular else rows


def _issue_times(sheet: Sheet, times: Times, reading: Reading) -> tuple[Integers | None, Mask]:
    """When each row's forecast was issued, and the rows where that is unreadable."""
    column = sheet.find("issued_at") or next(filter(is_issue_column, times.spare), None)
    if reading.table == "loads" or not column or not column.sample:
        return None, np.zeros(len(sheet.lines), dtype=bool)
    issued, _ = read_stamp_column(column, reading)
    issued.zone = stated_zone([column.name], sheet.preamble) or times.zone
    bad = issued.unreadable
    if bad.any():
        codes, texts = column.distinct
        bad &= ~texts.str.strip().str.lower().isin({*MISSING, "nat"}).to_numpy()[codes]
    reading.set_aside(bad, sheet.lines, lambda row: _not_a_time(column.text(row), column))
    reading.note(f"forecasts were issued at {quoted(column.name)}.")
    return issue_times(issued, reading), bad


def _not_a_time(text: str, column: Column) -> str:
    return f"{text} in {quoted(column.name)} is not a date and time. Write it like 2024-01-31 13:00."


def _bad_rows(sheet: Sheet, times: Times, used: list[Column], reading: Reading) -> Mask:
    short = np.zeros(len(sheet.lines), dtype=bool)
    if sheet.widths is not None:
        short = sheet.widths <= max(map(sheet.columns.index, used))
        reading.set_aside(
            short, sheet.lines, lambda _: "it has too few fields, and may be cut off. Complete or remove it."
        )
    reading.set_aside(
        times.unreadable & ~short, sheet.lines, lambda row: _not_a_time(times.text(row), times.columns[0])
    )
    return short | times.unreadable


def _entities(
    sheet: Sheet, entity: Column | None, series: list[Column], moments: Integers, bad: Mask, reading: Reading
) -> pd.Categorical | None:
    """The entity of each value, series after series; None for weather that all entities share."""
    count, renamed = len(sheet.lines), reading.options.entity_name
    if entity is None:
        if reading.table == "weather" and len(series) == 1 and not renamed:
            return None
        names = series_names(series, reading)
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise reading.error(f"two columns are called {quoted(twice)}. Rename or remove one.")
        return labelled(names, np.repeat(np.arange(len(names)), count))
    labels = entity_labels(entity, moments, bool(sheet.separator), reading)
    cause = f"{quoted(entity.name)} is empty. Name the entity, or remove the row."
    reading.set_aside(labels.isna() & ~bad, sheet.lines, lambda _: cause)
    only_one = len(labels.categories) == 1
    if only_one and renamed:
        return labels.rename_categories([renamed])
    if only_one and reading.table == "weather" and reading.alone and entity is not sheet.find("entity"):
        reading.note(f"all entities share the weather of its one station, {quoted(labels.categories[0])}.")
        return None
    return labels


def _values(
    sheet: Sheet, series: list[Column], others: list[Column], bad: Mask, tidy: bool, reading: Reading
) -> tuple[dict[str, Floats], Mask]:
    """The values by name, series after series, and which of them are unreadable."""
    is_weather = reading.table == "weather"
    further = weather.further_columns(others, len(series) == 1, reading) if is_weather else {}
    decimal = decimal_mark([*series, *further.values()], others, sheet.separator, reading)

    def parsed(column: Column, forgiving: bool) -> tuple[Floats, Mask]:
        numbers, unreadable = parse_numbers(column, decimal)
        unreadable = unreadable & ~bad
        if is_weather:
            numbers = weather.without_missing_codes(numbers, column, reading)
        if forgiving and unreadable.any():
            example = column.text(int(unreadable.argmax()))
            cells = counted(int(unreadable.sum()), "cell")
            reading.note(f"{quoted(column.name)} has {cells} of text, such as {example}, read as empty.")
            return numbers, np.zeros_like(unreadable)
        reading.set_aside(unreadable, sheet.lines, lambda row: _not_a_number(column, row))
        return numbers, unreadable

    each = [parsed(column, forgiving=False) for column in series]
    numbers, unreadable = each[0] if len(each) == 1 else map(np.concatenate, zip(*each, strict=True))
    if not is_weather:
        return {VALUE_NAMES[reading.table]: numbers}, unreadable
    unit = weather.temperature_unit(series[0], numbers, reading)
    values = {"temperature": weather.celsius(numbers, unit)}
    for name, column in further.items():
        # Stations write codes among their numbers, such as T for a trace of rain.
        numbers, _ = parsed(column, forgiving=not tidy)
        own_unit = (weather.stated_unit(column) or unit) if weather.is_temperature(column) else "C"
        values[name] = weather.celsius(numbers, own_unit)
    return values, unreadable


def _not_a_number(column: Column, row: int) -> str:
    text = column.text(row)
    mark = f" If the decimal mark is misread, {option('decimal', 'point', 'comma')}." if "," in text else ""
    return f"{text} in {quoted(column.name)} is not a number. Correct it, or leave the cell empty.{mark}"


def _as_power(
    rows: pd.DataFrame, sheet: Sheet, series: list[Column], labels: pd.Categorical | None, reading: Reading
) -> pd.DataFrame:
    lengths = " and ".join(f"{length / MINUTE:g}" for length in np.sort(pd.unique(rows["length"]))[:4])
    reading.note(f"readings last {lengths} minutes.")
    if reading.table == "weather" or labels is None:
        return rows
    energy = np.array([is_energy(column, sheet, reading) for column in series])
    if energy.any() and reading.grid.per_hour > 1:
        reading.note(f"energy is given as mean power: 1 kWh in a {reading.grid.noun} is {reading.grid.per_hour} kW.")
    summed = energy[0] if len(series) == 1 else rows["entity"].isin(labels[:: len(sheet.lines)][energy])
    value = VALUE_NAMES[reading.table]
    return rows.assign(**{value: rows[value] * np.where(summed, HOUR / rows["length"], 1)})
