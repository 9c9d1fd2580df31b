"""Other weather for one origin's horizon. Earlier origins never see it, so nothing is learned from it."""

from datetime import date

import pandas as pd

from multiaplf import clock
from multiaplf.domain import ALWAYS, Cycle
from multiaplf.engine.known.inputs import Inputs, unmarked
from multiaplf.errors import InputError

LARGEST_WARMING = 30.0  # °C, either way

_CELL = ["entity", "variable", "start"]


def ahead(rows: pd.DataFrame, cycle: Cycle, day: date) -> pd.DataFrame:
    """The rows about the hours that are forecast on that day."""
    first = cycle.grid.hourly.start(cycle.hour(day))
    return rows[rows["start"].between(first, clock.moment(cycle.reach(day)) - 1)]


def in_hindsight(rows: pd.DataFrame, cycle: Cycle, day: date) -> pd.DataFrame:
    """Each hour's observation or, failing that, its newest forecast from after the origin."""
    rows = unmarked(ahead(rows, cycle, day))
    later = rows[rows["issued"] > clock.moment(cycle.origin(day))].sort_values("issued", kind="stable")
    best = pd.concat([later, rows[rows["issued"] == ALWAYS]]).drop_duplicates(_CELL, keep="last")
    return best.assign(issued=ALWAYS, known=ALWAYS)


def is_news(rows: pd.DataFrame, held: pd.DataFrame, cycle: Cycle, day: date) -> bool:
    """Whether any of the rows differs from the weather `held` at the origin."""
    used = unmarked(_newest(_as_forecast(held, cycle, day)))
    both = rows.merge(used, "left", _CELL, suffixes=("", "_used"))
    return bool((both["value"] != both["value_used"]).any())


def with_weather(inputs: Inputs, rows: pd.DataFrame, cycle: Cycle, day: date) -> Inputs:
    """As if the newest of those rows had been issued at the origin. The hours that they leave out stay as they were."""
    origin = clock.moment(cycle.origin(day))
    used = _as_forecast(inputs.weather, cycle, day)
    for given in (used[used["issued"] == ALWAYS], ahead(rows, cycle, day)):
        newest = _newest(given)
        inputs = inputs.overruled_by(Inputs(weather=newest.assign(issued=origin, known=origin)), origin)
    return inputs


def warmer(inputs: Inputs, degrees: float, cycle: Cycle, day: date) -> Inputs:
    """Each vintage keeps its time of issue, so a vendor that was late stays so."""
    rows = _as_forecast(inputs.weather, cycle, day)
    rows = rows[unmarked(rows)["variable"] == "temperature"]
    rows = rows.assign(value=rows["value"] + degrees)
    is_vintage = rows["issued"] != ALWAYS
    vintages = Inputs(weather=rows[is_vintage].assign(known=clock.moment(cycle.origin(day))))
    return with_weather(inputs + vintages, rows[~is_vintage], cycle, day)


def supposed(inputs: Inputs, weather: pd.DataFrame | None, degrees: float | None, cycle: Cycle, day: date) -> Inputs:
    """With that weather, and then so much warmer."""
    inputs = inputs if weather is None else with_weather(inputs, weather, cycle, day)
    return warmer(inputs, degrees, cycle, day) if degrees else inputs


def check(weather: pd.DataFrame | None, degrees: float | None, held: pd.DataFrame, cycle: Cycle, day: date) -> None:
    """Refuse a supposition that could change nothing, or that is a slip. `held` is the weather at hand."""
    if weather is None and degrees is None:
        raise InputError("There is nothing to suppose. Give a change of temperature, such as +3, or other weather.")
    if degrees is not None and not abs(degrees) <= LARGEST_WARMING:
        raise InputError(f"The temperature is a change in °C, up to {LARGEST_WARMING:g} either way; not {degrees:g}.")
    known = _as_forecast(held, cycle, day)
    if weather is not None and ahead(weather, cycle, day).empty:
        span = f"{cycle.origin(day):%Y-%m-%d %H:%M} to {cycle.reach(day):%Y-%m-%d %H:%M} UTC"
        raise InputError(f"The weather given has none of the forecast's hours, {span}. Check its dates.")
    if known.empty or (degrees is not None and "temperature" not in set(unmarked(known)["variable"])):
        raise InputError(f"The forecast of {day} used no such weather, so there is none to change. Add a source of it.")


def _newest(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("issued", kind="stable").drop_duplicates(_CELL, keep="last")


def _as_forecast(weather: pd.DataFrame, cycle: Cycle, day: date) -> pd.DataFrame:
    """The rows that stand for the horizon at the origin: observations only where a variable has no vintage."""
    rows = ahead(weather, cycle, day)
    rows = rows[rows["known"] <= clock.moment(cycle.origin(day))]
    newest = unmarked(rows).groupby(["entity", "variable"], observed=True)["issued"].transform("max")
    return rows[(rows["issued"] != ALWAYS) | (newest == ALWAYS)]
