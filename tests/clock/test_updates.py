"""Further cycles in a day: each with its own state, inputs, files and scores."""

import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, day, origin

from multiaplf import InputError, backtest
from multiaplf.jobs import daily
from multiaplf.jobs.asking import results
from multiaplf.jobs.folding.runner import Runner
from multiaplf.operations import daily_run
from multiaplf.operations.judging.health import health
from multiaplf.operations.recovering.rollback import rollback


def at(number, time):
    return pd.Timestamp(f"{day(number)} {time}", tz=ZONE).tz_convert("UTC")


@pytest.fixture
def data():
    return ws.data(("A", "B"), days=25)


@pytest.fixture
def workspace(data, tmp_path):
    return ws.make(tmp_path / "desk", *data, horizon="next-day", updates=["15:00", "18:00"])


def issues(workspace):
    rows = ws.query(workspace, "SELECT day, cycle, kind FROM provenance ORDER BY origin, run_id")
    return [((row.day - day(0)).days, row.cycle, row.kind) for row in rows.itertuples()]


@pytest.mark.slow
def test_an_update_equals_a_backtest_at_its_time_and_leaves_the_main_forecast_alone(workspace, data):
    ws.backfill(workspace, day(18), day(19))
    ws.run(workspace, day(20))
    update = ws.run(workspace, day(20), cycle="18:00")
    assert (update.timestamp.min(), update.timestamp.max()) == (at(20, "18:00"), at(21, "23:00"))
    chosen = {"timezone": ZONE, "country": "US", "horizon": "next-day", "start": day(18), "end": day(20)}
    ws.assert_same_forecasts(ws.exported(workspace), backtest(*data, **chosen).forecasts)
    updates = ws.exported(workspace, cycle="18:00")
    ws.assert_same_forecasts(updates[updates.lead > 6], backtest(*data, origin="18:00", **chosen).forecasts)
    assert ws.query(workspace, "SELECT DISTINCT origin FROM latest_forecast").origin.tolist() == [origin(20)]

    every = results.metrics(workspace, None, None, "origin", cycle=None).query("entity == 'A' and model == 'adaptive'")
    assert every.groupby("cycle").hours.max().to_dict() == {"main": 24, "15:00": 33, "18:00": 30}
    stored = ws.query(workspace, "FROM cycle_metrics WHERE entity = 'A' AND model = 'adaptive' ORDER BY origin")
    assert stored.mae.tolist() == pytest.approx(every.sort_values("origin").mae.tolist())
    assert set(ws.query(workspace, "FROM daily_metrics").origin) == {origin(18), origin(19)}
    assert len(ws.joint_forecast(workspace, day(18), "15:00").peaks("total")) == 33


@pytest.mark.slow
def test_a_late_run_catches_up_the_other_cycles_and_exports_the_newest(workspace):
    daily.run(workspace, at(20, "18:20"))
    assert issues(workspace) == [(20, "main", "live"), (20, "15:00", "catch-up"), (20, "18:00", "live")]
    assert not daily.run(workspace, at(21, "10:00")).is_new
    exports = workspace.exports_folder
    assert {file.stem for file in exports.iterdir()} == {f"forecast-{day(20)}", f"forecast-{day(20)}-1800", "latest"}

    daily.run(workspace, at(20, "11:00"), reissue=True)
    assert (exports / f"forecast-{day(20)}-v2.csv").exists()
    assert set(pd.read_csv(exports / "latest.csv").cycle) == {"18:00"}
    daily.run(workspace, at(22, "11:00"))
    assert issues(workspace)[4:] == [
        *((21, name, "catch-up") for name in ("main", "15:00", "18:00")),
        (22, "main", "live"),
    ]
    assert set(pd.read_csv(exports / "latest.csv").cycle) == {"main"}


@pytest.mark.slow
def test_an_update_uses_what_came_after_the_main_run_and_a_replay_of_that_run_does_not(data, tmp_path):
    loads, weather = data
    vintage = weather.assign(issued_at=at(20, "00:00"))
    known = pd.concat([weather, vintage])
    workspace = ws.make(tmp_path, loads[loads.timestamp < at(20, "06:00")], known, updates=["15:00"])
    main = ws.run(workspace, day(20))
    assert set(main.quality) == {"stale"}
    colder = vintage.assign(issued_at=at(20, "14:00"), temperature=vintage.temperature - 15)
    too_late = vintage.assign(issued_at=at(20, "15:01"), temperature=45.0)
    ws.supply(workspace, loads, pd.concat([known, colder[colder.timestamp > origin(20)], too_late]))
    update = ws.run(workspace, day(20), cycle="15:00")
    assert set(update.quality) == {"ok"}
    assert update["mean"].mean() > 1.03 * main[main.lead > 4]["mean"].mean()
    ws.assert_same_forecasts(ws.run(workspace, day(20), reissue=True), main)


@pytest.mark.slow
def test_a_missing_update_is_overdue(workspace):
    daily_run.run(workspace.folder, origin(20), Runner())
    assert health(workspace, at(20, "15:20")).healthy
    assert "15:00 EST has not come" in health(workspace, at(20, "15:40")).alerts[0].message
    outcome = daily_run.run(workspace.folder, at(20, "15:45"), Runner())
    assert f"Issued the 15:00 update of {day(20)}" in outcome.message
    assert health(workspace, at(20, "15:50")).healthy
    assert daily_run.run(workspace.folder, origin(20), Runner()).is_repeat
    assert health(workspace, at(20, "15:50")).forecast.cycle == "15:00"


@pytest.mark.slow
def test_relearn_and_rollback_reach_every_cycle_and_a_dropped_update_frees_its_state(workspace, data):
    def live():
        rows = ws.query(workspace, "SELECT cycle, origin FROM kept_snapshots WHERE is_live")
        return {row.cycle: (row.origin.tz_convert(ZONE).date() - day(0)).days for row in rows.itertuples()}

    for number in (19, 20):
        daily.run(workspace, at(number, "18:00"))
    loads, weather = data
    loads.loc[loads.timestamp.between(origin(15), origin(17)), "load"] *= 1.05
    ws.supply(workspace, loads)
    rollback(workspace)
    assert live() == {"main": 19, "15:00": 19, "18:00": 19}
    ws.relearn(workspace, day(15))
    update = ws.run(workspace, day(21), cycle="18:00")
    chosen = {"timezone": ZONE, "country": "US", "horizon": "next-day", "start": day(21), "end": day(21)}
    ws.assert_same_forecasts(update[update.lead > 6], backtest(loads, weather, origin="18:00", **chosen).forecasts)

    workspace = ws.reconfigure(workspace, updates=[])
    ws.run(workspace, day(22))
    assert live() == {"main": 22}
    assert results.cycle_named(workspace, "15:00") == "15:00"
    with pytest.raises(InputError, match="Give one of: main, 15:00, 18:00"):
        results.cycle_named(workspace, "16:00")


@pytest.mark.slow
def test_the_job_itself_refuses_an_origin_to_come(workspace):
    with pytest.raises(InputError, match="still to come"):
        daily.run(workspace, pd.Timestamp.now("UTC") + pd.Timedelta(days=2))
