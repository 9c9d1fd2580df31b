"""The numbers from which the page draws its charts. In every array, the first axis is the entity."""

from collections import defaultdict
from datetime import timedelta

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain import MAIN, Grid
from multiaplf.engine.issued.tables import PART_COLUMNS
from multiaplf.models.base import PARTS
from multiaplf.report import desk, notes
from multiaplf.report.days import BAND, day_data
from multiaplf.report.packing import Json, dense, pack, pack_exactly
from multiaplf.report.reviews import WeatherParts, review_data
from multiaplf.settings import Settings
from multiaplf.store.results.report_data import ReportData

_BESIDES = ("bid", "gross", "solar", "wind")  # the columns that only some forecasts have, each drawn as a line
_INNER_BAND = ("inner_low", "inner_high")
_MOST_CORRELATED = 25
_SHORTEST_CORRELATED = timedelta(days=1)
_MEASURES = ("mape", "mae", "coverage")
_SCORES = ("hours", "left_out", "observed", "mape", "mae", "rmse", "bias", "crps", "coverage", "skill")


def chart_data(data: ReportData, settings: Settings, weather_parts: WeatherParts) -> Json:
    detailed = _totals_first(data, settings)
    others = {*data.latest["entity"].unique(), *data.scores["entity"].unique()}.difference(detailed)
    names = [*detailed, *sorted(others)]
    models = list(dict.fromkeys([data.model, *sorted(data.scores["model"].unique())]))
    stamps = pd.date_range(data.steps_since, data.last_step, freq=data.step)
    return {
        "name": data.cycle,
        "label": "main forecast" if data.cycle == MAIN else f"{data.cycle} update",
        "entities": _entities(data, settings, names),
        **desk.layout(data, settings, names),
        "models": models,
        "scores": pack_exactly(dense(data.scores, _SCORES, entity=names, model=models), _SCORES),
        **_series(data, settings, names, detailed, stamps),
        **_latest(data, settings, names, detailed, stamps),
        "reviews": review_data(data, settings, weather_parts, detailed, stamps),
        "gains": _gains(data, detailed),
        **_accuracy(data, settings, detailed, models),
        "correlation": _correlation(data),
    }


def _totals_first(data: ReportData, settings: Settings) -> list[str]:
    """The detailed names: current totals, other current sums, former sums, then entities."""
    others = {*settings.groups, *settings.hierarchy.parents}
    current = set(data.latest["entity"].unique())
    sums = sorted(data.members, key=lambda name: (name not in current, name in others))
    return [*sums, *data.detailed[len(sums) :]]


def _entities(data: ReportData, settings: Settings, names: list[str]) -> Json:
    late = notes.late(data, settings)
    places = {name: place for place, name in enumerate(names)}
    return {
        "names": names,
        "units": [desk.unit_of(name, data, settings) for name in names],
        "members": [
            [places[own] for own in data.members[name] if own in places] for name in names[: len(data.members)]
        ],
        "late": {place: late[name] for place, name in enumerate(names) if name in late},
        "detailed": len(data.detailed),
    }


def _latest(
    data: ReportData, settings: Settings, names: list[str], detailed: list[str], stamps: pd.DatetimeIndex
) -> Json:
    """The latest forecast, from its first step."""
    rows = data.latest
    ahead = stamps[stamps >= data.first_step]
    band = pack_exactly(dense(rows, BAND, entity=names, timestamp=ahead), BAND)
    inner_band = pack(dense(rows, _INNER_BAND, entity=names, timestamp=ahead), _INNER_BAND)
    parts = dense(rows, PART_COLUMNS, entity=detailed, timestamp=ahead)
    besides = [column for column in _BESIDES if rows[column].notna().any()]
    adjusted = dense(rows, ["adjustment"], entity=names, timestamp=ahead)
    return {
        "origin": stamps.get_loc(data.origin),
        "flags": _flags(data, names),
        "latest": band | inner_band,
        "parts": None if np.isnan(parts).all() else pack(parts, PARTS),
        "further": desk.mapped(rows, "further_parts", entity=detailed, timestamp=ahead),
        "weights": desk.mapped(rows, "weights", entity=detailed, timestamp=ahead),
        "besides": pack_exactly(dense(rows, besides, entity=names, timestamp=ahead), besides),
        "chances": desk.chances(rows, desk.limited(data, settings, names), ahead),
        "adjusted": pack(adjusted, ["adjustment"]) if np.nan_to_num(adjusted).any() else None,
        "adjustments": desk.adjustments(data, settings, data.origin),
    }


def _flags(data: ReportData, names: list[str]) -> list[str]:
    codes = defaultdict(set)
    for name, code in notes.flag_codes(data).itertuples(index=False):
        codes[name].add(code)
    return [", ".join(sorted(codes[name])) for name in names]


def _series(
    data: ReportData, settings: Settings, names: list[str], detailed: list[str], stamps: pd.DatetimeIndex
) -> Json:
    """Every series ends with the latest forecast's last step."""
    local = stamps.tz_convert(settings.timezone)
    charted = stamps[stamps >= data.chart_since]
    earlier = charted[charted < data.first_step]
    load, error = np.moveaxis(dense(data.errors, ["load", "error"], entity=names, timestamp=stamps), -1, 0)
    readings = dense(data.loads, ["load"], entity=names, timestamp=stamps)[..., 0]
    # A scored load comes first: it sums the members that a group had when that step was forecast.
    load = np.where(np.isnan(load), readings, load)
    return {
        "stamps": np.datetime_as_string(local.tz_localize(None).to_numpy(), "m").tolist(),
        "minutes": data.step // timedelta(minutes=1),
        "noun": Grid(data.step, settings.timezone).noun,
        "zones": [stamp.tzname() for stamp in local.to_pydatetime()],
        "end": f"{(stamps[-1] + data.step).tz_convert(settings.timezone):%Y-%m-%dT%H:%M}",
        **day_data(data, settings, names, stamps),
        "innerBand": round(100 * (data.inner_band[1] - data.inner_band[0]), 2),
        "earlier": pack(dense(data.earlier, BAND, entity=names, timestamp=earlier), BAND),
        "charted": pack(load[:, -len(charted) :, None], ["load"]),
        "steps": pack(np.stack([load[: len(detailed)], error[: len(detailed)]], axis=-1), ["load", "error"]),
    }


def _accuracy(data: ReportData, settings: Settings, detailed: list[str], models: list[str]) -> Json:
    runs_back = range(max(data.trend["runs_back"].unique(), default=0), -1, -1)
    last_day = clock.local_day(data.origin, settings.timezone)
    leads = sorted(data.leads["lead"].unique().tolist())
    levels = sorted(data.calibration["level"].unique().tolist())
    return {
        "trendDays": data.trend_days,
        "days": [str(last_day - timedelta(days=back * data.trend_days)) for back in runs_back],
        "trend": pack(dense(data.trend, _MEASURES, entity=detailed, model=models, runs_back=runs_back), _MEASURES),
        "leads": leads,
        "byLead": pack(dense(data.leads, _MEASURES, entity=detailed, model=models, lead=leads), _MEASURES),
        "levels": [round(100 * level, 2) for level in levels],
        "calibration": pack(dense(data.calibration, ["below"], entity=detailed, model=models, level=levels), ["below"]),
    }


def _gains(data: ReportData, detailed: list[str]) -> Json | None:
    if data.cycle == MAIN:
        return None
    return pack_exactly(dense(data.gains, ("hours", "mae", "main_mae"), entity=detailed)[..., None], ["figures"])


def _correlation(data: ReportData) -> Json | None:
    """Between the errors of the entities with the largest errors, which matter most to a sum."""
    errors = data.errors[~data.errors["entity"].isin(data.members)]
    sizes = errors["error"].abs().groupby(errors["entity"]).mean()
    names = sorted(sizes.nlargest(_MOST_CORRELATED).index)
    table = dense(errors, ["error"], timestamp=errors["timestamp"].unique(), entity=names)[..., 0]
    matrix = pd.DataFrame(table).corr(min_periods=_SHORTEST_CORRELATED // data.step).to_numpy()
    if len(names) < 2 or np.isnan(matrix).all():
        return None
    return {"names": names, **pack_exactly(matrix[..., None], ["matrix"])}
