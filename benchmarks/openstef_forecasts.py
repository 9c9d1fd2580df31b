"""OpenSTEF's own forecasting workflow, from 11:00 local time for 24 hours. It imports nothing of multiaplf's.

    python benchmarks/openstef_forecasts.py GIVEN.parquet OUTPUT.parquet --timezone ZONE --country US --start D --end D

GIVEN has timestamp, entity, load and perhaps temperature. Each entity has its own model, refitted on all earlier loads
as multiaplf's peers are: every 30 days, or when its data has grown by a third. The median is taken as the mean.
"""

import argparse
import logging
import re
import time
from collections.abc import Iterator
from datetime import timedelta
from importlib.resources import files
from pathlib import Path

import pandas as pd
from openstef_core.datasets import TimeSeriesDataset
from openstef_core.types import LeadTime, Q
from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow

HOUR, HORIZON = timedelta(hours=1), timedelta(hours=24)
REFIT_AFTER, LAGS = timedelta(days=30), timedelta(days=14)
QUANTILES = {f"q{percent:02}": Q(percent / 100) for percent in (5, *range(10, 100, 10), 95)}


def configure(timezone: str, country: str) -> ForecastingWorkflowConfig:
    return ForecastingWorkflowConfig(
        model_id="benchmark",
        model="xgboost",
        quantiles=list(QUANTILES.values()),
        sample_interval=HOUR,
        horizons=[LeadTime(HORIZON)],
        location={"country_code": country[:2], "coordinate": coordinate(timezone)},
        predict_history=LAGS,
        mlflow_storage=None,
    )


def coordinate(timezone: str) -> dict[str, int]:
    """The time zone's city to a degree, for OpenSTEF's daylight feature."""
    table = (files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8")
    city = re.search(rf"([+-]\d\d)\d+([+-]\d\d\d)\d+\t{re.escape(timezone)}\s", table)
    if not city:
        raise SystemExit(f"The time zone {timezone} has no city. Name one that does, such as Europe/London.")
    return {"latitude": int(city[1]), "longitude": int(city[2])}


def forecasts(
    hours: pd.DataFrame, origins: pd.DatetimeIndex, config: ForecastingWorkflowConfig
) -> Iterator[pd.DataFrame]:
    """One entity's forecast at each origin. OpenSTEF is never shown a load from the origin on."""
    refit_at = origins[0]
    for origin in origins:
        if origin >= refit_at:
            workflow = create_forecasting_workflow(config)
            workflow.fit(TimeSeriesDataset(hours[hours.index < origin], HOUR))
            refit_at = origin + min(REFIT_AFTER, (origin - hours.index[0]) / 3)
        known = hours.reindex(pd.date_range(origin - pd.Timedelta(LAGS), origin + HORIZON - HOUR, freq="h"))
        known = known.assign(load=known["load"].where(known.index < origin))
        answer = workflow.predict(TimeSeriesDataset(known, HOUR), forecast_start=origin).data
        quantiles = {name: answer[level.format()].to_numpy() for name, level in QUANTILES.items()}
        stamps = {"origin": origin.tz_convert("UTC"), "timestamp": answer.index.tz_convert("UTC")}
        yield pd.DataFrame(stamps | {"mean": quantiles["q50"]} | quantiles)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("given", type=Path)
    parser.add_argument("output", type=Path)
    for name in ("timezone", "country", "start", "end"):
        parser.add_argument(f"--{name}", required=True)
    parser.add_argument("--every", type=int, default=1, help="forecast at one origin in so many")
    args = parser.parse_args()
    logging.disable(logging.WARNING)  # of each weather column that it could have used, at every call

    origins = pd.date_range(f"{args.start} 11:00", f"{args.end} 11:00", tz=args.timezone)[:: args.every]
    config = configure(args.timezone, args.country)
    frames, began = [], time.process_time()
    for entity, rows in pd.read_parquet(args.given).groupby("entity"):
        hours = rows.set_index("timestamp").drop(columns="entity").astype(float).sort_index().asfreq("h")
        frames += [one.assign(entity=entity) for one in forecasts(hours.tz_convert(args.timezone), origins, config)]
    result = pd.concat(frames, ignore_index=True)
    result.attrs = {"seconds": time.process_time() - began}
    result.to_parquet(args.output)


if __name__ == "__main__":
    main()
