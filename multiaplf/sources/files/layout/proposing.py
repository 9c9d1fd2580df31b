"""A layout for a sheet, or a question. What the layout already says is never changed here."""

from collections.abc import Callable

import pandas as pd

from multiaplf.errors import Answer
from multiaplf.sources.base import OF_VARIABLES
from multiaplf.sources.files.columns import entities, reshaping, series, words
from multiaplf.sources.files.columns.inputs import input_columns
from multiaplf.sources.files.columns.loads import load_columns, unit_columns
from multiaplf.sources.files.columns.numbers import is_numeric
from multiaplf.sources.files.columns.weather import temperature_columns
from multiaplf.sources.files.layout import evidence
from multiaplf.sources.files.layout.interpreting import View
from multiaplf.sources.files.merging import keys_of, values_of
from multiaplf.sources.files.reading import listed, quoted
from multiaplf.sources.files.sheet import SECTION, Column
from multiaplf.sources.files.stamps import clocks
from multiaplf.sources.files.stamps.dates import DAY, HOUR, likeliest_orders
from multiaplf.sources.files.stamps.time_columns import time_columns
from multiaplf.sources.files.stamps.zones import file_zone
from multiaplf.sources.layouts import Layout, answers

Step = Callable[[View], Layout]


def propose(view: View) -> Layout:
    """The view's layout with each field that this sheet needs: as the sheet shows it or, failing that, by a step."""
    if view.reading.table == "inputs" and view.layout.value_columns:
        view.layout = _value_columns(view)  # any new column is an input
    for key, step in _STEPS.items():
        if (key == "section" and view.rows.empty) or (key == "total" and view.placed.empty):
            return view.layout
        if getattr(view.layout, key) is None:
            shown = evidence.SHOWN[key](view) if key in evidence.SHOWN else None
            if shown:
                view.layout = view.layout.knowing(**{key: shown})
            elif step:
                view.layout = step(view)
    shortest = int(view.timed["length"].min()) if "length" in view.timed and len(view.timed) else HOUR
    return view.layout.knowing(step=min(shortest or HOUR, view.layout.step or HOUR))


def _ends_last_line(view: View) -> Layout:
    return view.layout.knowing(ends_last_line=not view.whole.open_line) if view.whole.separator else view.layout


def _measure_column(view: View) -> Layout:
    column = reshaping.measure_column(view.whole, view.reading)
    return view.layout.knowing(measure_column=column.name if column else "")


def _time_columns(view: View) -> Layout:
    columns, end = time_columns(view.sheet, view.layout, view.reading)
    names = tuple(column.name for column in columns)
    return view.layout.knowing(time_columns=names, end_column=end.name if end else "")


def _date_order(view: View) -> Layout:
    if not (dates := evidence.open_dates(view)):
        return view.layout
    orders, _ = likeliest_orders(dates, view.reading.title)
    if len(orders) > 1:
        cause = f"dates such as {quoted(dates.example)} may have the day or the month first."
        raise view.reading.question(cause, answers("date_order", *orders))
    return view.layout.assuming(date_order=orders[0])


def _entity_column(view: View) -> Layout:
    column = entities.entity_column(view.sheet, view.free, view.moments, view.reading)
    return view.layout.knowing(entity_column=column.name if column else "")


def columns_of_values(view: View) -> list[Column]:
    free, is_long = [column for column in view.free if column is not view.entity], bool(view.entity)
    if view.reading.table == "inputs":
        return input_columns(view.sheet, free, view.layout.value_columns or (), view.reading)
    if view.reading.table == "weather":
        return temperature_columns(view.sheet, free, is_long, view.reading)
    return load_columns(view.sheet, free, is_long, view.times.wall, view.reading)


def _value_columns(view: View) -> Layout:
    names = dict.fromkeys([*(view.layout.value_columns or ()), *(column.name for column in columns_of_values(view))])
    unused = [c.name for c in view.free if c.name not in names and c is not view.entity and c.sample and is_numeric(c)]
    return view.layout.knowing(value_columns=tuple(names), unused_columns=tuple(unused))


def _decimal(view: View) -> Layout:
    if not (twofold := evidence.marks_in_values(view)[1]):
        return view.layout
    # Where commas separate the fields, a comma in a number groups its thousands.
    if view.sheet.separator == "," or ("." in twofold and view.sheet.separator != ";"):
        return view.layout.assuming(decimal="point")
    cause = f"the mark in {quoted(twofold)} may be decimal, or group thousands."
    raise view.reading.question(cause, answers("decimal", "point", "comma"))


def _section(view: View) -> Layout:
    """Of tables in one file that cover the same times, the one that holds a load rather than solar export."""
    rows, reading = view.rows, view.reading
    if not view.sheet.sections:
        return view.layout
    values = pd.DataFrame({"value": rows[values_of(rows)[0]]}).assign(section=view.sheet.section_of(rows["line"]))
    steps = values.groupby([rows[key] for key in ("wall", *keys_of(rows))], observed=True)
    if (steps.nunique() > 1).all(axis=1).mean() < 0.2:
        return view.layout.knowing(section=0)
    tables = values.set_axis(pd.to_datetime(rows["wall"], unit="us")).groupby("section")["value"]
    live = [int(number) for number, own in tables if own.fillna(0).any() and not series.is_solar(own)]
    if len(live) != 1:
        ways = [reshaping.only(SECTION, [str(number)], reading) for number, _ in tables]
        ways.append(Answer("each table is an entity", {"entity_column": SECTION}))
        raise reading.question(f"it has {len(tables)} tables for the same times.", ways)
    return view.layout.knowing(section=live[0])


def _temperature_unit(view: View) -> Layout:
    return view.layout.assuming(temperature_unit="C") if view.reading.table == "weather" else view.layout


def _stamps(view: View) -> Layout:
    if view.reading.table == "weather" or view.is_tidy or view.are_counts:
        return view.layout
    wall, step = evidence.span_of_stamps(view)
    begins_late = step < HOUR and wall[0] % DAY == step and len(wall) * step > DAY and view.reading.layouts.may_infer
    return view.layout.assuming(stamps="end" if begins_late else "start")


def _clock(view: View) -> Layout:
    wall = clocks.without_offsets(view.rows)["wall"].to_numpy()
    can_differ = len(wall) and len(set(clocks.winter_and_summer(file_zone(view.times.zone, view.reading), wall))) > 1
    return view.layout.assuming(clock="local") if can_differ else view.layout


def _total(view: View) -> Layout:
    rows, reading = view.placed, view.reading
    is_tidy = view.entity and view.entity.name.casefold() == "entity"
    if reading.table in OF_VARIABLES or reading.options.keep_totals or is_tidy or not reading.layouts.may_infer:
        return view.layout
    total = series.sum_of_the_others(rows, view.headers, reading)
    table = series.side_by_side(rows, view.are_counts, reading) if total and reading.table == "loads" else None
    # An area's zones rise and fall with it. Its wind, sun and nuclear plants don't.
    is_demand = total and words.of(view.headers[total]) & words.LOAD and not reading.options.series
    if total and is_demand and table is not None and not (table.corr()[total] > 0.3).all():
        cause = f"the other series add up to {quoted(total)}, but don't move with it, so they may be its fuels."
        raise reading.question(cause, view.choosing([total]) + answers("series", "separate"))
    return view.layout.knowing(total=total) if total else view.layout


def _series(view: View) -> Layout:
    """Those under a column that is named for entities, or in columns that the user names, are loads of their own."""
    reading, entity, rows = view.reading, view.entity, view.without_total
    is_named = entity and (reading.options.entity_column or entities.is_named_for_entities(entity))
    is_said = is_named or (reading.options.load_columns and not entity)
    if reading.table in OF_VARIABLES or is_said or not reading.layouts.may_infer or rows["entity"].nunique() < 2:
        return view.layout
    headers = {name: view.headers[name] for name in rows["entity"].unique() if not reading.is_forecast_of(name)}
    of_loads, names_count = reading.table == "loads", view.is_wide and not reading.options.keep_totals
    doubts = list(series.doubts_of_names(headers, of_loads)) if names_count else []
    table = series.side_by_side(rows, view.are_counts, reading) if of_loads else None
    take_turns = table is not None and series.take_turns(table)
    if table is not None:
        are_tariffs = all(words.of(header) & words.TARIFF for header in headers.values())
        if take_turns and (are_tariffs or (table.count(axis=1) <= 1).all()):
            return view.layout.knowing(series="sum")
        doubts += series.doubts_of_numbers(table, headers, view.is_wide)
        if any(map(entities.names_one_meter, view.others)) and table.fillna(0).any().sum() > 1:
            doubts.append(("it names one meter, but has several series", []))
    if not doubts:
        return view.layout if table is None else view.layout.knowing(series="separate")
    cause, loads = doubts[0]
    ways = view.choosing(loads) or [way for name in headers for way in view.choosing([name])]
    ways = answers("series", "sum") * take_turns + ways[:4] + answers("series", "separate")
    meanwhile = ways[0] if loads else ways[-1]
    raise reading.question(f"it has the series {listed(headers)}, and {cause}.", ways, meanwhile.options)


def _quantity(view: View) -> Layout:
    reading = view.reading
    if not evidence.lacks_quantity(view):
        return view.layout
    ways = answers("quantity", "power", "energy")
    if any(view.units):
        of_rows = [reshaping.only(c.name, [unit], reading) for c in unit_columns(view.sheet) for unit in set(c.sample)]
        raise reading.question("its rows mix units of power and of energy.", of_rows or ways)
    if view.layout.step == HOUR and not (reading.layouts.may_infer or view.is_tidy):
        raise reading.question("its readings lasted an hour, and are now finer, without a unit.", ways)
    return view.layout.assuming(quantity="energy" if view.value_columns[0].words & words.ENERGY else "power")


_STEPS: dict[str, Step | None] = {
    "encoding": None,
    "separator": None,
    "ends_last_line": _ends_last_line,
    "measure_column": _measure_column,
    "time_columns": _time_columns,
    "date_order": _date_order,
    "time_zone": None,
    "entity_column": _entity_column,
    "value_columns": _value_columns,
    "decimal": _decimal,
    "unit": None,
    "section": _section,
    "temperature_unit": _temperature_unit,
    "kind_of_value": lambda view: view.layout.assuming(kind_of_value="loads"),
    "stamps": _stamps,
    "clock": _clock,
    "total": _total,
    "series": _series,
    "quantity": _quantity,
}
"""In the order of the stages of a `View`."""
