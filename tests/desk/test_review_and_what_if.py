"""A past day's miss split by cause, and forecasts under other weather."""

import json
from hashlib import sha256

import numpy as np
import pandas as pd
import pytest
import workspaces as ws

import multiaplf
from multiaplf import Desk, InputError

ERROR = 6  # °C by which the weather forecast of day 17 is too warm


def weather_with_forecasts():
    """Observations, and each morning's forecast of the next day."""
    observed = ws.data(days=20)[1]
    local_day = observed.timestamp.dt.tz_convert(ws.ZONE).dt.normalize()
    forecasts = observed.assign(
        issued_at=(local_day - pd.Timedelta(hours=18)).dt.tz_convert("UTC"),
        temperature=observed.temperature + ERROR * (local_day.dt.date == ws.day(17)),
    )
    return pd.concat([observed, forecasts], ignore_index=True)


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    workspace = ws.make(folder, ws.data(days=20)[0], weather_with_forecasts(), horizon="next-day", unit="MW")
    Desk(folder).adjust("A", ws.day(17), ws.day(17), add=-40, override=True, as_of=ws.day(10), reason="a hunch")
    ws.backfill(workspace, ws.day(14), ws.day(15))
    ws.backfill(workspace, ws.day(16), ws.day(17))
    ws.run(workspace, ws.day(18))
    return workspace


def contents(workspace):
    files = (path for path in workspace.folder.rglob("*") if path.is_file())
    return {path: sha256(path.read_bytes()).digest() for path in files}


def test_a_miss_is_split_into_weather_adjustments_and_model(workspace, shell):
    found = json.loads(shell(workspace, "review", "--day", ws.day(17), "--entity", "A", "--json"))
    steps = pd.DataFrame(found["steps"])
    loads = ws.data(days=20)[0].query("entity == 'A'").set_index("timestamp").load
    np.testing.assert_allclose(steps.load, loads[pd.to_datetime(steps.timestamp)])
    np.testing.assert_allclose(steps.weather + steps.adjustments + steps.model, steps.forecast - steps.load, atol=1e-6)
    np.testing.assert_allclose(steps.forecast_temperature - steps.real_temperature, ERROR)
    assert len(steps) == 24 and found["adjustments"] == pytest.approx(-40)
    # In winter, warmth that didn't come makes a forecast too low; and explains most of what the edit doesn't.
    assert found["weather"] < -abs(found["model"])
    how_far, why = found["sentences"]
    assert "too low" in how_far and "6.0 °C colder than forecast" in why and "-40 MW (they raised" in why


def test_a_right_weather_forecast_takes_no_blame(workspace, shell):
    review = Desk(workspace.folder).review(ws.day(15))
    assert review.entity == "total" and not review.steps.weather.any() and not review.steps.adjustments.any()
    assert shell(workspace, "review").splitlines()[-2].startswith(f"On {ws.day(17)} the forecast of total")


@pytest.mark.slow
def test_what_if_gives_what_that_weather_would_have_given_and_stores_nothing(workspace, shell, tmp_path):
    before, desk = contents(workspace), Desk(workspace.folder)
    shell(workspace, "what-if", "--temperature", "-3", "--output", tmp_path / "colder.parquet")
    colder = pd.read_parquet(tmp_path / "colder.parquet")
    assert colder.base_mean.equals(desk.forecast()["mean"]) and colder.change.mean() > 0
    assert not desk.what_if(temperature=0).change.any()

    weather = weather_with_forecasts()
    known = weather[weather.issued_at <= ws.origin(18)]
    file = known.assign(temperature=known.temperature - 3)
    np.testing.assert_allclose(desk.what_if(weather=file.drop(columns="issued_at"))["mean"], colder["mean"])
    loads = ws.data(days=20)[0]
    forecaster = multiaplf.Forecaster(timezone=ws.ZONE, country="US", horizon="next-day")
    forecaster.learn(loads[loads.timestamp < ws.origin(18)], weather)
    np.testing.assert_allclose(forecaster.what_if(temperature=-3)["mean"], colder["mean"])
    np.testing.assert_allclose(forecaster.forecast(file[file.timestamp >= ws.origin(18)])["mean"], colder["mean"])
    assert contents(workspace) == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["review", "--day", "2024-01-05"], "They run from 2024-02-16 to 2024-02-20"),
        (["review", "--day", "2024-02-20"], "No usable load of 'total' has arrived"),
        (["review", "--entity", "totl"], "Did you mean 'total'"),
        (["what-if"], "nothing to suppose"),
        (["what-if", "--temperature", "85"], "a change in °C"),
    ],
)
def test_what_cannot_be_answered_is_refused(workspace, shell, words, cause):
    with pytest.raises(InputError, match=cause):
        shell(workspace, *words)


def test_weather_of_other_days_is_refused(workspace):
    with pytest.raises(InputError, match="none of the forecast's hours"):
        Desk(workspace.folder).what_if(weather=ws.data(days=4)[1])
