"""One request to Open-Meteo: from its values at points to each site's values for our hours."""

from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from multiaplf.clock import HOUR
from multiaplf.settings.entities import Location
from multiaplf.settings.sources import OpenMeteoSource
from multiaplf.sources.base import Batch
from multiaplf.sources.services.pieces import merged
from multiaplf.sources.services.timing import RateLimit
from multiaplf.sources.services.web import Reply, Web

Sites = dict[str, tuple[Location, ...]]
Points = list[tuple[float, float]]  # latitude and longitude

LIMIT = RateLimit(550, 60, RateLimit(4500, 3600, RateLimit(9000, 86_400)))  # the free plan: 600, 5,000 and 10,000


class Variable(NamedTuple):
    name: str
    unit: str
    stamped_after: timedelta = timedelta(0)  # from the start of our hour to the stamp that describes it

    def field(self, age: int) -> str:
        return f"{self.name}_previous_day{age}" if age else self.name


VARIABLES = {
    "temperature": Variable("temperature_2m", "°C"),
    "dew_point": Variable("dew_point_2m", "°C"),
    "irradiance": Variable("shortwave_radiation", "W/m²", HOUR),
    "wind_speed": Variable("wind_speed_10m", "km/h"),
    "humidity": Variable("relative_humidity_2m", "%"),
    "cloud_cover": Variable("cloud_cover", "%"),
}


class Api:
    def __init__(self, web: Web, config: OpenMeteoSource) -> None:
        self._web = web
        self._config = config
        self._variables = {name: VARIABLES[name] for name in ("temperature", *config.variables)}
        self._answers: list[pd.DataFrame] = []  # with the hours that hold only nulls

    def weather(
        self, host: str, sites: Sites, hours: pd.DatetimeIndex, ages: NDArray[np.int64], issued_at: Any
    ) -> Batch:
        """Each site's rows for `hours`, from runs `ages` days old; age 0 is the host's own value."""
        points = list(dict.fromkeys((place.latitude, place.longitude) for site in sites.values() for place in site))
        values = self._values(host, points, hours, ages)
        names = list(self._variables)
        batches = []
        for entity, site in sites.items():
            own = values[[points.index((place.latitude, place.longitude)) for place in site]]
            mean = np.ma.average(np.ma.masked_invalid(own), axis=0, weights=[place.weight for place in site])
            rows = pd.DataFrame({"timestamp": hours.as_unit("us"), "entity": entity})
            rows["issued_at"] = pd.Series(issued_at, index=rows.index, dtype="datetime64[us, UTC]")
            rows[names] = np.ma.filled(mean, np.nan).round(3)
            self._answers.append(rows)
            batches.append(Batch(rows.dropna(subset=names, how="all")))
        return merged(batches, "weather")

    def _values(
        self, host: str, points: Points, hours: pd.DatetimeIndex, ages: NDArray[np.int64]
    ) -> NDArray[np.float64]:
        """By point, hour and variable."""
        variables = self._variables.values()
        distinct_ages = np.unique(ages)
        units = {variable.field(age): variable.unit for variable in variables for age in distinct_ages}
        tables = self._request(host, points, units, hours)
        values = np.full((len(points), len(hours), len(variables)), np.nan)
        for column, variable in enumerate(variables):
            for age in distinct_ages:
                stamps = hours[ages == age] + variable.stamped_after
                values[:, ages == age, column] = _at(tables[variable.field(age)], stamps).T
        return values

    def gaps(self, end: pd.Timestamp) -> Iterator[str]:
        """A warning for each variable that the answers so far lack before `end`. Some models' archives have holes."""
        if not self._answers:
            return
        rows = pd.concat(self._answers, ignore_index=True)
        rows = rows[rows["timestamp"] < end]
        for is_observed, own in rows.groupby(rows["issued_at"].isna()):
            for name in self._variables:
                hours = own["timestamp"][own[name].isna()]
                if len(hours):
                    yield (
                        f"{name} is missing in {len(hours):,} of {len(own):,} hours of "
                        f"{'observations' if is_observed else 'forecasts'}, between {hours.min():%Y-%m-%d} and "
                        f"{hours.max():%Y-%m-%d}. Other `models` may have it."
                    )

    def _request(
        self, host: str, points: Points, units: dict[str, str], hours: pd.DatetimeIndex
    ) -> dict[str, pd.DataFrame]:
        first = hours.min()
        last = (hours.max() + HOUR).ceil("h")
        query = {
            "latitude": ",".join(f"{latitude:.4f}" for latitude, _ in points),
            "longitude": ",".join(f"{longitude:.4f}" for _, longitude in points),
            "hourly": ",".join(units),
            "start_date": f"{first:%Y-%m-%d}",
            "end_date": f"{last:%Y-%m-%d}",
            # A named zone would get the offset in force today on every row, whatever its season.
            "timezone": "GMT",
            "timeformat": "unixtime",
        }
        if self._config.models:
            query["models"] = self._config.models
        days = (last.date() - first.date()).days + 1
        # In calls, as the service counts them: one covers 10 variables for 14 days at a point.
        cost = len(points) * max(1, len(units) / 10 * max(1, days / 14))
        return self._web.get(self.url(host), partial(self._tables, len(points), units), query, cost)

    def url(self, host: str) -> str:
        public = f"https://{'customer-' if self._config.key_env else ''}{{api}}.open-meteo.com"
        base = (self._config.base_url or public).replace("{api}", host).rstrip("/")
        return f"{base}/v1/{'archive' if host == 'archive-api' else 'forecast'}"

    def _tables(self, count: int, units: dict[str, str], reply: Reply) -> dict[str, pd.DataFrame]:
        """For each field, its values by stamp and point."""
        key_env = self._config.key_env
        remedy = f"Check the key in {key_env}, and that its plan has past weather." if key_env else "Check base_url."
        answer = reply.json(remedy)
        places = answer if isinstance(answer, list) else [answer]
        if len(places) != count:
            raise ValueError(f"{len(places)} locations for {count}")
        stamps = _stamps(places[0])
        if not stamps.is_unique or any(place["hourly"]["time"] != places[0]["hourly"]["time"] for place in places):
            raise ValueError("hours that repeat, or differ between locations")
        tables = {}
        for field, unit in units.items():
            values = np.array([place["hourly"][field] for place in places], dtype=float)
            for place, own in zip(places, values, strict=True):
                if not np.isnan(own).all() and place["hourly_units"][field] != unit:
                    raise ValueError(f"{field} in {place['hourly_units'][field]}")
            tables[field] = pd.DataFrame(values.T, index=stamps)
        return tables


def _stamps(place: dict[str, Any]) -> pd.DatetimeIndex:
    times = place["hourly"]["time"]
    if place["hourly_units"]["time"] == "unixtime":
        return pd.to_datetime(times, unit="s", utc=True)
    return pd.to_datetime(times, utc=True) - pd.Timedelta(seconds=place["utc_offset_seconds"])


def _at(table: pd.DataFrame, stamps: pd.DatetimeIndex) -> NDArray[np.float64]:
    """The values at `stamps`, interpolated where the workspace's hours start between UTC's."""
    earlier, later = stamps.floor("h"), stamps.ceil("h")
    share = np.asarray((stamps - earlier) / HOUR)[:, None]
    return (1 - share) * table.reindex(earlier).to_numpy() + share * table.reindex(later).to_numpy()
