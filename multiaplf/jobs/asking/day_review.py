"""Why a past day's forecast missed: the weather, the adjustments or the model."""

import json
from collections.abc import Container, Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from multiaplf import clock
from multiaplf.clock import DAY
from multiaplf.domain import MAIN, Cycle, WholeDays
from multiaplf.engine.issued.joint_forecast import check_entity
from multiaplf.engine.issued.tables import forecast_frame
from multiaplf.engine.known import supposing
from multiaplf.engine.known.history import History, hours_read
from multiaplf.engine.known.inputs import Inputs
from multiaplf.errors import InputError
from multiaplf.exports import rounded
from multiaplf.jobs.asking import results
from multiaplf.jobs.asking.replays import Replay
from multiaplf.jobs.workspace import Workspace
from multiaplf.models.base import PAST
from multiaplf.store.results import issued, scores
from multiaplf.store.results.issued import Version


@dataclass(frozen=True)
class DayReview:
    """In each step, miss = forecast − load = weather + adjustments + model."""

    day: date
    entity: str
    origin: pd.Timestamp
    unit: str | None
    steps: pd.DataFrame

    def __str__(self) -> str:
        return " ".join(self.sentences)

    def __repr__(self) -> str:
        return f"<Review: {self}>"

    @property
    def means(self) -> pd.Series:
        """Of each column, over the steps that have a load; and `mae`."""
        scored = self.steps.dropna(subset="load").drop(columns="timestamp")
        return scored.assign(mae=scored["miss"].abs()).mean()

    @property
    def sentences(self) -> tuple[str, str]:
        return self._how_far(), self._why()

    def to_json(self) -> str:
        head = {"day": str(self.day), "entity": self.entity, "origin": f"{self.origin:%Y-%m-%dT%H:%M:%SZ}"}
        steps = self.steps.to_json(orient="records", date_format="iso", date_unit="s")
        body = {"unit": self.unit, **json.loads(self.means.to_json()), "sentences": self.sentences}
        return json.dumps(head | body | {"steps": json.loads(steps)}, indent=2, ensure_ascii=False)

    def _amount(self, value: float, *, signed: bool = False) -> str:
        sign = ""
        if signed and value:
            sign = "-" if value < 0 else "+"
        return f"{sign}{rounded(abs(value))} {self.unit or ''}".rstrip()

    def _how_far(self) -> str:
        means = self.means
        scored = self.steps["load"].count()
        share = f" ({abs(means['miss'] / means['load']):.1%})" if means["load"] else ""
        partly = f", over the {scored} of {len(self.steps)} steps with a load" if scored < len(self.steps) else ""
        miss = f"{self._amount(means['miss'])}{share} too {'high' if means['miss'] > 0 else 'low'}"
        return (
            f"On {self.day} the forecast of {self.entity} was on average {miss}, "
            f"with a mean absolute error of {self._amount(means['mae'])}{partly}."
        )

    def _why(self) -> str:
        means = self.means
        steps = self.steps.dropna(subset="load")
        weather, adjusted, model = (
            self._amount(means[part], signed=True) for part in ("weather", "adjustments", "model")
        )
        causes = [_weather_clause(steps, weather)]
        if steps["adjustments"].any():
            without = (steps["miss"] - steps["adjustments"]).abs().mean()
            effect = "cut" if means["mae"] < without else "raised"
            causes.append(f"adjustments account for {adjusted} (they {effect} that error from {self._amount(without)})")
        sentence = f"{', '.join(causes)}, and the model accounts for {model}."
        return sentence[0].upper() + sentence[1:]


def _weather_clause(steps: pd.DataFrame, amount: str) -> str:
    if steps["weather"].any():
        clause = f"the weather forecast accounts for {amount}"
        warmer = (steps["real_temperature"] - steps["forecast_temperature"]).mean()
        if abs(warmer) >= 0.05:  # or it would be shown as 0.0
            clause += f" (it was {abs(warmer):.1f} °C {'warmer' if warmer > 0 else 'colder'} than forecast)"
        return clause
    if steps["forecast_temperature"].isna().all():
        return "it used no temperature"
    if steps["real_temperature"].isna().all():
        return "no real weather is stored, so its part is unknown"
    return "the weather was just what the forecast was given"


def review(
    workspace: Workspace, day: date | None = None, entity: str | None = None, cycle_name: str = MAIN
) -> DayReview:
    """Of the cycle's forecast whose first day that is; by default the latest that is over, and the total."""
    replay = Replay.of(workspace, _version(workspace, day, cycle_name))
    version = replay.version
    with workspace.store.holding([version]) as connection:
        rows = issued.forecast_rows(connection, [version])
        sums = issued.members(connection, version)
        name = workspace.settings.aliases.get(entity, entity) if entity else next(iter(sums))
        check_entity(name, rows["entity"].unique().to_pylist())
        loads = scores.loads_scored(connection, version.origin, version.origin, version.cycle)
    rows = rows.filter(pc.field("timestamp") < _end(replay.cycle, replay.day))
    published = forecast_frame(rows, version.levels, filled=["adjustment"])

    own = _rows_of(name, published)
    steps = pd.DataFrame({"forecast": own["mean"]})
    steps["load"] = _rows_of(name, loads)["load"]
    day = _first_day(replay)
    if steps["load"].isna().all():
        raise InputError(f"No usable load of '{name}' has arrived for {day}. Review it after the next run.")

    used, real = _used_and_real_weather(replay, published["entity"].unique(), sums)
    _split_miss(steps, _rows_of(name, _weather_part(replay, used, real))["weather"], own["adjustment"])

    members = sums.get(name, [name])
    sizes = published["mean"].abs().groupby(published["entity"]).mean()[members]
    steps["forecast_temperature"] = _temperatures(replay, used, sizes)[: len(steps)]
    steps["real_temperature"] = _temperatures(replay, real, sizes)[: len(steps)]
    return DayReview(day, name, version.origin, replay.settings.entity(members[0]).unit, steps.reset_index())


def _rows_of(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame["entity"] == name].set_index("timestamp")


def _split_miss(steps: pd.DataFrame, weather: pd.Series, adjustments: pd.Series) -> None:
    steps["miss"] = steps["forecast"] - steps["load"]
    steps["weather"] = weather.reindex(steps.index, fill_value=0.0)
    steps["adjustments"] = adjustments
    steps["model"] = steps["miss"] - steps["weather"] - steps["adjustments"]


def _first_day(replay: Replay) -> date:
    """That it forecasts."""
    return replay.cycle.days_forecast(replay.day)[0]


def _end(cycle: Cycle, day: date) -> pd.Timestamp:
    """Of the first day that is forecast. A horizon in hours is reviewed for 24 of them."""
    if isinstance(cycle.horizon, WholeDays):
        return clock.local_time(day + 2 * DAY, 0, cycle.grid.timezone)
    return cycle.origin(day) + min(cycle.horizon, DAY)


def _version(workspace: Workspace, day: date | None, cycle_name: str) -> Version:
    versions = results.versions(workspace, cycle=cycle_name)
    cycle = Replay.of(workspace, versions[-1]).cycle
    if day is None:
        loads_reach = versions[-1].origin - workspace.settings.load_delay * clock.HOUR
        return next((each for each in versions[::-1] if _end(cycle, each.day) <= loads_reach), versions[0])
    # The horizon may have been another then.
    for each in versions:
        if day - DAY <= each.day <= day and _first_day(Replay.of(workspace, each)) == day:
            return each
    first, last = (cycle.days_forecast(each.day)[0] for each in (versions[0], versions[-1]))
    raise InputError(
        f"There is no forecast for {day}. They run from {first} to {last}; `multiaplf backfill` adds more."
    )


def weather_part(replay: Replay) -> pd.DataFrame:
    """A review's column `weather`, for every entity and sum at once. Steps that it lacks have 0."""
    with replay.workspace.store.holding([replay.version]) as connection:
        sums = issued.members(connection, replay.version)
        names = issued.bands(connection, replay.version)["entity"].unique()
    return _weather_part(replay, *_used_and_real_weather(replay, names, sums))


def _used_and_real_weather(
    replay: Replay, names: Iterable[str], sums: Container[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    entities = [name for name in names if name not in sums]
    real = supposing.in_hindsight(replay.weather(entities, in_hindsight=True), replay.cycle, replay.day)
    end = clock.moment(_end(replay.cycle, replay.day))
    return replay.weather(entities), real[real["start"] < end]


def _weather_part(replay: Replay, used: pd.DataFrame, real: pd.DataFrame) -> pd.DataFrame:
    """The model's mean less what it would have been under the real weather. Both are made now, by one release."""
    cycle = replay.cycle
    day = replay.day
    if not supposing.is_news(real, used, cycle, day):
        return pd.DataFrame({"entity": [], "timestamp": pd.DatetimeIndex([], tz="UTC"), "weather": []})

    def model_mean(frame: pd.DataFrame) -> pd.Series:
        own = frame[frame["timestamp"] < _end(cycle, day)].set_index(["entity", "timestamp"])
        return own.get("model_mean", own["mean"])

    informed = replay.forecast(lambda inputs: supposing.with_weather(inputs, real, cycle, day))
    return (model_mean(replay.forecast()) - model_mean(informed)).reset_index(name="weather")


def _temperatures(replay: Replay, weather: pd.DataFrame, sizes: pd.Series) -> np.ndarray:
    """For each published step: the mean over those entities, weighted by their sizes."""
    cycle = replay.cycle
    day = replay.day
    history = History(Inputs(weather=weather), replay.settings, cycle, list(sizes.index), hours_read(cycle, [day]))
    history.advance(day)
    known = history.weather(np.arange(len(sizes))).variables.get("temperature")
    if known is None:
        known = np.full((len(sizes), PAST + cycle.hours_ahead), np.nan)
    weights = sizes.to_numpy() + 1e-30  # all may be 0
    hourly = np.ma.average(np.ma.masked_invalid(known[:, PAST:]), axis=0, weights=weights)
    return np.ma.filled(hourly, np.nan).repeat(cycle.grid.per_hour)[cycle.published(day)]
