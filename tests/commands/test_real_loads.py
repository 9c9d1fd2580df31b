"""The paper's figure, and the default model's lead over it, on ISO New England's loads of 2017."""

import pandas as pd
import pytest

import multiaplf


@pytest.fixture(scope="module")
def score(shared):
    year = [
        ("timestamp", ">=", pd.Timestamp("2017-01-01 05:00Z")),
        ("timestamp", "<", pd.Timestamp("2018-01-02 05:00Z")),
    ]
    tables = [
        pd.read_parquet(shared / f"data/isone-2003-2019/{name}.parquet", filters=year) for name in ("loads", "weather")
    ]

    def mean_over_zones(model):
        metrics = multiaplf.backtest(
            *tables, timezone="America/New_York", country="US", end="2017-12-30", model=model
        ).metrics
        return metrics[(metrics.model == model) & (metrics.entity != "total")].mean(numeric_only=True)

    return mean_over_zones


@pytest.mark.slow
def test_the_published_order_reproduces_the_published_error(score):
    assert score("multi-aplf-published").mape == pytest.approx(4.71, abs=0.25)


@pytest.mark.slow
def test_the_default_model_halves_it_with_honest_intervals(score):
    found = score("adaptive")
    assert found.mape <= 2.1
    assert 0.88 <= found.coverage90 <= 0.92
