"""Whether the chances of passing a limit, and of being among a period's top peaks, come true as often as they say.

    python benchmarks/chances.py DATA [SET ...]

Each day's next-day forecast is made by the engine's own fold, on observed weather. A zone's upper limit is the 95th
percentile of its loads in the year before the first forecast, and its lower limit the 5th. The peaks are ranked
against up to five years of history.
"""

import argparse
import logging
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.api.arguments import Reader
from multiaplf.engine.issue_schedule import IssueSchedule
from multiaplf.engine.issued.joint_forecast import JointForecast
from multiaplf.engine.issued.period_peaks import HISTORY, Contest, period_peaks
from multiaplf.engine.issued.tables import forecast_frame
from multiaplf.engine.memory import Engine
from multiaplf.settings import load_settings
from multiaplf.store.results import daily_peaks

SETS = {
    "australia-nem": (["NSW", "SA"], 2013, 2014, "Australia/Brisbane", "AU"),
    "isone-2003-2019": (["CT", "ME"], 2016, 2017, "America/New_York", "US"),
}
CONTESTS = Contest("month", 1), Contest("month", 5), Contest("year", 5)
BINS = 0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1
DAY = timedelta(days=1)


def outcomes(
    folder: Path, names: list[str], first_year: int, last_year: int, timezone: str, country: str
) -> pd.DataFrame:
    """question, chance and happened."""
    first, last = date(first_year, 1, 1), date(last_year, 12, 31)
    start = clock.local_time(first, 0, timezone)
    loads, weather = (
        pd.read_parquet(folder / f"{name}.parquet", filters=[("entity", "in", names)]) for name in ("loads", "weather")
    )
    loads, weather = (rows.astype({"entity": str}) for rows in (loads, weather))
    before = loads[loads.timestamp.between(start - 365 * DAY, start)].groupby("entity", observed=True).load
    limits = pd.DataFrame({"upper": before.quantile(0.95), "lower": before.quantile(0.05)})
    entities = {name: {"limits": own} for name, own in limits.to_dict("index").items()}
    settings = load_settings(timezone=timezone, country=country, horizon="next-day", entities=entities)
    reader, cycle, engine = Reader(settings), settings.main, Engine(settings)
    loads, members = reader.table(loads, "loads"), {name: [name] for name in names}
    inputs = reader.inputs(loads, reader.table(weather, "weather", names), {})
    engine.fold(inputs, clock.days_between(first - 365 * DAY, first - 2 * DAY), IssueSchedule(first))
    whole_days = daily_peaks.given(loads, settings, members, start - HISTORY, cycle.origin(last + 2 * DAY))

    steps, days = [], []
    for day in clock.days_between(first - DAY, last - DAY):
        origin, midnight = cycle.origin(day), clock.local_time(day, 0, timezone)
        outputs = engine.fold(
            inputs.between(clock.moment(origin - 40 * DAY), clock.moment(origin + 3 * DAY)), [day], IssueSchedule(day)
        )
        steps.append(forecast_frame(outputs.forecasts(settings.model), settings.quantiles))
        today = daily_peaks.given(loads[loads.timestamp.between(midnight, origin)], settings, members, midnight, origin)
        seen = pd.concat(
            [whole_days[whole_days.day.between(pd.Timestamp(day - HISTORY), pd.Timestamp(day - DAY))], today]
        )
        joint = JointForecast.of(settings, cycle, outputs.issues[0], engine.portfolio)
        days += [
            period_peaks(joint, seen, members, (), each).assign(top=each.top, span=each.period) for each in CONTESTS
        ]
    return pd.concat([*of_limits(pd.concat(steps).merge(loads), limits), *of_peaks(pd.concat(days), whole_days)])


def of_limits(steps: pd.DataFrame, limits: pd.DataFrame) -> list[pd.DataFrame]:
    own, found = limits.loc[steps.entity].set_axis(steps.index), []
    for side, happened in {"above": steps.load > own.upper, "below": steps.load < own.lower}.items():
        rows = steps.assign(happened=happened, chance=steps[f"chance_{side}"], question=f"{side}, in an hour")
        by_day = rows.groupby(["origin", "entity"]).agg(
            chance=(f"day_chance_{side}", "max"), happened=("happened", "any")
        )
        found += [rows[["question", "chance", "happened"]], by_day.assign(question=f"{side}, over a day")]
    return found


def of_peaks(days: pd.DataFrame, whole_days: pd.DataFrame) -> list[pd.DataFrame]:
    found = []
    for (span, top), rows in days.groupby(["span", "top"]):
        rank = whole_days.groupby(["entity", whole_days.day.dt.to_period(span[0].upper())]).peak.rank(ascending=False)
        rows = rows.merge(whole_days.assign(day=whole_days.day.astype(str), happened=rank <= top))
        found.append(rows[["happened"]].assign(chance=rows.top_chance, question=f"top {top} of the {span}"))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("sets", nargs="*", default=list(SETS))
    arguments = parser.parse_args()
    logging.getLogger("multiaplf").setLevel(logging.ERROR)
    for name in arguments.sets:
        print(name)
        for question, rows in outcomes(arguments.data / name, *SETS[name]).reset_index().groupby("question"):
            skill = 1 - np.mean((rows.chance - rows.happened) ** 2) / rows.happened.var()
            counts = f"expected {rows.chance.sum():.0f}, happened {rows.happened.sum()}"
            print(f"  {question}: {counts}, Brier skill {skill:.2f}")
            bins = rows.groupby(pd.cut(rows.chance, BINS, include_lowest=True), observed=True)
            print(
                "   ",
                " | ".join(f"{b.chance.mean():.1%} → {b.happened.mean():.1%} ({len(b)})" for _, b in bins),
                flush=True,
            )


if __name__ == "__main__":
    main()
