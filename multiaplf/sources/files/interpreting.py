"""One sheet to its readings: `at` (UTC start), keys, values, and `length` where that isn't an hour."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from multiaplf.sources.base import OF_VARIABLES, VALUE_NAMES
from multiaplf.sources.files import entities, inputs, weather, words
from multiaplf.sources.files.clocks import issue_times, to_utc
from multiaplf.sources.files.columns import value_columns
from multiaplf.sources.files.counts import COUNT, are_counts
from multiaplf.sources.files.dates import MINUTE
from multiaplf.sources.files.intervals import HOUR, with_lengths, without_coarse
from multiaplf.sources.files.loads import is_energy, stated_quantity
from multiaplf.sources.files.merging import keys_of, values_of, without_repeats
from multiaplf.sources.files.numbers import decimal_mark, parse_numbers
from multiaplf.sources.files.reading import Floats, Integers, Mask, Reading, counted, listed, option, quoted
from multiaplf.sources.files.reshaping import chosen_rows, keep_wanted_measure, unfold_days
from multiaplf.sources.files.series import CHANNEL, added_up, are_one_load, one_section
from multiaplf.sources.files.sheet import MISSING, Column, Sheet
from multiaplf.sources.files.times import Times, is_issue_column, read_stamp_column, read_times, stray
from multiaplf.sources.files.zones import stated_zone, states_standard_time


@dataclass(frozen=True)
class _Roles:
    """What a sheet's columns mean."""

    times: Times
    entity: Column | None
    series: list[Column]  # of values
    further: list[Column]  # the inputs after the first
    others: list[Column]
    wide: bool  # each of the series is an entity
    tidy: bool

    def channel(self) -> str | None:
        column = self.entity and entities.channel_column(self.others, self.entity, self.times.wall)
        return column.name if column else None


def interpret(sheet: Sheet, reading: Reading) -> pd.DataFrame:
    """By the reading's layout, which gains whatever is inferred."""
    if not len(sheet.lines):
        raise reading.error("it has no rows of data. Check the export or query that made it.")
    if sheet.separator:
        reading.settle("encoding", sheet.encoding, lambda: "utf-8")
        reading.settle("separator", sheet.separator, str)
    sheet = unfold_days(keep_wanted_measure(chosen_rows(sheet, reading), reading), reading)
    times = read_times(sheet, reading)
    reading = _with_stated_clock(sheet, times, reading)
    roles, rows = _rows(sheet, times, reading)
    rows = _without_cut_line(rows, sheet, reading)
    if sheet.sections and len(rows):
        rows = one_section(rows, sheet, reading)
    return pd.DataFrame() if rows.empty else _readings(rows, sheet, roles, reading)


def _rows(sheet: Sheet, times: Times, reading: Reading) -> tuple[_Roles, pd.DataFrame]:
    """A row for each sound value, on the file's clock."""
    free = [column for column in sheet.columns if column not in times.columns and column not in times.spare]
    moments = times.wall if times.offsets is None or not times.offsets.any() else times.wall - times.offsets
    issued, bad = _issue_times(sheet, times, reading)
    if issued is not None and not sheet.find("entity"):
        moments = pd.MultiIndex.from_arrays([moments, issued]).factorize()[0]
    entity = entities.entity_column(sheet, free, moments, reading)
    free = [column for column in free if column is not entity and not (issued is not None and is_issue_column(column))]
    series = value_columns(sheet, free, entity is not None, times.wall, reading)
    is_input = reading.table == "inputs"
    series, further = (series[:1], series[1:]) if is_input else (series, [])
    roles = _Roles(
        times,
        entity,
        series,
        further,
        others=[column for column in free if column not in series and column not in further],
        wide=len(reading.layout.get("values") or series) > 1 or len(series) > 1,
        tidy=times.columns[0].name.casefold() == "timestamp"
        and (is_input or series[0].name.casefold() == VALUE_NAMES[reading.table]),
    )
    bad |= _bad_rows(sheet, times, [*times.columns, *series, *further, *filter(None, [entity])], reading)
    labels = _entities(sheet, roles, moments, bad, reading)
    if labels is not None and len(series) == 1:
        bad |= labels.isna()
    values, unreadable = _values(sheet, roles, labels, bad, reading)
    shared = {"wall": times.wall, "line": sheet.lines, "offset": times.offsets, "day": times.days, "issued_at": issued}
    columns = {name: _tiled(cells, len(series)) for name, cells in shared.items() if cells is not None}
    rows = pd.DataFrame(columns | ({} if labels is None else {"entity": labels}) | values, copy=False)
    dropped = _tiled(bad, len(series)) | unreadable
    return roles, rows[~dropped] if dropped.any() else rows


def _readings(rows: pd.DataFrame, sheet: Sheet, roles: _Roles, reading: Reading) -> pd.DataFrame:
    """The rows in UTC, a series for each entity."""
    times, counts = roles.times, False
    if reading.table not in OF_VARIABLES:
        quantity, unit = stated_quantity(roles.series[0], sheet, reading)
        if unit in words.UNITS and not roles.wide:
            reading.settle("unit", unit, str)
        rows, counts = are_counts(rows, quantity == "energy", roles.tidy, reading)
    if not rows.empty:
        rows, ending = to_utc(rows, times, roles.tidy, reading, instants=counts)
    if not rows.empty:
        rows = without_repeats(_comparable(rows, reading), roles.channel, reading)
    if rows.empty:
        return pd.DataFrame()
    if reading.table not in OF_VARIABLES:
        rows = _each_load_once(rows, sheet, roles, counts, reading)
    rows = rows[["at", *keys_of(rows), *values_of(rows)]]
    if counts:
        # Beside an interval's start stands the count at its end.
        is_start = times.numbering or (reading.options.stamps or times.marks) == "start"
        step = np.median(np.diff(np.unique(rows["at"]))) if is_start and rows["at"].nunique() > 1 else 0
        return rows.assign(at=rows["at"] + int(step), length=COUNT)
    rows = without_coarse(with_lengths(rows, ending, reading), reading)
    return _as_power(rows, sheet, roles, reading) if "length" in rows else rows


def _each_load_once(rows: pd.DataFrame, sheet: Sheet, roles: _Roles, counts: bool, reading: Reading) -> pd.DataFrame:
    """Without a total of the others, and with one meter's registers added up."""
    options, entity = reading.options, roles.entity
    if not (entity and entity.name.casefold() == "entity"):
        rows = entities.without_total(rows, VALUE_NAMES[reading.table], reading)
    if reading.table != "loads":
        return rows
    is_stated = options.entity_column if entity else options.load_columns
    is_one = options.series == "sum"
    if not (options.series or is_stated or (entities.is_named_for_entities(entity) if entity else not roles.wide)):
        names = rows["entity"].cat.categories if entity else entities.series_names(roles.series, True, reading)
        headers = dict(zip(names, names if entity else [column.name for column in roles.series], strict=True))
        one_meter = any(map(entities.names_one_meter, roles.others))
        is_one = are_one_load(rows, headers, entity.name if entity else None, one_meter, counts, reading)
    if is_one:
        named = CHANNEL in rows["entity"].cat.categories[0]
        return added_up(rows, "" if named else entities.lone_name("", reading), counts)
    if roles.wide:
        reading.note(f"each of these columns is an entity: {listed(rows['entity'].unique())}.")
    return rows


def _without_cut_line(rows: pd.DataFrame, sheet: Sheet, reading: Reading) -> pd.DataFrame:
    """A last line that no line break ends may have lost digits: 33 of 3312.5."""
    layout, value = reading.layout, VALUE_NAMES[reading.table]
    if not sheet.separator:
        return rows
    if layout.is_draft:
        layout.shown["ends its last line"] = layout.shown.get("ends its last line", True) and sheet.open_line is None
    if sheet.open_line != sheet.lines[-1]:
        return rows
    is_last = (rows["line"] == sheet.open_line).to_numpy()
    is_cut = not is_last.any() or (not layout.is_draft and layout.get("ends its last line"))
    if is_cut and is_last.any() and reading.layouts.may_infer:
        raise reading.misfit("no line break ends its last line")
    if not is_cut and reading.table == "loads":
        entity, size = rows[is_last].iloc[-1][["entity", value]]
        before = rows.loc[(rows["entity"] == entity) & ~is_last, value].abs().tail(7 * 24)
        is_cut = before.count() >= 12 and abs(size) < before.min() / 3
    if is_cut:
        reading.unsure.append(reading.name)
        cause = "the file seems cut off here, and revises nothing. Complete it, and end it with a line break."
        reading.set_aside(is_last, rows["line"].to_numpy(), lambda _: cause)
    return rows[~is_last] if is_cut else rows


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
    issued, _ = read_stamp_column(column, replace(reading, scope="issued "))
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
        short = sheet.widths <= max(place for place, column in enumerate(sheet.columns) if column in used)
        reading.set_aside(
            short, sheet.lines, lambda _: "it has too few fields, and may be cut off. Complete or remove it."
        )
    reading.set_aside(
        times.unreadable & ~short, sheet.lines, lambda row: _not_a_time(times.text(row), times.columns[0])
    )
    astray = stray(times.wall) & ~short
    cause = "is more than a year from the other rows. Correct the date or, if it is right, give it a file of its own."
    reading.set_aside(astray, sheet.lines, lambda row: f"{times.text(row)} {cause}")
    return short | times.unreadable | astray


def _entities(sheet: Sheet, roles: _Roles, moments: Integers, bad: Mask, reading: Reading) -> pd.Categorical | None:
    """The entity of each value, series after series; None for rows that all entities share."""
    count, renamed, entity = len(sheet.lines), reading.options.entity_name, roles.entity
    if entity is None:
        if reading.table in OF_VARIABLES and not roles.wide and not renamed:
            return None
        names = entities.series_names(roles.series, roles.wide, reading)
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise reading.error(f"two columns are called {quoted(twice)}. Rename or remove one.")
        return entities.labelled(names, np.repeat(np.arange(len(names)), count))
    labels = entities.entity_labels(entity, moments, bool(sheet.separator), reading)
    cause = f"{quoted(entity.name)} is empty. Name the entity, or remove the row."
    reading.set_aside(labels.isna() & ~bad, sheet.lines, lambda _: cause)
    only_one = len(labels.categories) == 1
    if only_one and renamed:
        labels = labels.rename_categories([renamed])
    if reading.options.series == "sum" and (channel := entities.channel_column(roles.others, entity, moments)):
        return pd.Categorical(pd.Series(labels, dtype="str") + CHANNEL + channel.distinct[0].astype(str))
    if renamed:
        return labels
    if only_one and reading.table == "weather" and reading.alone and entity is not sheet.find("entity"):
        reading.note(f"all entities share the weather of its one station, {quoted(labels.categories[0])}.")
        return None
    return labels


def _values(
    sheet: Sheet, roles: _Roles, labels: pd.Categorical | None, bad: Mask, reading: Reading
) -> tuple[dict[str, Floats], Mask]:
    """The values by name, series after series, and which of them are unreadable."""
    is_weather, series, others = reading.table == "weather", roles.series, roles.others
    further = weather.further_columns(others, not roles.wide, reading) if is_weather else {}
    decimal = decimal_mark([*series, *roles.further, *further.values()], others, sheet.separator, reading)

    def parsed(column: Column, forgiving: bool) -> tuple[Floats, Mask]:
        numbers, unreadable = parse_numbers(column, decimal)
        unreadable = unreadable & ~bad
        if is_weather:
            numbers = weather.without_missing_codes(numbers, column, reading)
        if forgiving and unreadable.any():
            example = column.text(int(unreadable.argmax()))
            cells = counted(int(unreadable.sum()), "cell")
            reading.leave_out(f"{quoted(column.name)} has {cells} of text, such as {example}, read as empty.")
            return numbers, np.zeros_like(unreadable)
        reading.set_aside(unreadable, sheet.lines, lambda row: _not_a_number(column, row))
        return numbers, unreadable

    each = [parsed(column, forgiving=False) for column in (*series, *roles.further)]
    if reading.table == "inputs":
        names = (inputs.MARK + column.name for column in (*series, *roles.further))
        columns, faults = zip(*each, strict=True)
        return dict(zip(names, columns, strict=True)), np.logical_or.reduce(faults)
    numbers, unreadable = each[0] if len(each) == 1 else map(np.concatenate, zip(*each, strict=True))
    if not is_weather:
        return {VALUE_NAMES[reading.table]: numbers}, unreadable
    unit = weather.temperature_unit(series[0], numbers, labels, reading)
    values = {"temperature": weather.celsius(numbers, unit)}
    for name, column in further.items():
        # Stations write codes among their numbers, such as T for a trace of rain.
        numbers, _ = parsed(column, forgiving=not roles.tidy)
        own_unit = (weather.stated_unit(column) or unit) if weather.is_temperature(column) else "C"
        values[name] = weather.celsius(numbers, own_unit)
    return values, unreadable


def _not_a_number(column: Column, row: int) -> str:
    text = column.text(row)
    mark = f" If the decimal mark is misread, {option('decimal', 'point', 'comma')}." if "," in text else ""
    return f"{text} in {quoted(column.name)} is not a number. Correct it, or leave the cell empty.{mark}"


def _as_power(rows: pd.DataFrame, sheet: Sheet, roles: _Roles, reading: Reading) -> pd.DataFrame:
    lengths = " and ".join(f"{length / MINUTE:g}" for length in np.sort(pd.unique(rows["length"]))[:4])
    reading.note(f"readings last {lengths} minutes.")
    if reading.table in OF_VARIABLES:
        return rows
    energy = np.array([is_energy(column, sheet, roles.tidy, reading) for column in roles.series])
    if energy.any() and reading.grid.per_hour > 1:
        reading.note(f"energy is given as mean power: 1 kWh in a {reading.grid.noun} is {reading.grid.per_hour} kW.")
    summed = energy[0]
    if energy.any() != energy.all():
        summed = rows["entity"].isin(np.array(entities.series_names(roles.series, True, reading))[energy])
    value = VALUE_NAMES[reading.table]
    return rows.assign(**{value: rows[value] * np.where(summed, HOUR / rows["length"], 1)})
