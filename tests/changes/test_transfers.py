import numpy as np
import pytest
import workspaces as ws
from typer.testing import CliRunner

import multiaplf
from multiaplf.cli import app
from multiaplf.engine import portfolio
from multiaplf.errors import InputError

SETTINGS = {"timezone": ws.ZONE, "country": "US", "start": ws.day(15), "end": ws.day(22)}
TRANSFER = {"entity": "A", "onto": "B", "share": 0.4, "start": ws.day(17), "end": ws.day(19)}


def during(stamps):
    return np.isin(stamps.tz_convert(ws.ZONE).date, [ws.day(number) for number in (17, 18, 19)])


def transferred(wide, share=0.4):
    moved = share * wide.A * during(wide.index)
    return wide.assign(A=wide.A - moved, B=wide.B + moved)


def wide(rows, column):
    return rows.pivot(index="timestamp", columns="entity", values=column)


def long(table):
    return table.melt(ignore_index=False, value_name="load").reset_index()


@pytest.fixture(scope="module")
def data():
    loads, weather = ws.data(days=24)
    return wide(loads, "load"), weather


def test_a_transfer_is_forecast_from_its_first_hour_and_leaves_no_trace(data):
    loads, weather = data
    plain = multiaplf.backtest(long(loads), weather, **SETTINGS).forecasts
    result = multiaplf.backtest(long(transferred(loads)), weather, adjustments=[TRANSFER], **SETTINGS)
    np.testing.assert_allclose(wide(result.forecasts, "mean"), transferred(wide(plain, "mean")), rtol=1e-4)
    spreads = wide(result.forecasts, "std"), transferred(wide(plain, "std"))
    np.testing.assert_allclose(*(each[["A", "B"]] for each in spreads), rtol=1e-3)
    assert set(result.forecasts.quality) == {"ok"}


def test_it_reaches_the_meters_above_either_side(data):
    loads, weather = data
    entities = {"A": {"parent": "north"}, "B": {"parent": "south"}, "C": {"parent": "south"}}

    def means(table, **more):
        table = table.assign(
            north=1.02 * loads.A + table.A - loads.A, south=1.02 * (loads.B + loads.C) + table.B - loads.B
        )
        forecasts = multiaplf.backtest(long(table), weather, entities=entities, **SETTINGS, **more).forecasts
        return wide(forecasts, "mean")

    plain, told = means(loads), means(transferred(loads), adjustments=[TRANSFER])
    moved = 0.4 * plain.A * during(plain.index)
    np.testing.assert_allclose(told[["north", "south"]], np.c_[plain.north - moved, plain.south + moved], rtol=1e-3)


def test_a_whole_load_may_move_for_some_days(data):
    loads, weather = data
    moved = transferred(loads, share=1)
    result = multiaplf.backtest(long(moved), weather, adjustments=[TRANSFER | {"share": 1}], **SETTINGS)
    means = wide(result.forecasts, "mean")
    assert means.A[during(means.index)].eq(0).all()
    assert (means.B / moved.B - 1).abs().mean() < 0.08


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"share": "40%"}, "Did you mean 0.4"),
        ({"share": 40}, "up to 1"),
        ({"onto": "A"}, "the same load"),
        ({"onto": "b"}, "Did you mean 'B'"),
        ({"onto": "total"}, "is a sum"),
        ({"share": 1, "end": None}, "14 days at most"),
        ({"add": 5}, "no add"),
    ],
)
def test_a_slip_is_refused(data, change, message):
    with pytest.raises(InputError, match=message):
        multiaplf.backtest(long(data[0]), adjustments=[TRANSFER | change], **SETTINGS)


def test_in_a_workspace_it_is_one_entry_and_crosses_pools(data, tmp_path, monkeypatch):
    monkeypatch.setattr(portfolio, "POOL_SIZE", 1)
    loads, weather = data
    workspace = ws.make(tmp_path, long(transferred(loads)), weather)
    words = f"adjust transfer --entity A --onto B --share 0.4 --from {ws.day(17)} --to {ws.day(19)} --as-of {ws.day(0)}"
    done = CliRunner().invoke(app, [*words.split(), "--reason", "Switching", "--workspace", str(tmp_path)])
    assert done.stdout == "1\n"
    forecast = wide(ws.run(workspace, ws.day(18)), "mean")
    plain = multiaplf.backtest(long(loads), weather, **SETTINGS | {"start": ws.day(18), "end": ws.day(18)}).forecasts
    np.testing.assert_allclose(forecast, transferred(wide(plain, "mean")), rtol=1e-4)
    ledger = multiaplf.Desk(tmp_path).adjustments()
    assert ledger[["entity", "action", "amount", "onto"]].values.tolist() == [["A", "transfer", 0.4, "B"]]
