"""Each preset's daily flow for eight days, with an outage and a change of the clocks."""

from datetime import date, timedelta

import pandas as pd
import pytest
import workspaces as ws
from services.replies import HOUR, true_load

from multiaplf.sources.presets import preset

pytestmark = pytest.mark.hosting

CLOCK_CHANGES = {"aemo": date(2025, 10, 5)}
# The European presets differ only in their data, so there is one of each resolution; the last two keep other clocks.
CLOCK_CHANGES |= dict.fromkeys(("gb", "de-lu", "ie-sem", "gr"), date(2025, 10, 26))
CLOCK_CHANGES |= dict.fromkeys(("nyiso", "isone", "pjm", "ercot", "caiso", "miso", "spp"), date(2025, 11, 2))
# The services fail outright, then answer without the loads since the outage began, and then serve those too.
DAYS, ERRORS, OUTAGE, CHANGE = 8, range(1, 3), range(1, 4), 6


@pytest.mark.parametrize("name", CLOCK_CHANGES)
def test_every_day_gets_a_forecast_and_the_holes_fill_afterwards(prefect_server, site, server, name):
    from multiaplf.flows.daily import daily

    workspace = site.make(preset(name).settings)
    settings, forecasts = workspace.settings, []
    days = [CLOCK_CHANGES[name] + timedelta(days=number - CHANGE) for number in range(DAYS)]
    origins, delay = [settings.main.origin(day) for day in days], settings.load_delay * HOUR
    kinds = {source.kind for source in (*settings.loads, *settings.weather, *settings.outside_forecasts)}
    for number, (day, origin) in enumerate(zip(days, origins, strict=True)):
        site.at(origin + pd.Timedelta(minutes=1))
        server.down = kinds if number in ERRORS else set()
        since = origins[OUTAGE[0] - 1] - delay
        server.gap = since, origin if number in OUTAGE else since
        daily(str(workspace.folder), origin.to_pydatetime())
        forecasts.append(ws.exported(workspace, day, day).query("entity in @settings.entities"))

    for number, (day, forecast) in enumerate(zip(days, forecasts, strict=True)):
        assert len(forecast) == len(settings.main.leads(day)) * len(settings.entities)
        assert set(forecast["model"]) == {"combined"}
        assert (forecast["mean"] / forecast["timestamp"].map(true_load)).between(0.85, 1.15).all(), day
        assert forecast["quality"].str.contains("loads_problem").all() == (number in ERRORS), day
        assert forecast["quality"].str.contains("stale").all() == (number in OUTAGE), day
        # These loads have no noise, so a miss of a few percent is well outside the bands.
        assert number in OUTAGE or set(forecast["quality"]) <= {"ok", "off_track"}, day
    assert server.over_limit == 0

    steps = pd.date_range(origins[0] - delay, origins[-1] - delay - HOUR, freq=settings.grid.step)
    loads = ws.query(workspace, "FROM latest_loads WHERE timestamp BETWEEN ? AND ?", steps[0], steps[-1])
    assert len(loads) == len(steps) * len(settings.entities)
    assert list(loads["load"]) == pytest.approx(list(loads["timestamp"].map(true_load)))
    hours = ws.query(workspace, "SELECT DISTINCT timestamp FROM weather WHERE issued_at IS NULL")["timestamp"]
    assert steps.floor("h").isin(hours).all()
    by_operator = ws.exported(workspace, days[-1], days[-1], challengers=True).query("model == 'operator'")
    is_of_total = settings.outside_forecasts[0].kind == "eia"
    assert set(by_operator["entity"]) >= ({"total"} if is_of_total else set(settings.entities))
