"""Each forecast's miss split into weather, adjustments and model: the means that `multiaplf review` gives."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from multiaplf.report import desk
from multiaplf.report.packing import Json, dense, pack_exactly
from multiaplf.settings import Settings
from multiaplf.store.results.report_data import ReportData

WeatherParts = Mapping[pd.Timestamp, pd.DataFrame]

_MEANS = ("miss", "weather", "adjustments", "mae", "mae_before")


def review_data(
    data: ReportData, settings: Settings, weather_parts: WeatherParts, detailed: list[str], stamps: pd.DatetimeIndex
) -> Json | None:
    """The weather's part is missing where it needs a replay that has not been made."""
    if data.misses.empty:
        return None
    spans = data.spans[data.spans["origin"].isin(data.misses["origin"])]
    steps = data.misses.assign(weather=0.0)
    if replayed := [part.assign(origin=origin) for origin, part in weather_parts.items() if len(part)]:
        steps = data.misses.merge(pd.concat(replayed), how="left").fillna({"weather": 0.0})
    steps = steps.assign(mae=steps["miss"].abs(), mae_before=(steps["miss"] - steps["adjustments"]).abs())
    means = steps.groupby(["entity", "origin"], as_index=False)[list(_MEANS)].mean()
    lacking = spans.loc[spans["weather_may_differ"] & ~spans["origin"].isin(list(weather_parts)), "origin"]
    means.loc[means["origin"].isin(lacking), "weather"] = np.nan
    return {
        "spans": [
            {
                "day": str(span.day),
                "first": stamps.get_loc(span.first_step),
                "until": int(stamps.searchsorted(span.until)),
                "adjustments": desk.adjustments(data, settings, span.origin),
            }
            for span in spans.itertuples()
        ],
        "means": pack_exactly(dense(means, _MEANS, entity=detailed, origin=spans["origin"]), _MEANS),
    }
