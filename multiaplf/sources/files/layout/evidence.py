"""What a table itself shows about how it is written: a value for a field of its layout, or None.

Where the table speaks against what would be assumed, and yet shows nothing, a question is raised.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from multiaplf.sources.files.columns import temperatures
from multiaplf.sources.files.columns.loads import quantity_of
from multiaplf.sources.files.columns.numbers import decimal_mark
from multiaplf.sources.files.layout.interpreting import View
from multiaplf.sources.files.sheet import names_of
from multiaplf.sources.files.stamps import clocks
from multiaplf.sources.files.stamps.dates import DAY, HOUR, MINUTE, Parsed, likeliest_orders
from multiaplf.sources.files.stamps.zones import file_zone, states_standard_time
from multiaplf.sources.layouts import answers

_A_YEARS_SEASONS = 300 * DAY


def _is_known(view: View, key: str) -> bool:
    return getattr(view.layout, key) is not None and key not in view.layout.assumed


def open_dates(view: View) -> Parsed | None:
    """The stamps, or else the times of issue, if they depend on the date order."""
    columns = filter(None, [view.time_columns[0], view.issue_column])
    return next((column.stamps for column in columns if not column.holds_datetimes and column.stamps.orders), None)


def _date_order(view: View) -> str | None:
    if not (dates := open_dates(view)):
        return None
    orders, is_shown = likeliest_orders(dates, title="")
    return orders[0] if is_shown else None


def marks_in_values(view: View) -> tuple[str | None, str | None]:
    expects_comma = view.sheet.separator == ";" or view.layout.decimal == "comma"
    return decimal_mark([*view.value_columns, *view.further.values()], expects_comma)


def _unit(view: View) -> str | None:
    is_lone = view.table in ("loads", "forecasts") and not view.is_wide
    return min(view.units[0]) if is_lone and len(view.units[0]) == 1 else None


def _kind_of_value(view: View) -> str | None:
    if view.wanted.empty or view.table != "loads" or view.reading.options.quantity:
        return None
    counts, loads, _ = view.kinds
    if counts and not (loads or view.is_tidy):
        return "running counts"
    return "loads" if loads and not counts else None


def span_of_stamps(view: View) -> tuple[np.ndarray, int]:
    """The distinct stamps in order, and their usual step."""
    wall = np.sort(pd.unique(view.wanted["wall"].to_numpy()))
    return wall, int(np.median(np.diff(wall))) if len(wall) > 2 else HOUR


def _stamps(view: View) -> str | None:
    if view.wanted.empty:
        return None
    if view.times.marks or view.table == "weather" or view.are_counts:
        return view.times.marks
    if view.layout.end_column:
        return "start"
    # Where a file begins and ends is weak evidence, and none once a layout is kept: a rolling export begins anywhere.
    if _is_known(view, "stamps") or not view.reading.layouts.may_infer:
        return None
    wall, step = span_of_stamps(view)
    if MINUTE < step <= HOUR and not ((wall + MINUTE) % step).any():
        return "end"  # each interval's last minute
    if view.is_tidy or not wall[0] % DAY:
        return "start"
    local = clocks.without_offsets(view.wanted)
    if wall[0] % DAY == step and not wall[-1] % DAY and (step < HOUR or len(local)):
        if view.time_columns[0].name.casefold() == "timestamp":
            ways = answers("stamps", "start", "end")
            cause = "a 'timestamp' marks a start, but these run from one step after midnight to midnight, as ends do."
            raise view.reading.question(cause, ways, ways[0].options)
        return "end"
    is_proven = step == HOUR and clocks.fits_better_as_ends(local, file_zone(view.times.zone, view.reading)) > 0
    return "end" if is_proven else None


def _clock(view: View) -> str | None:
    if view.wanted.empty:
        return None
    if states_standard_time(names_of(view.time_columns), view.sheet.preamble):
        return "standard"
    return clocks.shown_clock(view.wanted, view.times, view.are_ends, _is_known(view, "clock"), view.reading)


def _temperature_unit(view: View) -> str | None:
    if view.rows.empty or view.table != "weather":
        return None
    rows = view.rows.sort_values("entity", kind="stable") if "entity" in view.rows else view.rows
    known = view.layout.temperature_unit if _is_known(view, "temperature_unit") else None
    shown = temperatures.shown_unit(view.value_columns[0], rows["temperature"].to_numpy(), known, view.reading)
    if shown or known:
        return shown
    # Only a cold spell in °F looks like °C.
    return "C" if np.ptp(rows["wall"].to_numpy()) > _A_YEARS_SEASONS else None


def lacks_quantity(view: View) -> bool:
    """Whether there are readings finer than an hour, of which no unit says if they are power or energy."""
    is_load = view.table in ("loads", "forecasts") and not view.are_counts
    return is_load and not all(map(quantity_of, view.units)) and "length" in view.timed


def _quantity(view: View) -> str | None:
    """Where readings change their length, energy changes with it, and power stays."""
    if view.placed.empty or not lacks_quantity(view) or view.timed["length"].nunique() < 2:
        return None
    rows = view.timed
    by_length = rows[view.value].abs().groupby([rows["entity"], rows["length"]])
    counts = by_length.count()
    lasts_a_day = counts * counts.index.get_level_values("length") >= DAY
    levels = by_length.mean()[lasts_a_day].unstack()
    if len(levels.columns) != 2:
        return None
    short, long = levels.columns
    exponent = np.log(levels[long] / levels[short]).median() / np.log(long / short)  # level ∝ length ** exponent
    if abs(exponent - 1) < 0.25:
        return "energy"
    return "power" if abs(exponent) < 0.25 else None


SHOWN: dict[str, Callable[[View], object]] = {
    "encoding": lambda view: view.whole.encoding,
    "separator": lambda view: view.whole.separator or None,
    "date_order": _date_order,
    "time_zone": lambda view: "stated" if view.times.states_zone else "not stated",
    "decimal": lambda view: marks_in_values(view)[0],
    "unit": _unit,
    "temperature_unit": _temperature_unit,
    "kind_of_value": _kind_of_value,
    "stamps": _stamps,
    "clock": _clock,
    "quantity": _quantity,
}
