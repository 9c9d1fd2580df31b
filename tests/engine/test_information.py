"""Weighted stations, scheduled inputs, named calendars, and holidays that are worked."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, day

from multiaplf import Forecaster, InputError, backtest
from multiaplf.calendar import Calendars
from multiaplf.jobs.asking import results
from multiaplf.models.base import Day
from multiaplf.settings import load_settings

PLACE = {"timezone": ZONE, "country": "US"}


def day_numbers(frame):
    return (frame.timestamp.dt.tz_convert(ZONE).dt.tz_localize(None).dt.normalize() - pd.Timestamp(day(0))).dt.days


def error(result, entity="A"):
    return result.metrics.set_index(["model", "entity"]).mae["adaptive", entity]


def test_stations_are_weighted_and_reweighted_when_one_is_missing():
    loads, weather = ws.data(["A"])
    weather = weather[["timestamp", "temperature"]].drop_duplicates("timestamp")
    coast, inland = weather.assign(entity="coast"), weather.assign(entity="inland", temperature=weather.temperature + 8)
    is_silent = weather.timestamp >= ws.origin(41)
    expected = weather.assign(temperature=weather.temperature + 2 * ~is_silent)
    span = {"start": day(40), "end": day(41), **PLACE}
    entities = {"A": {"weather": {"coast": 3, "inland": 1}}}
    weighted = backtest(loads, pd.concat([coast, inland[~is_silent]]), entities=entities, **span).forecasts
    pd.testing.assert_frame_equal(weighted, backtest(loads, expected, **span).forecasts, rtol=1e-4)


def planned(days):
    """A plant whose output is set anew each day, and its plan."""
    loads, weather = ws.data(["A", "B"], days)
    plant = loads[loads.entity == "A"]
    tonnes = np.random.default_rng(0).uniform(0, 100, days + 1)[day_numbers(plant)]
    loads.loc[plant.index, "load"] += plant.load.mean() * tonnes / 100
    return loads, weather, plant[["timestamp", "entity"]].assign(tonnes=tonnes)


@pytest.mark.slow
def test_a_production_plan_is_learned():
    loads, weather, plan = planned(75)
    span = {"start": day(50), **PLACE}
    informed, blind = backtest(loads, weather, inputs=plan, **span), backtest(loads, weather, **span)
    assert error(informed) < 0.25 * error(blind)
    assert error(informed, "B") < 1.15 * error(blind, "B")


@pytest.mark.slow
def test_a_workspace_explains_its_inputs_and_names_one_that_is_missing(tmp_path):
    loads, weather, plan = planned(45)
    plan[plan.timestamp < ws.origin(41)].to_csv(tmp_path / "plan.csv", index=False)
    workspace = ws.make(tmp_path, loads, weather, inputs=[{"path": "plan.csv"}])
    informed = ws.run(workspace, day(40))
    ws.assert_same_forecasts(
        informed, backtest(loads, weather, inputs=plan, start=day(40), end=day(40), **PLACE).forecasts
    )
    parts = results.explanation(workspace, results.version_of(workspace))
    np.testing.assert_allclose(parts.loc[:, "level":"input_tonnes"].sum(axis=1), parts["mean"])
    assert np.corrcoef(parts.query("entity == 'A'").merge(plan)[["input_tonnes", "tonnes"]].T)[0, 1] > 0.8

    guessed = ws.run(workspace, day(41))
    assert dict(guessed.groupby("entity").quality.first()) == {"A": "no_input", "B": "ok", "total": "no_input"}
    assert guessed.query("entity == 'A'")["std"].mean() > 2 * informed.query("entity == 'A'")["std"].mean()
    assert "'A': The forecast lacks the input 'tonnes'" in results.version_of(workspace).problems[0]


def test_a_plan_is_not_used_before_it_is_issued():
    loads, weather, plan = planned(45)
    plan["issued_at"] = plan.timestamp - pd.Timedelta(days=2)
    revised = plan.assign(issued_at=ws.origin(40) + pd.Timedelta(minutes=1), tonnes=0.0)
    span = {"start": day(40), "end": day(40), **PLACE}
    one, other = (backtest(loads, weather, inputs=rows, **span) for rows in (plan, pd.concat([plan, revised])))
    ws.assert_same_forecasts(one.forecasts, other.forecasts)


@pytest.mark.slow
def test_a_named_calendar_is_learned_by_those_that_follow_it():
    loads, weather = ws.data(["A", "B"], 100)
    terms = [(5, 16), (24, 37), (44, 52), (60, 73), (81, 88), (95, 120)]
    in_term = day_numbers(loads).map(lambda number: any(first <= number <= last for first, last in terms))
    loads.loc[in_term & (loads.entity == "A"), "load"] *= 1.4
    calendars = {"term": {"days": [f"{day(first)}..{day(last)}" for first, last in terms]}}
    settings = {"calendars": calendars, "entities": {"A": {"calendars": ["term"]}}, "horizon": "next-day", **PLACE}
    informed = backtest(loads, weather, start=day(70), **settings)
    assert error(informed) < 0.5 * error(backtest(loads, weather, start=day(70), horizon="next-day", **PLACE))
    forecaster = Forecaster(**settings).learn(loads[loads.timestamp < ws.origin(94)], weather)
    parts = forecaster.explain().groupby("entity")[["calendar_term", "mean"]].mean()
    assert parts.calendar_term["A"] > 0.15 * parts["mean"]["A"]
    assert abs(parts.calendar_term["B"]) < 0.01 * parts["mean"]["B"]


def flags_on(when, **settings):
    settings = load_settings(None, timezone="UTC", **settings)
    hour = (when - date(1970, 1, 1)).days * 24
    return Day(int(Calendars(settings, ["A"], hour, 24).between(np.array([0]), hour, hour + 1).flags.item()))


@pytest.mark.parametrize(
    ("country", "when", "worked"),
    [
        ("US", date(2026, 6, 19), "2026-06-19"),
        ("US", date(2026, 7, 3), "independence day"),  # a day in lieu
        ("DE", date(2026, 5, 14), "Christi Himmelfahrt"),
        ("DE", date(2026, 5, 14), "Ascension Day"),
    ],
)
def test_a_holiday_can_be_taken_away_by_date_or_name(country, when, worked):
    assert Day.HOLIDAY in flags_on(when, country=country)
    assert flags_on(when, country=country, working_days=[worked]) == Day(0)
    assert flags_on(when, country=country, entities={"A": {"working_days": [worked]}}) == Day(0)


def test_a_weekend_that_a_country_works_is_a_working_day():
    assert flags_on(date(2024, 2, 4), country="CN") == Day.WORKED


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"working_days": ["Labour Day"]}, "Did you mean 'Labor Day'"),
        ({"working_days": ["4/7/2027"]}, "is no date"),
        ({"calendars": {"term": {"days": ["2027-03-12..2027-01-12"]}}}, "ends before it starts"),
        ({"calendars": {"term": {"days": ["2027-01-12"]}}, "entities": {"A": {"calendars": ["terms"]}}}, "mean 'term'"),
        ({"entities": {"A": {"weather": {"coast": -1}}}}, "greater than 0"),
    ],
)
def test_mistakes_are_refused_with_their_cause(settings, message):
    with pytest.raises(InputError, match=message):
        Forecaster(**PLACE, **settings)
