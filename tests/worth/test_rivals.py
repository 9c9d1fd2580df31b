"""The status has the scorecard, and an alert when another forecast keeps winning."""

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from workspaces import day, origin

from multiaplf import Desk
from multiaplf.jobs.folding.runner import Runner
from multiaplf.operations import daily_run
from multiaplf.operations.judging.health import describe, health


@pytest.mark.slow
def test_when_the_weather_worsens_and_the_incumbent_wins_that_is_news_once(tmp_path):
    (loads, weather), random = ws.data(days=80), np.random.default_rng(0)
    incumbent = loads.assign(mean=loads["load"] * random.normal(1, 0.03, len(loads))).drop(columns="load")
    incumbent.assign(issued_at=incumbent["timestamp"] - pd.Timedelta(days=2)).to_parquet(tmp_path / "theirs.parquet")
    daily_miss = random.normal(0, 9, 81)[(weather["timestamp"] - weather["timestamp"].min()).dt.days]
    vendor = weather.assign(
        temperature=weather["temperature"] + daily_miss * (weather["timestamp"] >= origin(60)),
        issued_at=weather["timestamp"] - pd.Timedelta(days=2),
    )
    outside = [{"name": "incumbent", "path": "theirs.parquet"}]
    workspace = ws.make(tmp_path, loads, pd.concat([weather, vendor]), outside_forecasts=outside)
    sent = []

    def run(number):
        daily_run.run(tmp_path, origin(number), Runner(), emit=lambda folder, day, alert: sent.append(alert))
        return health(workspace, origin(number))

    ws.backfill(workspace, day(30), day(59))
    [first, _] = run(60).forecast.scorecard
    expected = Desk(tmp_path).scorecard(start=day(32), end=day(59)).iloc[0]
    assert (first.against, first.days, first.verdict) == ("incumbent", 28, "ours is better")
    assert np.allclose([first.error, first.their_error], expected[["error", "their_error"]].tolist())
    assert [alert for alert in sent if alert.finding == "beaten"] == []

    for number in (76, 77):
        found = run(number)
        text = describe(found, workspace.settings)
        assert "[drift] incumbent keeps winning: in the last 14 days" in text and "trial --set combine=true" in text
        assert "Scorecard:   Against incumbent, on 28 shared day(s)" in text
    assert [alert.finding for alert in sent].count("beaten") == 1
