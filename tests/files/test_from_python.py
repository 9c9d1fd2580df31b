"""What `Forecaster` and `backtest` make of the frames and keywords that they are given."""

import pandas as pd
import polars as pl
import pytest
import workspaces as ws

import multiaplf
from multiaplf import Forecaster, InputError

LOADS, WEATHER = ws.data(["A"], days=18)
PAST = LOADS[LOADS.timestamp < ws.origin(16)]


def forecaster(**keywords):
    return Forecaster(timezone=ws.ZONE, **{"model": "seasonal-naive"} | keywords)


def warnings(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelname == "WARNING")


@pytest.mark.parametrize(
    "shape", [pl.from_pandas, lambda rows: pl.from_pandas(rows).lazy(), lambda rows: rows.set_index("timestamp").load]
)
def test_polars_frames_and_a_series_are_taken(shape):
    found = forecaster().learn(shape(PAST), entity_name="A").forecast()
    ws.assert_same_forecasts(found, forecaster().learn(PAST).forecast())


def test_reading_options_are_keywords_and_errors_name_them():
    day = pd.DataFrame({"time": [f"03/04/2024 {hour}:00" for hour in range(24)], "load": 5.0})
    with pytest.raises(InputError, match=r'(?s)pass date_order="day-first".*pass date_order="month-first"'):
        forecaster().learn(day)
    assert forecaster(date_order="day-first").learn(day).forecast().origin.dt.month[0] == 4
    with pytest.raises(InputError, match=r'pass weather_options=\{"date_order": "day-first"\}'):
        forecaster().learn(weather=day.rename(columns={"load": "temperature"}))

    rivals = PAST.rename(columns={"load": "demand"}).assign(net_load=1.0)
    span = {"timezone": ws.ZONE, "model": "seasonal-naive", "start": ws.day(15)}
    with pytest.raises(InputError, match=r'pass load_columns=\["net_load"\]'):
        multiaplf.backtest(rivals, **span)
    assert multiaplf.backtest(rivals, load_columns="net_load", **span).forecasts["mean"].tolist() == [1] * 96


def test_weather_given_with_a_question_wins_over_learned_vintages():
    ahead = WEATHER[WEATHER.timestamp >= ws.origin(16)]
    hot, issue = ahead.assign(temperature=ahead.temperature + 12), {"issued_at": ws.origin(16) - pd.Timedelta("1h")}
    taught = forecaster(model="adaptive").learn(PAST, WEATHER[WEATHER.timestamp < ws.origin(16)])
    wanted = taught.forecast(hot.assign(**issue))
    usual = taught.learn(weather=ahead.assign(**issue)).forecast()
    for given in (hot, hot.drop(columns="entity"), hot.assign(issued_at=ws.origin(15))):
        ws.assert_same_forecasts(taught.forecast(given), wanted)
    assert not usual["mean"].equals(wanted["mean"])


def test_a_temperature_beside_the_loads_is_their_weather():
    together = LOADS.merge(WEATHER, on=["timestamp", "entity"]).assign(load=PAST.load)
    found = forecaster(model="aplf").learn(together).forecast()
    ws.assert_same_forecasts(found, forecaster(model="aplf").learn(PAST, WEATHER).forecast())
    assert set(found.weather) == {"observed"}


def test_a_lone_column_is_a_temperature_only_under_an_entitys_name():
    weather = WEATHER[["timestamp", "temperature"]]
    with pytest.raises(InputError, match='pass temperature_column="occupancy"'):
        forecaster().learn(PAST, weather.rename(columns={"temperature": "occupancy"}))
    taught = forecaster().learn(PAST, weather.rename(columns={"temperature": "A"}))
    assert set(taught.forecast().weather) == {"observed"}


def test_what_is_not_used_is_named_in_a_warning(caplog):
    weather = WEATHER.assign(sky="clear")
    forecaster().learn(pd.concat([PAST, PAST.assign(entity="Empty", load=None)]), weather)
    assert [name for name in ("Empty", "'sky'") if name not in warnings(caplog)] == []


def test_a_row_dated_months_ahead_does_not_strand_the_forecaster(caplog):
    earlier, astray = PAST[PAST.timestamp < ws.origin(14)], PAST.iloc[[0]].assign(timestamp=ws.origin(104))
    taught = forecaster().learn(pd.concat([earlier, astray]))
    assert "comes long after the others" in warnings(caplog)
    assert set(taught.forecast(as_of=ws.origin(14)).origin) == {ws.origin(14)}
    ws.assert_same_forecasts(taught.learn(PAST).forecast(), forecaster().learn(PAST).forecast())
