"""What the prior is fitted on: the adaptive model's backtests without it, each a cold start in some place."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.api.study import Study
from multiaplf.calendar import day_flags
from multiaplf.engine.memory import Engine
from multiaplf.models.adaptive import Adaptive, prior
from multiaplf.models.base import PAST, Day, Floats, Model, Window
from multiaplf.models.registry import build_model
from multiaplf.settings import Settings

ROWS_A_DAY = 64


@dataclass(frozen=True)
class Period:
    """None overlaps a period on which the docs report a score."""

    place: str  # periods of one place are left out of a fit together
    folder: str | None  # None for generated sites
    first: str
    last: str
    episodes: int
    timezone: str = "America/New_York"
    country: str = "US"
    entities: tuple[str, ...] = field(default=())


def _authorities(place: str, episodes: int, timezone: str, names: str) -> Period:
    return Period(place, "eia930-2016-2019", "2016-01-02", "2018-12-30", episodes, timezone, "US", (*names.split(),))


_EUROPE = "entsoe-hourly-noweather"
PERIODS = (
    Period("New England", "isone-2003-2019", "2003-03-01", "2012-12-31", 10),
    Period("New England", "isone-2018-2024", "2018-10-01", "2021-12-31", 6),
    Period("PJM", "pjm-2018-2024", "2018-10-01", "2021-12-31", 9),
    Period("GEFCom", "gefcom2012", "2004-01-01", "2006-12-31", 9),
    _authorities("US east", 10, "America/New_York", "CPLE CPLW FMPP LGEE SCEG TAL"),
    _authorities("US central", 5, "America/Chicago", "SOCO SWPP"),
    _authorities("US west", 8, "America/Denver", "EPE NWMT PNM WACM"),
    _authorities("US west", 2, "America/Phoenix", "SRP"),
    _authorities("US west", 10, "America/Los_Angeles", "BPAT CISO GCPD NEVP SCL TIDC TPWR"),
    Period("Australia", "australia-nem", "2012-01-02", "2013-12-30", 7, "Australia/Sydney", "AU-NSW"),
    Period("Australia", "sydney-netload", "2010-07-01", "2013-06-30", 4, "Australia/Sydney", "AU-NSW"),
    Period("Australia", "nsw-forecast-weather", "2023-05-19", "2024-12-30", 3, "Australia/Sydney", "AU-NSW"),
    Period("France", "france-2021-2025", "2021-01-02", "2023-12-30", 10, "Europe/Paris", "FR"),
    Period("Spain", _EUROPE, "2015-01-02", "2017-12-30", 8, "Europe/Madrid", "ES", ("ES",)),
    Period("Bulgaria", _EUROPE, "2016-01-01", "2018-12-30", 7, "Europe/Sofia", "BG", ("BG",)),
    Period("Germany", "germany-15min", "2015-01-02", "2022-12-30", 14, "Europe/Berlin", "DE"),
    Period("Brazil", "brazil-ons-30min", "2024-01-02", "2024-08-30", 6, "America/Sao_Paulo", "BR"),
    Period("Panama", "panama", "2015-02-01", "2019-04-09", 6, "America/Panama", "PA"),
    Period("Cambridge", "cambridge-buildings", "2018-01-01", "2019-06-29", 30, "Europe/London", "GB-ENG"),
    Period("substations", "wpd-substations-30min", "2017-11-04", "2020-09-29", 12, "Europe/London", "GB-ENG"),
    Period("substations", "openstef-netload", "2020-10-03", "2021-01-27", 4, "Europe/Amsterdam", "NL"),
    Period("generated", None, "2015-01-01", "2019-12-30", 20, "Europe/Vienna", "AT"),
)


@cache
def _tables(data: Path, period: Period) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Hourly loads, and weather."""

    def read(name: str) -> pd.DataFrame | None:
        if not (path := data / str(period.folder) / f"{name}.parquet").exists():
            return None
        table = pd.read_parquet(path).astype({"entity": str})
        table = table[table.timestamp.between(period.first, period.last)]
        return table[table.entity.isin(period.entities)] if period.entities else table

    loads = read("loads").query("load != 0")  # zeros mark missing readings in these sets
    hourly = loads.groupby([loads.timestamp.dt.floor("h"), "entity"]).load.mean().reset_index()
    return hourly, read("weather")


def generated_sites(period: Period, count: int, random: np.random.Generator) -> pd.DataFrame:
    """Shops, works and farms: opening hours, noise that grows with the load, and closures. Real ones are scarce."""
    stamps = pd.date_range(period.first, period.last, freq="h", tz=period.timezone)
    local = stamps.tz_localize(None)
    day, hour = (local.normalize() - local[0]).days.to_numpy(), local.hour.to_numpy()
    days = clock.days_between(local[0].date(), local[-1].date())
    flags, weekday = day_flags(days, period.country), np.array([each.weekday() for each in days])

    def drift(length: int, half_life: float) -> Floats:
        series = pd.Series(random.standard_normal(length)).ewm(halflife=half_life, adjust=False).mean()
        return (series / series.std()).clip(-3, 3).to_numpy()

    sites = []
    for number in range(count):
        busy = np.array([1, 1, 1, 1, random.uniform(0.7, 1), *np.sort(random.choice([0, 0, 0.3, 1], 2))[::-1]])[weekday]
        shares = {Day.HOLIDAY: busy[weekday == 6][0], Day.BRIDGE: random.random(), Day.YEAR_END: random.random()}
        for bit, share in shares.items():
            busy = np.where(flags & bit.value, np.minimum(busy, share), busy)
        for start in random.integers(len(days), size=random.poisson(random.choice([0, 8, 40]))):
            busy[start : start + random.choice([1, 1, 2, 7, 14])] *= random.uniform(0, 0.6)
        busy = busy * np.exp(random.uniform(0.02, 0.2) * (drift(len(days), 0.7) + drift(len(days), 15)))
        opens = random.uniform(4, 9) + random.uniform(0, 0.7) * drift(len(days), 0.3)[day]
        closes = random.uniform(14, 23) + random.uniform(0, 1.5) * drift(len(days), 0.3)[day]
        is_open = np.clip(hour - opens, 0, 1) * np.clip(closes - hour, 0, 1)
        shape = is_open * np.exp(0.15 * random.standard_normal(24))[hour]
        noise = np.exp(random.uniform(0.03, 0.3) * drift(len(stamps), random.uniform(0.3, 3)))
        base = random.uniform(0.05, 1) * np.exp(random.uniform(0.02, 0.15) * (drift(len(stamps), 40) + np.log(noise)))
        load = base + busy[day] * shape * noise
        sites.append(pd.DataFrame({"timestamp": stamps.tz_convert("UTC"), "entity": f"site {number}", "load": load}))
    return pd.concat(sites)


class _Observed(Adaptive):
    """Runs without its prior, loses its newest inputs now and then, and keeps what the prior would have been asked."""

    def __init__(self, lead_count: int, random: np.random.Generator) -> None:
        super().__init__(lead_count)
        self.asked: list[tuple[int, list[str], Floats, prior.PriorInputs]] = []
        self._random = random

    def learn(self, window: Window) -> None:
        loads, weather = window.loads.copy(), {name: values.copy() for name, values in window.weather.items()}
        if self._random.random() < 0.02:
            loads[:, -self._random.integers(1, 100) :] = np.nan
        if self._random.random() < 0.03:
            for values in weather.values():
                values[:, PAST:] = np.nan
        with patch.object(prior, "predict", side_effect=_silent) as predict:
            super().learn(replace(window, loads=loads, weather=weather))
        self._latest = window, *self._latest[1:]
        self.asked.append((window.origin, self.entities.tolist(), self.scaler.size, predict.call_args.args[0]))


def _silent(inputs: prior.PriorInputs) -> tuple[Floats, Floats, Floats]:
    return np.zeros_like(inputs.unit), np.ones_like(inputs.unit), np.ones_like(inputs.unit)


def episode(data: Path, period: Period, seed: tuple[int, int]) -> tuple[Floats, prior.Widths]:
    """Rows of the network's inputs, each followed by the miss in the network's unit; and the inputs' names."""
    random = np.random.default_rng(seed)
    count = int(random.choice([1, 3, 5, 8, 8, 12]))
    loads, weather = _tables(data, period) if period.folder else (generated_sites(period, count, random), None)
    horizon = [24, "next-day", 168][random.choice(3, p=[0.4, 0.55, 0.05])]
    first, last = date.fromisoformat(period.first), date.fromisoformat(period.last)
    length = min(int(random.integers(150, 220 if horizon == 168 else 650)), (last - first).days)
    first += timedelta(days=int(random.integers((last - first).days - length + 1)))
    loads = loads[loads.timestamp.between(str(first), str(first + timedelta(days=length)))]
    loads = loads[loads.entity.isin(random.permutation(loads.entity.unique())[:count])]
    columns = [] if weather is None else list(weather.columns.drop(["timestamp", "entity"]))
    columns = columns[: random.choice([0, 1, len(columns)], p=[0.25, 0.5, 0.25])]
    if columns:
        weather = weather.loc[weather.entity.isin(loads.entity.unique()), ["timestamp", "entity", *columns]]
    settings = Settings(
        timezone=period.timezone,
        country=period.country,
        horizon=horizon,
        origin_hour=11 if random.random() < 0.6 else int(random.integers(24)),
        load_delay=int(random.integers(1, 73)) if random.random() < 0.12 else 0,
    )
    model = _Observed(settings.main.hours_ahead, random)

    def build(name: str, settings: Settings, hours: int) -> Model:
        return model if name == settings.model else build_model(name, settings, hours)

    study = Study(settings, loads, weather if columns and len(weather) else None)
    study.schedule = replace(study.schedule, explain_from=date.max)
    outputs = study.fold(Engine(settings, build=build), lambda done, total: None)
    assert not outputs.failures, outputs.failures[0]
    doubted = outputs.verdicts().to_pandas().drop_duplicates(["timestamp", "entity"], keep="last")
    doubted = pd.MultiIndex.from_frame(doubted.loc[doubted.reason != "ok", ["timestamp", "entity"]])
    actual = loads.set_index(["timestamp", "entity"]).load.drop(doubted, errors="ignore").unstack()
    actual.index = clock.microseconds(actual.index) // clock.HOUR_MICROSECONDS

    rows, hours = [], settings.main.hours_ahead
    for origin, entities, size, inputs in model.asked:
        real = actual.reindex(index=origin + np.arange(hours), columns=entities).to_numpy().T
        miss = (real / np.where(size > 0, size, np.nan)[:, None] - inputs.centre[:, :hours]) / inputs.unit[:, :hours]
        table = np.concatenate([inputs.values[..., :hours], miss.clip(-30, 30)[None]])
        table = table.reshape(len(table), -1).T
        table = table[np.isfinite(table).all(axis=1)]
        rows.append(random.permutation(table)[:ROWS_A_DAY].astype(np.float16))
    return np.concatenate(rows), inputs.widths
