from datetime import date

import pytest
import workspaces as ws
from typer.testing import CliRunner

import multiaplf
from multiaplf.cli import app
from multiaplf.errors import InputError
from multiaplf.settings import load_settings


def limits(**given):
    return load_settings(timezone=ws.ZONE, entities={"A": {"limits": given}}).limits["A"]


def test_a_season_may_span_the_new_year_and_keeps_the_other_side():
    own = limits(
        upper=18, lower=-5, seasons=[{"days": "06-01..08-31", "upper": 15}, {"days": "12-01..02-29", "upper": 21}]
    )
    days = date(2027, 5, 31), date(2027, 6, 1), date(2027, 8, 31), date(2027, 1, 5), date(2027, 3, 1)
    assert [own.on(day).upper for day in days] == [18, 15, 15, 21, 18]
    assert {own.on(day).lower for day in days} == {-5}


@pytest.mark.parametrize(
    ("season", "message"),
    [({"days": "1 June..31 August", "upper": 9}, "06-01..08-31"), ({"days": "06-01..08-31", "upper": -9}, "not below")],
)
def test_a_bad_season_is_refused(season, message):
    with pytest.raises(InputError, match=message):
        limits(lower=0, seasons=[season])


def test_warnings_follow_the_season_and_are_scored(tmp_path):
    loads, weather = ws.data("A", days=30)
    level = float(loads.load.quantile(0.93))
    season = {"days": f"{ws.day(20):%m-%d}..{ws.day(26):%m-%d}", "upper": level}
    settings = {"horizon": "next-day", "entities": {"A": {"limits": {"upper": 10 * level, "seasons": [season]}}}}
    result = multiaplf.backtest(
        loads, weather, timezone=ws.ZONE, country="US", start=ws.day(15), end=ws.day(27), **settings
    )
    rows = result.forecasts.merge(loads)
    days = rows.groupby(rows.timestamp.dt.tz_convert(ws.ZONE).dt.date).agg({"load": "max", "day_chance_above": "max"})
    in_season = (days.index >= ws.day(20)) & (days.index <= ws.day(26))
    warned, passed = days.day_chance_above >= 0.1, (days.load > level) & in_season
    assert warned.any() and passed.any() and not warned[~in_season].any()
    expected = ["A", "above", 13, (warned & passed).sum(), (~warned & passed).sum(), (warned & ~passed).sum()]
    assert result.limit_warnings().values.tolist() == [expected]

    ws.backfill(ws.make(tmp_path, loads, weather, **settings), ws.day(15), ws.day(29))
    printed = (
        CliRunner()
        .invoke(app, ["scorecard", "--limits", "--end", str(ws.day(27)), "--workspace", str(tmp_path)])
        .stdout
    )
    assert printed.splitlines()[1].split() == list(map(str, expected))
