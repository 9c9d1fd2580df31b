"""A sheet read by a layout, stage by stage. Nothing is guessed here."""

from dataclasses import replace
from functools import cached_property
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd

from multiaplf.errors import Answer, InputError, Options
from multiaplf.sources.base import OF_VARIABLES, VALUE_NAMES
from multiaplf.sources.files.columns import choosing, entities, inputs, measures, reshaping, temperatures, weather
from multiaplf.sources.files.columns.counts import COUNT, Kinds, kinds_of
from multiaplf.sources.files.columns.loads import in_columns, quantity_of, unit_columns, units_in
from multiaplf.sources.files.columns.numbers import is_numeric, parse_numbers
from multiaplf.sources.files.columns.quantiles import quantile_columns
from multiaplf.sources.files.columns.series import CHANNEL, added_up
from multiaplf.sources.files.layout import faults
from multiaplf.sources.files.merging import keys_of, values_of, without_repeats
from multiaplf.sources.files.reading import Floats, Integers, Mask, Reading, counted, listed, quoted
from multiaplf.sources.files.sheet import SECTION, Column, Sheet, cleaned, names_of
from multiaplf.sources.files.stamps.clocks import as_utc, to_utc
from multiaplf.sources.files.stamps.dates import HOUR, MINUTE
from multiaplf.sources.files.stamps.intervals import with_lengths, without_coarse
from multiaplf.sources.files.stamps.times import Times, is_clock_column, is_issue_column, is_stamp_column, read_times
from multiaplf.sources.layouts import ADOPT, Layout, answers

_MOST_NAMED = 12  # series, in an option


class MisfitError(InputError):
    """A table contradicts its layout. It would fit with the `revision` of those fields, if that is known."""

    def __init__(self, name: str, difference: str, revision: Options | None = None) -> None:
        super().__init__(
            f"{name}: it no longer fits the layout that the workspace keeps: {difference}. "
            f"Correct it or, if the change is meant, {ADOPT}."
        )
        self.revision = revision


class View:
    """A sheet as a layout sees it. Each stage is worked out once, when first wanted.

    So a layout that is being proposed may gain the fields of later stages from what the earlier ones show.
    """

    def __init__(self, sheet: Sheet, layout: Layout, reading: Reading) -> None:
        self.whole = choosing.chosen_rows(sheet, reading)
        self.layout = layout
        self.reading = reading
        self.table = reading.table
        self.value = VALUE_NAMES[self.table]

    def know(self, **fields: Any) -> None:
        self.layout = self.layout.knowing(**fields)

    def assume(self, **fields: Any) -> None:
        self.layout = self.layout.assuming(**fields)

    def column(self, name: str, sheet: Sheet | None = None) -> Column:
        """One that the layout names."""
        sheet = sheet or self.sheet
        column = sheet.chosen(name, self.reading) if name == SECTION else sheet.find(name)
        if not column:
            raise MisfitError(self.reading.name, f"it lacks the column {quoted(name)}")
        return column

    @cached_property
    def sheet(self) -> Sheet:
        """With a row for each time, of the wanted measure."""
        sheet = self.whole
        if name := self.layout.measure_column:
            sheet = measures.of_wanted_measure(sheet, self.column(name, sheet), self.reading)
        return reshaping.unfold_days(sheet, self.reading)

    @cached_property
    def time_columns(self) -> list[Column]:
        return [self.column(name) for name in self.layout.time_columns or ()]

    @cached_property
    def issue_column(self) -> Column | None:
        others = (
            column for column in self.sheet.columns if is_issue_column(column) and column not in self.time_columns
        )
        column = self.sheet.find("issued_at") or next(filter(is_stamp_column, others), None)
        return column if self.table != "loads" and column and column.sample else None

    @cached_property
    def times(self) -> Times:
        return read_times(self.time_columns, self.sheet, self.layout, self.reading)

    @cached_property
    def free(self) -> list[Column]:
        """The columns that tell no time."""
        free = [column for column in self.sheet.columns if column not in (*self.times.columns, self.issue_column)]
        free = [column for column in free if not (is_stamp_column(column) or is_clock_column(column))]
        return list(map(inputs.with_switches, free)) if self.table == "inputs" else free

    @cached_property
    def moments(self) -> Integers:
        """Equal for the rows of the same time, and of the same issue."""
        moments = self.times.wall
        if self.times.offsets is not None and self.times.offsets.any():
            moments = moments - self.times.offsets
        if not self.issue_column or self.sheet.find("entity"):
            return moments
        return pd.MultiIndex.from_arrays([moments, self.issue_column.distinct.codes]).factorize()[0]

    @cached_property
    def entity(self) -> Column | None:
        return self.column(self.layout.entity_column) if self.layout.entity_column else None

    @cached_property
    def value_columns(self) -> list[Column]:
        """The layout's that aren't empty; and new ones for entities that the settings name."""
        names = set(self.layout.value_columns or ())
        found = [column for column in self.free if column.name in names]
        lacking = sorted(names.difference(names_of(found)))
        if not found or (lacking and self.layout.series == "sum"):
            raise MisfitError(self.reading.name, f"it lacks the column {listed(lacking)}")
        if not self.entity:
            seen = names.union(self.layout.unused_columns)
            new = (column for column in self.free if column.name not in seen and is_numeric(column))
            found += [column for column in new if entities.name_in_header(column.name) in self.reading.entities]
        return [column for column in found if column.sample] or found

    @cached_property
    def others(self) -> list[Column]:
        used = {self.entity, *self.value_columns}
        return [column for column in self.free if column not in used]

    @cached_property
    def further(self) -> dict[str, Column]:
        """Weather beside the temperature, or quantiles beside a forecast, by name."""
        if self.table == "forecasts" and not self.is_wide:
            return quantile_columns(self.others, self.reading)
        if self.table == "weather":
            return weather.further_columns(self.others, not self.is_wide, self.reading)
        return {}

    @property
    def is_wide(self) -> bool:
        """Whether each column of values is an entity."""
        return self.table != "inputs" and max(len(self.layout.value_columns or ()), len(self.value_columns)) > 1

    @property
    def is_tidy(self) -> bool:
        is_named = self.table == "inputs" or self.value_columns[0].name.casefold() == self.value
        return is_named and self.time_columns[0].name.casefold() == "timestamp"

    @cached_property
    def units(self) -> list[frozenset[str]]:
        """Of each column of values: as its name, a column of units, the title block or the file's name states them."""
        cells = [cell for column in unit_columns(self.sheet) for cell in column.sample]
        titles = [cell for row in self.sheet.preamble for cell in row]
        around = filter(quantity_of, map(units_in, (titles, [self.reading.title])))
        shared = units_in(cells) or next(around, frozenset())
        named = (units_in([column.name]) for column in self.value_columns)
        return [own if quantity_of(own) else shared for own in named]

    @cached_property
    def rows(self) -> pd.DataFrame:
        """A row for each sound value, on the file's clock and as the file has it."""
        sheet, times, reading = self.sheet, self.times, self.reading
        used = [*self.value_columns, self.entity] if self.entity else self.value_columns
        bad = faults.undated(sheet, times, used, reading)
        if self.layout.end_column and (end := sheet.find(self.layout.end_column)):
            ends = read_times([end], sheet, self.layout, reading)
            bad |= faults.totals_of_periods(sheet, times, ends, reading)
        cells = {"wall": times.wall, "line": sheet.lines, "offset": times.offsets, "day": times.days}
        if self.issue_column:
            issued = read_times([self.issue_column], replace(sheet, columns=[]), self.layout, reading)
            bad |= faults.unreadable_issues(sheet, issued, reading)
            cells["issued_at"] = as_utc(replace(issued, zone=issued.zone or times.zone), self.layout, reading)
        if self.is_wide:
            cells = {name: np.tile(own, len(self.value_columns)) for name, own in cells.items() if own is not None}
        cells["entity"] = labels = self._labels()
        if self.entity and labels is not None:
            cause = f"{quoted(self.entity.name)} is empty. Name the entity, or remove the row."
            reading.set_aside(labels.isna() & ~bad, sheet.lines, lambda _: cause)
            bad |= labels.isna()
        values, unreadable = self._values(bad)
        rows = pd.DataFrame({name: own for name, own in cells.items() if own is not None} | values, copy=False)
        dropped = np.resize(bad, len(rows)) | unreadable
        return faults.without_cut_line(rows[~dropped] if dropped.any() else rows, sheet, self.layout, reading)

    @cached_property
    def wanted(self) -> pd.DataFrame:
        """Those of the layout's section."""
        if not (self.layout.section and self.sheet.sections):
            return self.rows
        return self.rows[self.sheet.section_of(self.rows["line"].to_numpy()) == self.layout.section]

    @cached_property
    def kinds(self) -> Kinds:
        return kinds_of(self.wanted, quantity_of(self.units[0]) == "energy")

    @property
    def are_counts(self) -> bool:
        stated = self.reading.options.quantity
        return stated == "count" if stated else self.layout.kind_of_value == "running counts"

    @property
    def are_ends(self) -> bool:
        """Numbered steps are already at their starts, and a count has no ends."""
        return self.layout.stamps == "end" and not self.times.numbering and not self.are_counts

    @cached_property
    def placed(self) -> pd.DataFrame:
        """The rows with `at` in UTC, each once."""
        rows = self._of_one_kind(self.wanted) if self.table == "loads" else self.wanted
        if rows.empty:
            return rows.assign(at=rows["wall"])
        rows = to_utc(rows, self.times, self.are_ends, self.layout, self.reading)
        # A station's reports at odd times are of several kinds, and may share a minute without being duplicates.
        if self.table == "weather" and (pd.unique(rows["at"]) % (5 * MINUTE) != 0).mean() > 0.2:
            rows = rows[rows["temperature"].notna()].drop_duplicates(["at", *keys_of(rows)])
        return without_repeats(rows, self._ways_to_part_rows, self.reading) if len(rows) else rows

    @cached_property
    def without_total(self) -> pd.DataFrame:
        rows = self.placed
        total = self.layout.total
        if not total or self.reading.is_forecast_of(total):
            return rows
        rows = rows[rows["entity"] != total]
        return rows.assign(entity=rows["entity"].cat.remove_unused_categories())

    @cached_property
    def timed(self) -> pd.DataFrame:
        """A series for each entity: `at` (UTC start), keys, values, and `length` where that isn't an hour."""
        rows = self.without_total
        if self.layout.series == "sum" and self.table == "loads":
            is_named = CHANNEL in rows["entity"].cat.categories[0]
            rows = added_up(rows, "" if is_named else entities.lone_name("", self.reading), self.are_counts)
        rows = rows[["at", *keys_of(rows), *values_of(rows)]]
        if not self.are_counts:
            step = (self.layout.step or HOUR) if self.table == "loads" else HOUR
            return without_coarse(with_lengths(rows, self.are_ends, step, self.reading), self.reading)
        # Beside an interval's start stands the count at its end.
        is_start = self.times.numbering or (self.reading.options.stamps or self.times.marks) == "start"
        if is_start and rows["at"].nunique() > 1:
            step = int(np.median(np.diff(np.unique(rows["at"]))))
            rows = rows.assign(at=rows["at"] + step)
        return rows.assign(length=COUNT)

    @cached_property
    def headers(self) -> dict[str, str]:
        """Each series' name, as the file has it."""
        if not self.is_wide:
            return {name: name for name in self.rows["entity"].cat.categories}
        names = entities.series_names(self.value_columns)
        return {name: column.name for name, column in zip(names, self.value_columns, strict=True)}

    def keeping_only(self, names: list[str]) -> list[Answer]:
        """The answer that only those series are wanted, if an option can say so."""
        if names and self.is_wide:
            return [in_columns([self.headers[name] for name in names])]
        if self.entity and 0 < len(names) <= _MOST_NAMED:
            return [choosing.only(self.entity.name, names, self.reading)]
        return []

    def _labels(self) -> pd.Categorical | None:
        """The entity of each value, series after series; None for rows that all entities share."""
        if self.entity:
            return self._labels_in(self.entity)
        if self.table in OF_VARIABLES and not self.is_wide and not self.reading.options.entity_name:
            return None
        names = entities.series_names(self.value_columns)
        if not self.is_wide:
            names = [entities.lone_name(names[0], self.reading)]
        if len(set(names)) < len(names):
            raise self.reading.error(f"two columns are called {quoted(mode(names))}. Rename or remove one.")
        return entities.labelled(names, np.arange(len(names)).repeat(len(self.sheet.lines)))

    def _labels_in(self, entity: Column) -> pd.Categorical | None:
        reading = self.reading
        if self.is_wide and len(self.value_columns) > 1:
            raise reading.error(
                f"{quoted(entity.name)} names the entities, so just one column can hold the {self.value}, "
                f"but it has {listed(names_of(self.value_columns))}. Rename or remove the others."
            )
        renamed = reading.options.entity_name
        labels = entities.entity_labels(entity, self.moments, bool(self.sheet.separator), reading)
        is_lone = len(labels.categories) == 1
        if is_lone and renamed:
            labels = labels.rename_categories([renamed])
        if reading.options.series == "sum" and (channel := entities.channel_column(self.others, entity, self.moments)):
            return pd.Categorical(pd.Series(labels, dtype="str") + CHANNEL + channel.distinct.codes.astype(str))
        if is_lone and not renamed and reading.table == "weather" and reading.alone and entity.name.lower() != "entity":
            reading.note(f"all entities share the weather of its one station, {quoted(labels.categories[0])}.")
            return None
        return labels

    def _values(self, bad: Mask) -> tuple[dict[str, Floats], Mask]:
        """The values by name, series after series, and which of them are unreadable."""
        numbers, unreadable = zip(*(self._numbers(column, bad) for column in self.value_columns), strict=True)
        if self.table == "inputs":
            names = (inputs.MARK + column.name for column in self.value_columns)
            return dict(zip(names, numbers, strict=True)), np.logical_or.reduce(unreadable)
        values = {self.value: np.concatenate(numbers) if len(numbers) > 1 else numbers[0]}
        for name, column in self.further.items():
            # Stations write codes among their numbers, such as T for a trace of rain.
            values[name], _ = self._numbers(column, bad, forgiving=not self.is_tidy)
        return values, np.concatenate(unreadable)

    def _numbers(self, column: Column, bad: Mask, *, forgiving: bool = False) -> tuple[Floats, Mask]:
        numbers, unreadable = parse_numbers(column, self.layout.decimal)
        unreadable = unreadable & ~bad
        if self.table == "weather":
            numbers = temperatures.without_missing_codes(numbers, column, self.reading)
        if unreadable.any():
            name = quoted(column.name)
            example = column.text(int(unreadable.argmax()))
            if forgiving:
                cells = counted(int(unreadable.sum()), "cell")
                self.reading.leave_out(f"{name} has {cells} of text, such as {example}, read as empty.")
            else:
                cause = f"{example} in {name} is not a number. Correct it, or leave the cell empty."
                other_mark = "point" if self.layout.decimal == "comma" else "comma"
                ways = answers("decimal", other_mark) if "," in example else []
                self.reading.set_aside(unreadable, self.sheet.lines, lambda _: cause, ways)
        return numbers, unreadable

    def _of_one_kind(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Without the counts among loads, or the loads among counts."""
        if rows.empty or self.reading.options.quantity in ("power", "energy"):
            return rows
        kinds = self.kinds
        odd = kinds.loads if self.are_counts else kinds.counts + kinds.doubtful
        if not odd:
            return rows
        rest = [name for name in self.headers if name not in odd]
        ways = self.keeping_only(rest)
        if not kinds.loads:
            ways += answers("quantity", "count")
        ways += answers("quantity", "power")
        move = "go up and down, as no count does" if self.are_counts else "only rise, or nearly, as a count does"
        self.reading.unsure.append(self.reading.name)
        self.reading.doubt(self.reading.question(f"the values of {listed(odd)} {move}, so they are not read.", ways))
        return rows[~rows["entity"].isin(odd)]

    def _ways_to_part_rows(self) -> list[Answer]:
        """Of rows that share an entity and a time. A kind of row that is seldom there is no series."""
        if not (column := entities.channel_column(self.others, self.entity, self.moments)):
            return []
        sizes = np.bincount(column.distinct.codes)
        usual = [cleaned(label) for label in column.distinct.texts[sizes > sizes.max() / 4]]
        ways = [choosing.only(column.name, [label], self.reading) for label in usual]
        if len(usual) == len(sizes):
            if self.entity and self.table == "loads":
                ways += answers("series", "sum")
            ways.append(entities.as_entities(column))
        return ways


def read(view: View) -> pd.DataFrame:
    """The sheet's readings, as mean power or in °C."""
    if view.placed.empty:
        return pd.DataFrame()
    if view.table == "weather":
        return _in_celsius(view)
    if view.table == "inputs" or view.are_counts or "length" not in view.timed:
        return view.timed
    return _as_mean_power(view)


def _in_celsius(view: View) -> pd.DataFrame:
    rows = view.timed
    unit = view.layout.temperature_unit or "C"
    units: dict[str, str] = {"temperature": unit}
    for name, column in view.further.items():
        if temperatures.is_temperature(column):
            units[name] = temperatures.stated_unit(column) or unit
    return rows.assign(**{name: temperatures.celsius(rows[name].to_numpy(), own) for name, own in units.items()})


def _as_mean_power(view: View) -> pd.DataFrame:
    rows = view.timed
    quantities = [view.reading.options.quantity or quantity_of(units) or view.layout.quantity for units in view.units]
    is_energy = np.array(quantities) == "energy"
    if is_energy.any():
        view.reading.note("readings are energy, and are given as mean power: 1 kWh in a quarter-hour is 4 kW.")
    per_hour = HOUR / rows["length"]
    if not is_energy.all():
        in_energy = np.array(entities.series_names(view.value_columns))[is_energy]
        per_hour = per_hour.where(rows["entity"].isin(in_energy), 1)
    return rows.assign(**{name: rows[name] * per_hour.to_numpy() for name in (view.value, *view.further)})
