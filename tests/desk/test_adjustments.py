"""Events, add-backs and overrides."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
import workspaces as ws

import multiaplf
from multiaplf import Desk, InputError
from multiaplf.jobs.asking import results
from multiaplf.jobs.workspace import Workspace

SETTINGS = {"timezone": ws.ZONE, "country": "US"}
SPREAD = ["mean", "q05", "q50", "q95"]


def midnight(number):
    return pd.Timestamp(ws.day(number), tz=ws.ZONE)


def with_event(loads, first, last=99, add=0, scale=1):
    during = (loads.entity == "A") & loads.timestamp.between(midnight(first), midnight(last + 1), inclusive="left")
    return loads.assign(load=loads.load.mask(during, loads.load * scale + add))


def of(frame, entity):
    return frame[frame.entity == entity].reset_index(drop=True)


def backtest(loads, adjustments=(), **settings):
    weather = ws.data(days=24)[1]
    return multiaplf.backtest(
        loads, weather, start=ws.day(15), end=ws.day(22), adjustments=adjustments, **SETTINGS, **settings
    )


@pytest.fixture(scope="module")
def plain():
    return backtest(ws.data(days=24)[0])


@pytest.fixture(scope="module")
def issued_once(tmp_path_factory):
    workspace = ws.make(tmp_path_factory.mktemp("desk"), *ws.data(days=24))
    ws.run(workspace, ws.day(15))
    return workspace


@pytest.fixture
def workspace(issued_once, tmp_path):
    return Workspace(shutil.copytree(issued_once.folder, tmp_path / "copy"))


@pytest.mark.parametrize(("operation", "amount"), [("add", 1000), ("scale", 0.5)])
def test_an_event_is_forecast_from_its_first_hour_and_never_counted_twice(plain, operation, amount):
    loads = with_event(ws.data(days=24)[0], 17, **{operation: amount})
    result = backtest(loads, [{"entity": "A", "start": ws.day(17), operation: amount}])
    ours, usual = of(result.forecasts, "A"), of(plain.forecasts, "A")
    expected, during = usual[SPREAD].copy(), usual.timestamp >= midnight(17)
    expected[during] = expected[during] + amount if operation == "add" else expected[during] * amount
    np.testing.assert_allclose(ours[SPREAD], expected, rtol=1e-4)
    np.testing.assert_allclose(ours.model_mean, usual["mean"], rtol=1e-4)
    np.testing.assert_allclose(of(result.forecasts, "total").adjustment, ours.adjustment)
    assert set(ours.quality) == {"ok"} and result.quarantined.empty
    scores = result.metrics.set_index(["model", "entity"])
    assert scores.loc["adaptive", "A"].adjustment_skill > 0.8
    assert scores.loc["seasonal-naive", "A"].mape < 15  # the yardstick is told of events too


def test_an_outage_is_not_learned_and_not_taken_for_a_dead_meter(plain):
    loads = with_event(ws.data(days=24)[0], 17, 18, scale=0)
    result = backtest(loads, [{"entity": "A", "start": ws.day(17), "end": ws.day(18), "set": 0}])
    ours, usual = of(result.forecasts, "A"), of(plain.forecasts, "A")
    during = ours.timestamp.between(midnight(17), midnight(19), inclusive="left")
    assert during.sum() == 48 and (ours.loc[during, [*SPREAD, "std"]] == 0).all(axis=None)
    np.testing.assert_allclose(ours["mean"][~during], usual["mean"][~during], rtol=0.08)
    assert set(ours.quality) == {"ok"} and result.quarantined.empty


def test_an_override_changes_only_what_is_published_and_a_bad_one_is_seen(plain):
    edit = {"entity": "total", "start": ws.day(17), "end": ws.day(17), "scale": 1.2, "override": True}
    result = backtest(ws.data(days=24)[0], pd.DataFrame([edit]))
    during = plain.forecasts.timestamp.dt.tz_convert(ws.ZONE).dt.date == ws.day(17)
    np.testing.assert_allclose(
        result.forecasts[SPREAD], plain.forecasts[SPREAD].mul(1 + 0.2 * during, axis=0), rtol=0.01
    )
    ours, usual = (each.metrics.set_index(["model", "entity"]) for each in (result, plain))
    assert ours.loc["seasonal-naive"].mae.tolist() == pytest.approx(usual.loc["seasonal-naive"].mae.tolist())
    total = ours.loc["adaptive", "total"]
    assert total.hours_adjusted == 24 and total.adjustment_skill < -1
    assert total.model_mae == pytest.approx(usual.loc["adaptive", "total"].mae)
    assert "adjustment" not in plain.forecasts and "model_mae" not in plain.metrics


@pytest.mark.parametrize(("amounts", "expected"), [({"add": 90}, None), ({"set": 3000}, 3000)])
def test_a_sums_override_is_shared_among_its_entities(amounts, expected):
    forecaster = multiaplf.Forecaster(**SETTINGS).learn(ws.data(days=4)[0])
    before = forecaster.forecast(layout="wide")
    forecaster.adjust("total", ws.day(0), override=True, **amounts)
    after = forecaster.forecast(layout="wide")
    np.testing.assert_allclose(after.total, expected or before.total + 90)
    np.testing.assert_allclose(after.A / after.total, before.A / before.total)


def test_times_mark_the_start_and_the_stop_at_a_finer_resolution():
    forecaster = multiaplf.Forecaster(resolution="15min", **SETTINGS).learn(ws.finer(ws.data(days=4)[0]))
    forecaster.adjust("A", f"{ws.day(3)}T17:15", f"{ws.day(3)}T18:00", add=-20)
    change = forecaster.forecast(layout="wide", value="adjustment").A
    assert [f"{stamp:%H:%M}" for stamp in change.index[change != 0]] == ["17:15", "17:30", "17:45"]


def test_a_forecaster_keeps_its_adjustments_and_its_bounds(tmp_path):
    forecaster = multiaplf.Forecaster(entities={"A": {"minimum": 0}, "B": {"maximum": 5000}}, **SETTINGS)
    forecaster.learn(ws.data(days=4)[0])
    forecaster.adjust("A", ws.day(3), add=-1e5, override=True, confirm=True)
    second = forecaster.adjust("B", ws.day(3), add=1e5, override=True, confirm=True)
    forecaster.save(tmp_path / "saved.parquet")
    loaded = multiaplf.Forecaster.load(tmp_path / "saved.parquet")
    wide = loaded.forecast(layout="wide")
    assert set(wide.A) == {0} and set(wide.B) == {5000}
    loaded.withdraw(second)
    assert not of(loaded.forecast(), "B").adjustment.any()


@pytest.mark.slow
def test_a_reissue_applies_an_edit_which_lasts_until_it_is_withdrawn(workspace, shell):
    before = ws.exported(workspace)
    edit = ["--entity", "A", "--from", ws.day(15), "--add", "200", "--reason", "=new'; hall", "--author", "desk"]
    assert shell(workspace, "adjust", "add", *edit, "--override") == "1\n"
    after = ws.run(workspace, ws.day(15), reissue=True)
    np.testing.assert_allclose(after[SPREAD], before[SPREAD].add(200 * before.entity.isin(["A", "total"]), axis=0))
    assert "model_mean" in pd.read_csv(workspace.exports_folder / "latest.csv")
    parts = results.explanation(workspace, results.version_of(workspace))
    np.testing.assert_allclose(
        parts[["level", "calendar", "weather", "surprise", "adjustment"]].sum(axis=1), after["mean"]
    )
    paths = pd.concat(ws.joint_forecast(workspace).scenarios(400, 0))
    assert of(paths, "A").load.mean() == pytest.approx(of(after, "A")["mean"].mean(), abs=30)

    assert of(ws.run(workspace, ws.day(16)), "A").adjustment.tolist() == pytest.approx([200] * 24)
    shell(workspace, "adjust", "withdraw", 1, "--reason", "postponed")
    assert not ws.run(workspace, ws.day(16), reissue=True).adjustment.any()
    every_version = ws.exported(workspace, superseded=True)
    assert of(every_version, "A").groupby("run_id").adjustment.mean().tolist() == pytest.approx([0, 200, 200, 0])
    [row] = pd.read_csv(io.StringIO(shell(workspace, "adjust", "list"))).itertuples()
    assert (row.author, row.reason, row.withdrawal_reason) == ("desk", "'=new'; hall", "postponed")
    assert row.hours_scored == 24 and row.mae > row.model_mae


@pytest.mark.slow
def test_a_backfill_sees_each_adjustment_only_while_it_was_known(tmp_path):
    loads, weather = ws.data(days=24)
    workspace, desk = ws.make(tmp_path, loads, weather), Desk(tmp_path)
    event = {"entity": "A", "start": ws.day(16), "add": 50, "as_of": f"{ws.day(17)}T12:00"}
    desk.adjust(**event, reason="before any run")
    desk.adjust("B", ws.day(15), add=70, reason="entered years later")
    ws.backfill(workspace, ws.day(15), ws.day(22))
    ws.assert_same_forecasts(ws.exported(workspace), backtest(loads, [event]).forecasts)

    desk.withdraw(1, as_of=ws.day(21))
    [plan] = ws.backfill(workspace, ws.day(15), ws.day(22))
    assert plan.first == ws.day(21)
    total = of(ws.exported(workspace), "total").groupby("origin").adjustment.mean()
    assert total.tolist() == pytest.approx([0, 0, 0, 50, 50, 50, 0, 0])
    assert ws.joint_forecast(workspace, ws.day(19)).day == ws.day(19)  # made again, from the ledger of its time


@pytest.mark.slow
def test_an_add_back_and_a_relearn_undo_a_demand_response(workspace, tmp_path):
    loads, weather = ws.data(days=24)
    curtailed = ws.make(tmp_path / "curtailed", with_event(loads, 12, 14, add=-100), weather)
    misled, expected = ws.run(curtailed, ws.day(15)), ws.run(workspace, ws.day(16))
    assert (of(ws.exported(workspace, end=ws.day(15)), "A")["mean"] - of(misled, "A")["mean"]).abs().mean() > 5
    Desk(curtailed.folder).adjust("A", ws.day(12), ws.day(14), add=-100, reason="demand response")
    ws.relearn(curtailed, ws.day(12))
    np.testing.assert_allclose(ws.run(curtailed, ws.day(16))[SPREAD], expected[SPREAD], rtol=1e-4)


@pytest.mark.parametrize(
    ("slip", "hint"),
    [
        ({"--entity": "a"}, "Did you mean 'A'"),
        ({"--entity": "total"}, "use --override"),
        ({"--from": "2024-3-1"}, "Did you mean 2024-03-01?"),
        ({"--from": "01/03/2024"}, "2024-01-03 or 2024-03-01"),
        ({"--from": "tomorow"}, "Did you mean 'tomorrow'?"),
        ({"--from": "2024-02-30"}, "Write it as"),
        ({"--from": "2024-03-01T14:20"}, "Did you mean 2024-03-01T14:00"),
        ({"--to": "2024-02-01"}, "is not after --from"),
        ({"--add": "200MW"}, "Did you mean 200?"),
        ({"--add": "2OO"}, "Did you mean 200?"),
        ({"--add": "nan"}, "Write it in digits"),
        ({"--add": "5%"}, "Did you mean --scale 1.05?"),
        ({"--add": None, "--scale": "80"}, "Did you mean 0.8?"),
        ({"--add": None, "--scale": "0"}, "use --set 0"),
        ({"--scale": "2"}, "exactly one of"),
        ({"--reason": " "}, "Say why"),
        ({"--as-of": "2190-01-01"}, "still to come"),
    ],
)
def test_a_slip_is_refused_with_a_remedy_and_nothing_is_stored(issued_once, shell, slip, hint):
    flags = {"--entity": "A", "--from": "2024-03-01", "--add": "200", "--reason": "why"} | slip
    with pytest.raises(InputError) as refusal:
        shell(issued_once, "adjust", "add", *(word for pair in flags.items() if pair[1] for word in pair))
    assert hint in str(refusal.value)
    assert ws.query(issued_once, "FROM ledger").empty


def test_only_a_standing_adjustment_can_be_withdrawn(workspace):
    desk = Desk(workspace.folder)
    desk.withdraw(desk.adjust("A", ws.day(20), set=0, reason="outage"))
    for number, cause in {1: "already withdrawn", 2: "no adjustment 2"}.items():
        with pytest.raises(InputError, match=cause):
            desk.withdraw(number)
    assert len(ws.query(workspace, "FROM ledger")) == 2


@pytest.mark.slow
def test_a_ruling_has_an_author_and_a_reason(workspace, shell):
    shell(
        workspace,
        "quality",
        "reject",
        "--entity",
        "A",
        "--from",
        ws.day(14),
        "--reason",
        "meter swap",
        "--author",
        "desk",
    )
    ws.run(workspace, ws.day(15), reissue=True)
    [row] = pd.read_csv(io.StringIO(shell(workspace, "quality", "rulings"))).itertuples()
    assert (row.entity, row.ruling, row.author, row.reason) == ("A", "rejected", "desk", "meter swap")
