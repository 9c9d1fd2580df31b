"""A layout for a sheet, or a question. What the layout already says is never changed here."""

from collections.abc import Callable, Iterator

import pandas as pd

from multiaplf.errors import Answer
from multiaplf.sources.base import OF_VARIABLES
from multiaplf.sources.files.columns import choosing, entities, measures, series, words
from multiaplf.sources.files.columns.inputs import input_columns
from multiaplf.sources.files.columns.loads import load_columns, unit_columns
from multiaplf.sources.files.columns.numbers import is_filled_with_numbers
from multiaplf.sources.files.columns.weather import temperature_columns
from multiaplf.sources.files.layout import evidence
from multiaplf.sources.files.layout.interpreting import View
from multiaplf.sources.files.merging import keys_of, main_values
from multiaplf.sources.files.reading import listed, quoted
from multiaplf.sources.files.sheet import SECTION, Column, names_of
from multiaplf.sources.files.stamps import clocks
from multiaplf.sources.files.stamps.dates import DAY, HOUR, likeliest_orders
from multiaplf.sources.files.stamps.time_columns import time_columns
from multiaplf.sources.files.stamps.zones import file_zone
from multiaplf.sources.layouts import answers

_MOST_CHOICES = 4  # of one series, among a question's answers


def propose(view: View) -> None:
    """Give the view's layout each field that this sheet needs, in the order of the view's stages."""
    if view.table == "inputs" and view.layout.value_columns:
        _value_columns(view)  # any new column is an input
    _settle(
        view,
        encoding=_leave_open,
        separator=_leave_open,
        ends_last_line=_ends_last_line,
        measure_column=_measure_column,
        time_columns=_time_columns,
        date_order=_date_order,
        time_zone=_leave_open,
        entity_column=_entity_column,
        value_columns=_value_columns,
        decimal=_decimal,
        unit=_leave_open,
    )
    if view.rows.empty:
        return
    _settle(
        view,
        section=_section,
        temperature_unit=_temperature_unit,
        kind_of_value=_kind_of_value,
        stamps=_stamps,
        clock=_clock,
    )
    if view.placed.empty:
        return
    _settle(view, total=_total, series=_series, quantity=_quantity)
    shortest = int(view.timed["length"].min()) if "length" in view.timed and len(view.timed) else HOUR
    view.know(step=min(shortest or HOUR, view.layout.step or HOUR))  # a count's length is 0


def _settle(view: View, **fallbacks: Callable[[View], None]) -> None:
    """Each of those fields that is open: as the sheet shows it or, failing that, by its fallback."""
    for key, fallback in fallbacks.items():
        if getattr(view.layout, key) is None:
            if key in evidence.SHOWN and (shown := evidence.SHOWN[key](view)):
                view.know(**{key: shown})
            else:
                fallback(view)


def _leave_open(view: View) -> None:
    """For a field that only a sheet can show."""


def _ends_last_line(view: View) -> None:
    if view.whole.separator:
        view.know(ends_last_line=not view.whole.open_line)


def _measure_column(view: View) -> None:
    column = measures.measure_column(view.whole, view.reading)
    view.know(measure_column=column.name if column else "")


def _time_columns(view: View) -> None:
    columns, end = time_columns(view.sheet, view.layout, view.reading)
    view.know(time_columns=tuple(names_of(columns)), end_column=end.name if end else "")


def _date_order(view: View) -> None:
    if not (dates := evidence.open_dates(view)):
        return
    orders, _ = likeliest_orders(dates, view.reading.title)
    if len(orders) > 1:
        cause = f"dates such as {quoted(dates.example)} may have the day or the month first."
        raise view.reading.question(cause, answers("date_order", *orders))
    view.assume(date_order=orders[0])


def _entity_column(view: View) -> None:
    column = entities.entity_column(view.sheet, view.free, view.moments, view.reading)
    view.know(entity_column=column.name if column else "")


def columns_of_values(view: View) -> list[Column]:
    free = [column for column in view.free if column is not view.entity]
    is_long = bool(view.entity)
    if view.table == "inputs":
        return input_columns(view.sheet, free, view.layout.value_columns or (), view.reading)
    if view.table == "weather":
        return temperature_columns(view.sheet, free, is_long, view.reading)
    return load_columns(view.sheet, free, is_long, view.times.wall, view.reading)


def _value_columns(view: View) -> None:
    names = dict.fromkeys([*(view.layout.value_columns or ()), *names_of(columns_of_values(view))])
    others = (column for column in view.free if column.name not in names and column is not view.entity)
    unused = names_of(filter(is_filled_with_numbers, others))
    view.know(value_columns=tuple(names), unused_columns=tuple(unused))


def _decimal(view: View) -> None:
    _, twofold = evidence.marks_in_values(view)
    if not twofold:
        return
    # Where commas separate the fields, a comma in a number groups its thousands.
    is_point = view.sheet.separator == "," or ("." in twofold and view.sheet.separator != ";")
    if not is_point:
        cause = f"the mark in {quoted(twofold)} may be decimal, or group thousands."
        raise view.reading.question(cause, answers("decimal", "point", "comma"))
    view.assume(decimal="point")


def _section(view: View) -> None:
    """Of tables in one file that cover the same times, the one that holds a load rather than solar export."""
    rows, reading = view.rows, view.reading
    if not view.sheet.sections:
        return
    values = pd.DataFrame({"value": main_values(rows), "section": view.sheet.section_of(rows["line"])})
    steps = values.groupby([rows[key] for key in ("wall", *keys_of(rows))])
    tables_disagree = (steps.nunique() > 1).all(axis=1)
    if tables_disagree.mean() < 0.2:
        view.know(section=0)
        return
    tables = values.set_axis(pd.to_datetime(rows["wall"], unit="us")).groupby("section")["value"]
    live = [int(number) for number, own in tables if own.fillna(0).any() and not series.is_solar(own)]
    if len(live) != 1:
        ways = [choosing.only(SECTION, [str(number)], reading) for number, _ in tables]
        ways.append(Answer("each table is an entity", {"entity_column": SECTION}))
        raise reading.question(f"it has {len(tables)} tables for the same times.", ways)
    view.know(section=live[0])


def _temperature_unit(view: View) -> None:
    if view.table == "weather":
        view.assume(temperature_unit="C")


def _kind_of_value(view: View) -> None:
    view.assume(kind_of_value="loads")


def _stamps(view: View) -> None:
    if view.table == "weather" or view.is_tidy or view.are_counts:
        return
    wall, step = evidence.span_of_stamps(view)
    begins_late = step < HOUR and wall[0] % DAY == step and len(wall) * step > DAY and view.reading.layouts.may_infer
    view.assume(stamps="end" if begins_late else "start")


def _clock(view: View) -> None:
    wall = clocks.without_offsets(view.rows)["wall"].to_numpy()
    if len(wall):
        winter, summer = clocks.winter_and_summer(file_zone(view.times.zone, view.reading), wall)
        if winter != summer:
            view.assume(clock="local")


def _total(view: View) -> None:
    rows, reading = view.placed, view.reading
    is_tidy = view.entity and view.entity.name.casefold() == "entity"
    if view.table in OF_VARIABLES or reading.options.keep_totals or is_tidy or not reading.layouts.may_infer:
        return
    total = series.sum_of_the_others(rows, view.headers, reading)
    if not total:
        return
    if view.table == "loads" and words.of(view.headers[total]) & words.LOAD and not reading.options.series:
        table = series.side_by_side(rows, view.are_counts, reading)
        # An area's zones rise and fall with it. Its wind, sun and nuclear plants don't.
        if table is not None and not (table.corr()[total] > 0.3).all():
            cause = f"the other series add up to {quoted(total)}, but don't move with it, so they may be its fuels."
            raise reading.question(cause, view.keeping_only([total]) + answers("series", "separate"))
    view.know(total=total)


def _series(view: View) -> None:
    """Whether several series are loads of their own, or one meter's."""
    rows, reading = view.without_total, view.reading
    if view.table in OF_VARIABLES or not reading.layouts.may_infer or _names_its_loads(view):
        return
    if rows["entity"].nunique() < 2:
        return
    headers = {name: view.headers[name] for name in rows["entity"].unique() if not reading.is_forecast_of(name)}
    table = series.side_by_side(rows, view.are_counts, reading) if view.table == "loads" else None
    ways = []
    if table is not None and series.take_turns(table):
        are_tariffs = all(words.of(header) & words.TARIFF for header in headers.values())
        if are_tariffs or (table.count(axis=1) <= 1).all():
            view.know(series="sum")
            return
        ways = answers("series", "sum")
    if doubt := next(_doubts(view, headers, table), None):
        cause, loads = doubt
        choices = view.keeping_only(loads) or [way for name in headers for way in view.keeping_only([name])]
        ways += choices[:_MOST_CHOICES] + answers("series", "separate")
        meanwhile = ways[0] if loads else ways[-1]
        raise reading.question(f"it has the series {listed(headers)}, and {cause}.", ways, meanwhile.options)
    if table is not None:
        view.know(series="separate")


def _names_its_loads(view: View) -> bool:
    """Series under a column that is named for entities, or in columns that the user names, are loads of their own."""
    options = view.reading.options
    if view.entity:
        return bool(options.entity_column) or entities.is_named_for_entities(view.entity)
    return bool(options.load_columns)


def _doubts(view: View, headers: dict[str, str], table: pd.DataFrame | None) -> Iterator[series.Doubt]:
    if view.is_wide and not view.reading.options.keep_totals:
        yield from series.doubts_of_names(headers, of_loads=view.table == "loads")
    if table is not None:
        yield from series.doubts_of_numbers(table, headers, view.is_wide)
        if any(map(entities.names_one_meter, view.others)) and table.fillna(0).any().sum() > 1:
            yield "it names one meter, but has several series", []


def _quantity(view: View) -> None:
    reading = view.reading
    if not evidence.lacks_quantity(view):
        return
    ways = answers("quantity", "power", "energy")
    if any(view.units):
        of_rows = [
            choosing.only(column.name, [unit], reading)
            for column in unit_columns(view.sheet)
            for unit in sorted(set(column.sample))
        ]
        raise reading.question("its rows mix units of power and of energy.", of_rows or ways)
    if view.layout.step == HOUR and not (reading.layouts.may_infer or view.is_tidy):
        raise reading.question("its readings lasted an hour, and are now finer, without a unit.", ways)
    view.assume(quantity="energy" if view.value_columns[0].words & words.ENERGY else "power")
