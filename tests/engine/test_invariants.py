"""The five invariants of docs/architecture.md."""

from datetime import date, timedelta

import duckdb
import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, assert_same_forecasts, day, origin

import multiaplf
from multiaplf import synthetic
from multiaplf.errors import NothingToForecastError
from multiaplf.jobs.folding import write_back
from multiaplf.settings.schema import MODELS

HOUR = pd.Timedelta(hours=1)
PLACE = {"timezone": ZONE, "country": "US"}


def known_by(loads, number):
    return loads[loads.timestamp < origin(number)]


def vintages_of(weather):
    """Two forecasts of each hour, issued 20 and 44 hours before it, beside the observation."""
    issued = [
        weather.assign(issued_at=weather.timestamp - hours * HOUR, temperature=weather.temperature + hours / 20)
        for hours in (20, 44)
    ]
    return pd.concat([weather, *issued], ignore_index=True)


class TestOneEngine:
    @pytest.mark.parametrize("model", ["adaptive", "multi-aplf"])
    def test_runs_catch_up_backfill_backtest_and_forecaster_agree(self, tmp_path, model):
        loads, weather = ws.data()
        loads.loc[(loads.entity == "A") & (loads.timestamp == origin(37) - 3 * HOUR), "load"] *= 50
        loads = loads[(loads.entity != "C") | (loads.timestamp > origin(36))]
        expected = multiaplf.backtest(loads, weather, start=day(36), end=day(40), model=model, **PLACE).forecasts

        daily = ws.make(tmp_path / "daily", loads, weather, model=model)
        for number in (36, 37, 40):
            ws.supply(daily, known_by(loads, number))
            ws.run(daily, day(number))
        assert_same_forecasts(ws.exported(daily), expected)
        assert ws.exported(daily).groupby("origin").kind.first().tolist() == [*["live"] * 2, *["catch-up"] * 2, "live"]

        backfilled = ws.make(tmp_path / "backfill", loads, weather, model=model)
        ws.backfill(backfilled, day(36), day(40))
        assert_same_forecasts(ws.exported(backfilled), expected)

        forecaster, taught = multiaplf.Forecaster(model=model, **PLACE).learn(known_by(loads, 35), weather), []
        for number in range(36, 41):
            forecaster.save(tmp_path / "saved.parquet")
            forecaster = multiaplf.Forecaster.load(tmp_path / "saved.parquet")
            taught.append(forecaster.learn(known_by(loads, number).tail(200)).forecast())
        assert_same_forecasts(pd.concat(taught), expected)


class TestPointInTime:
    @pytest.mark.parametrize("model", MODELS)
    def test_garbage_in_all_that_is_not_yet_known_changes_nothing(self, model):
        loads, weather = ws.data(days=25)
        weather = vintages_of(weather.assign(wind=3.0 + weather.temperature / 10))
        settings = {"start": day(20), "end": day(20), "model": model, "horizon": 48, **PLACE}
        settings["entities"] = {"B": {"load_delay": 30}}
        clean = multiaplf.backtest(loads, weather, **settings).forecasts

        loads.loc[loads.timestamp + HOUR * (1 + 30 * (loads.entity == "B")) > origin(20), "load"] = 1e9
        unknown = weather.issued_at.fillna(weather.timestamp + HOUR) > origin(20)
        weather.loc[unknown, ["temperature", "wind"]] = [40.0, 1e9]
        assert_same_forecasts(multiaplf.backtest(loads, weather, **settings).forecasts, clean)
        assert set(clean.weather) == {"forecast", "none"}

    def test_a_revision_keeps_both_versions_and_a_replay_equals_the_issued_forecast(self, tmp_path):
        loads, weather = ws.data()
        workspace = ws.make(tmp_path, known_by(loads, 20), weather)
        issued = ws.run(workspace, day(20))
        hour = (loads.entity == "A") & (loads.timestamp == origin(17))
        loads.loc[hour, "load"] *= 1.05
        ws.supply(workspace, known_by(loads, 21))
        ws.run(workspace, day(21))

        stored = ws.query(workspace, "FROM loads WHERE entity = 'A' AND timestamp = ? ORDER BY pull_id", origin(17))
        assert stored.known_at.tolist() == [origin(17) + HOUR, origin(21)]
        ws.backfill(workspace, day(20), day(20))
        every = ws.exported(workspace, day(20), day(20), superseded=True)
        assert_same_forecasts(every[every.kind == "backfill"], issued)
        assert set(ws.exported(workspace).kind) == {"live"}

    def test_loads_that_a_run_missed_are_known_from_the_run_that_pulled_them(self, tmp_path):
        loads, weather = ws.data()
        stopped = (loads.entity == "B") & (loads.timestamp >= origin(30) - 30 * HOUR)
        workspace = ws.make(tmp_path / "late", known_by(loads[~stopped], 30), weather)
        stale = ws.run(workspace, day(30))
        prompt = multiaplf.backtest(loads, weather, start=day(30), end=day(30), **PLACE).forecasts
        assert stale.groupby("entity").quality.first().to_dict() == {
            "A": "ok",
            "B": "stale",
            "C": "ok",
            "total": "stale",
        }
        assert (stale.q95 - stale.q05)[stale.entity == "B"].mean() > (prompt.q95 - prompt.q05)[
            prompt.entity == "B"
        ].mean()

        ws.supply(workspace, known_by(loads, 31))
        assert set(ws.run(workspace, day(31)).quality) == {"ok"}
        issued = ws.exported(workspace)
        ws.backfill(workspace, day(30), day(31))
        every = ws.exported(workspace, superseded=True)
        assert_same_forecasts(every[every.kind == "backfill"], issued)

    def test_older_history_added_after_a_live_run_can_be_backfilled(self, tmp_path):
        loads, _ = ws.data(days=90)
        workspace = ws.make(tmp_path, loads[loads.timestamp > origin(70)], model="seasonal-naive")
        ws.run(workspace, day(85))
        ws.supply(workspace, loads)
        ws.backfill(workspace, day(20), day(21))
        expected = multiaplf.backtest(loads, start=day(20), end=day(21), model="seasonal-naive", **PLACE).forecasts
        assert_same_forecasts(ws.exported(workspace, day(20), day(21)), expected)
        assert ws.query(workspace, "SELECT origin FROM kept_snapshots WHERE is_live").origin.item() == origin(85)


class TestAllOrNothing:
    def test_a_failure_inside_the_transaction_publishes_nothing_and_the_rerun_is_undisturbed(
        self, tmp_path, monkeypatch
    ):
        loads, weather = ws.data()
        workspace = ws.make(tmp_path, loads, weather)
        ws.run(workspace, day(20))
        tables = ("runs", "snapshots", "pointer_moves", "forecasts", "covariances", "metrics")
        before = [len(ws.query(workspace, f"FROM {table}")) for table in tables]
        with monkeypatch.context() as patch:
            patch.setattr(write_back.runs, "add_forecasts", lambda *_: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                ws.run(workspace, day(21))
        assert [len(ws.query(workspace, f"FROM {table}")) for table in tables] == before

        expected = multiaplf.backtest(loads, weather, start=day(21), end=day(21), **PLACE).forecasts
        assert_same_forecasts(ws.run(workspace, day(21)), expected)
        assert len(list(workspace.state_folder.iterdir())) == 2

    @pytest.mark.parametrize("is_committed", [False, True])
    def test_a_write_back_short_of_memory_is_repeated_and_stored_once(self, tmp_path, monkeypatch, is_committed):
        loads, _ = ws.data()
        workspace, record, tries = ws.make(tmp_path, loads, model="seasonal-naive"), write_back._record, []

        def short_of_memory_at_first(*arguments):
            tries.append(arguments)
            if len(tries) > 1 or is_committed:
                record(*arguments)
            if len(tries) == 1:
                raise duckdb.OutOfMemoryException

        monkeypatch.setattr(write_back, "_record", short_of_memory_at_first)
        forecast = ws.run(workspace, day(20))
        assert len(tries) == 2
        assert len(ws.query(workspace, "FROM runs")) == 1
        assert len(ws.query(workspace, "FROM forecasts")) == len(forecast) == 4 * 24

    def test_an_interrupted_backfill_resumes_and_a_finished_one_is_not_repeated(self, tmp_path):
        loads, _ = ws.data(days=140)
        workspace = ws.make(tmp_path, loads, model="seasonal-naive")
        ws.backfill(workspace, day(10), day(138), chunks=1)
        checkpoint = ws.exported(workspace).origin.max().date() + timedelta(days=1)
        assert day(10) < checkpoint < day(138)
        assert ws.backfill(workspace, day(10), day(138))[0].first == checkpoint
        assert ws.backfill(workspace, day(10), day(138)) == []
        expected = multiaplf.backtest(loads, start=day(10), end=day(138), model="seasonal-naive", **PLACE).forecasts
        assert_same_forecasts(ws.exported(workspace, superseded=True), expected)


class TestAForecastAlwaysArrives:
    def test_one_entity_s_trouble_does_not_stop_the_others(self, tmp_path):
        loads, weather = ws.data()
        loads.loc[loads.entity == "A", "load"] = np.nan
        loads.loc[(loads.entity == "B") & (loads.timestamp >= origin(30) - 25 * HOUR), "load"] = 777.0
        workspace = ws.make(tmp_path, loads, weather)
        quality = ws.run(workspace, day(30)).groupby("entity").quality.first()
        assert set(quality.index) == {"B", "C", "total"}
        assert quality["C"] == "ok"
        assert "held" in quality["B"]
        assert ws.query(workspace, "FROM members").members.item().tolist() == ["B", "C"]

    def test_a_run_sets_a_bad_row_aside_where_a_backtest_refuses_it(self, tmp_path):
        loads, _ = ws.data(days=22)
        text = loads.astype({"load": object})
        text.loc[100, "load"] = "twelve"
        workspace = ws.make(tmp_path, loads)
        workspace = ws.reconfigure(workspace, loads="loads.csv")
        text.to_csv(tmp_path / "loads.csv", index=False)
        with pytest.raises(multiaplf.InputError, match=r"loads\.csv.*102.*twelve|loads\.csv.*twelve.*102"):
            multiaplf.backtest(tmp_path / "loads.csv", start=day(20), **PLACE)
        assert set(ws.run(workspace, day(20)).quality) == {"loads_problem"}
        assert len(ws.query(workspace, "FROM latest_loads WHERE load IS NOT NULL")) == len(loads) - 1

    def test_a_vanished_source_gives_a_flagged_forecast_from_what_is_stored(self, tmp_path):
        loads, weather = ws.data()
        workspace = ws.make(tmp_path, known_by(loads, 20), known_by(weather, 21))
        ws.run(workspace, day(20))
        for name in ("loads", "weather"):
            (tmp_path / f"{name}.parquet").unlink()
        forecast = ws.run(workspace, day(21))
        assert set(forecast.quality) == {"stale;no_weather;loads_problem;weather_problem"}
        assert np.isfinite(forecast.q95).all()

    def test_a_model_that_fails_is_replaced_by_the_naive_one_and_says_so(self, monkeypatch):
        from multiaplf.models.adaptive import Adaptive

        loads, _ = ws.data(days=22)
        naive = multiaplf.backtest(loads, start=day(20), end=day(20), model="seasonal-naive", **PLACE).forecasts
        monkeypatch.setattr(Adaptive, "learn", lambda *_: 1 / 0)
        forecast = multiaplf.backtest(loads, start=day(20), end=day(20), **PLACE).forecasts
        assert set(forecast.quality) == {"fallback"}
        assert forecast["mean"].tolist() == naive["mean"].tolist()

    def test_loads_that_ended_long_ago_get_the_commands_that_fit(self, tmp_path):
        workspace = ws.make(tmp_path, ws.data(days=20)[0])
        with pytest.raises(NothingToForecastError, match=r"--as-of 2024-02-20T11:00.*backfill --start"):
            ws.run(workspace, day(300))


class TestTimeIsExplicit:
    @pytest.mark.parametrize(
        ("zone", "target", "hours"),
        [
            ("Europe/Amsterdam", date(2022, 10, 30), 25),
            ("America/Chicago", date(2024, 3, 10), 23),
            ("Asia/Kolkata", date(2024, 2, 29), 24),
        ],
    )
    def test_next_day_covers_exactly_tomorrow_s_local_hours(self, zone, target, hours):
        loads, _ = synthetic.generate(["A"], target - timedelta(days=15), target + timedelta(days=1), timezone=zone)
        eve = target - timedelta(days=1)
        result = multiaplf.backtest(loads, timezone=zone, horizon="next-day", start=eve, end=eve)
        rows = result.forecasts.query("entity == 'A'")
        assert rows.timestamp.tolist() == [
            stamp for stamp in loads.timestamp if stamp.tz_convert(zone).date() == target
        ]
        assert len(rows) == hours
        assert set(rows.origin) == {pd.Timestamp(f"{eve} 11:00", tz=zone)}
        assert (rows.timestamp == rows.origin + (rows.lead - 1) * HOUR).all()
        assert set(result.metrics.hours) == {hours}
        assert set(result.metrics.days) == {1}

    def test_kolkata_s_half_hours_survive_the_warehouse(self, tmp_path):
        loads, _ = synthetic.generate(["A"], day(0), day(12), timezone="Asia/Kolkata")
        workspace = ws.make(tmp_path, loads, timezone="Asia/Kolkata", origin_hour=9)
        ws.backfill(workspace, day(10), day(11))
        expected = multiaplf.backtest(
            loads, timezone="Asia/Kolkata", country="US", origin_hour=9, start=day(10), end=day(11)
        )
        assert_same_forecasts(ws.exported(workspace), expected.forecasts)
        assert expected.forecasts.origin[0] == pd.Timestamp("2024-02-11 03:30Z")
