"""With costs, each forecast has its bid, and the scores say what it cost."""

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from workspaces import ZONE, day, origin

from multiaplf import Desk, Forecaster, InputError, backtest
from multiaplf.scorecard import described
from multiaplf.settings import load_settings

COSTS = {"short": 60, "long": 20}


def cost(rows, bid="bid", short=60, long=20, hours=1):
    miss = rows["load"] - rows[bid]
    return hours * (short * miss.clip(lower=0) - long * miss.clip(upper=0)).sum()


def by_step(loads):
    """Being short is dear by day, and being long by night."""
    stamps = loads["timestamp"].drop_duplicates()
    is_day = stamps.dt.hour >= 12
    return pd.DataFrame({"timestamp": stamps, "short": np.where(is_day, 90, 10), "long": np.where(is_day, 10, 40)})


@pytest.mark.slow
@pytest.mark.parametrize(("resolution", "per_hour"), [("1h", 1), ("15min", 4)])
def test_the_bid_is_the_quantile_at_the_costs_ratio_and_is_priced_by_energy(resolution, per_hour):
    loads, weather = ws.data()
    loads = ws.finer(loads) if per_hour > 1 else loads
    theirs = loads.assign(mean=0.96 * loads["load"]).drop(columns="load")
    options = {"timezone": ZONE, "resolution": resolution, "quantiles": [0.75], "costs": COSTS}
    result = backtest(loads, weather, outside={"theirs": theirs}, **options)
    rows = result.to_frame().dropna(subset="load").assign(theirs=lambda rows: 0.96 * rows["load"])
    np.testing.assert_allclose(rows["bid"], rows["q75"])
    card = result.scorecard("theirs").set_index("scope")
    for scope, own in rows.groupby(np.where(rows["entity"] == "total", "total", "entities")):
        bid, mean, other = (cost(own, column, hours=1 / per_hour) for column in ("bid", "mean", "theirs"))
        money = card.loc[scope, ["cost", "cost_at_mean", "their_cost", "saved"]]
        assert money.tolist() == pytest.approx([bid, mean, other, other - bid])
    metrics = result.metrics.set_index(["model", "entity"])
    assert metrics.loc[("adaptive", "total"), "cost"] == pytest.approx(card.loc["total", "cost"])
    assert f"which saves {card.loc['entities', 'saved']:,.0f}" in described(result.scorecard(), "adaptive")


def test_without_costs_nothing_speaks_of_them():
    result = backtest(*ws.data(), timezone=ZONE)
    assert not {"bid", "cost", "saved"} & {*result.forecasts, *result.metrics, *result.scorecard()}


@pytest.mark.slow
def test_costs_by_step_are_those_known_at_the_origin(tmp_path):
    loads, weather = ws.data(entities=["A"])
    expected = by_step(loads).assign(issued_at=lambda rows: rows["timestamp"] - pd.Timedelta(days=2))
    settled = expected.assign(short=1, long=99, issued_at=expected["timestamp"] + pd.Timedelta(hours=1))
    pd.concat([expected, settled]).to_csv(tmp_path / "costs.csv", index=False)
    settings = {"timezone": ZONE, "costs": {"path": str(tmp_path / "costs.csv")}}
    result = backtest(loads, weather, **settings)
    rows = result.to_frame().query("entity == 'A'").merge(expected).dropna(subset="load")
    np.testing.assert_allclose(rows["bid"], np.where(rows["short"] == 90, rows["q90"], rows["q20"]))
    assert result.scorecard()["cost"].item() == pytest.approx(cost(rows, short=rows["short"], long=rows["long"]))

    Forecaster(**settings).learn(loads[loads["timestamp"] < origin(40)], weather).save(tmp_path / "saved.parquet")
    asked = Forecaster.load(tmp_path / "saved.parquet").forecast().query("entity == 'A'")
    assert asked["bid"].tolist() == rows.loc[rows["origin"] == origin(40), "bid"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("costs", [COSTS, {"short": 1, "long": 99}, {"path": "costs.csv"}])
def test_forecasts_from_before_the_costs_are_priced_as_if_they_had_had_them(tmp_path, costs):
    loads, weather = ws.data()
    cards = []
    for name, settings in {"before": {}, "with": {"costs": costs}}.items():
        workspace = ws.make(tmp_path / name, loads, weather, **settings)
        by_step(loads).to_csv(workspace.folder / "costs.csv", index=False)
        ws.backfill(workspace, day(36), day(41))
        cards.append(Desk(ws.reconfigure(workspace, costs=costs).folder).scorecard())
    assert cards[0]["saved"].min() > 0
    pd.testing.assert_frame_equal(*cards)
    stored = ws.query(workspace, "SELECT sum(cost) AS cost FROM daily_metrics WHERE model = 'adaptive'")
    assert stored["cost"].item() == pytest.approx(cards[1]["cost"].sum())


@pytest.mark.slow
def test_the_bid_is_delivered_and_arrives_even_without_its_table(tmp_path):
    loads, weather = ws.data()
    delivery = {"path": "out/bid.csv", "layout": "wide", "value": "bid"}
    workspace = ws.make(tmp_path, loads, weather, costs={"path": "costs.csv"}, deliveries=[delivery])
    rows = ws.run(workspace, day(40))
    assert rows["bid"].tolist() == rows["q50"].tolist()
    unreadable, unpriced = ws.query(workspace, "SELECT text FROM findings")["text"]
    assert "costs.csv" in unreadable and "no costs for 24 step(s)" in unpriced

    by_step(loads).to_csv(tmp_path / "costs.csv", index=False)
    total = ws.run(workspace, day(40), reissue=True).query("entity == 'total'")
    np.testing.assert_allclose(total["bid"], np.where(total["timestamp"].dt.hour >= 12, total["q90"], total["q20"]))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/bid.csv")["total"], total["bid"])
    assert len(ws.query(workspace, "FROM findings")) == 2


@pytest.mark.parametrize("costs", [{}, {"short": 60}, {"short": 0, "long": 0}, {"short": -1, "long": 5}])
def test_costs_that_give_no_bid_are_refused(costs):
    with pytest.raises(InputError, match="costs"):
        load_settings(timezone="UTC", costs=costs)
