"""An outside forecast's own quantiles are scored as they came."""

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from workspaces import day, origin


@pytest.mark.slow
@pytest.mark.parametrize(("resolution", "entity"), [("1h", "A"), ("15min", "A"), ("1h", "total")])
def test_they_are_issued_and_scored(tmp_path, resolution, entity):
    loads, _ = ws.data()
    loads = loads if resolution == "1h" else ws.finer(loads)
    real = (loads if entity == "total" else loads[loads["entity"] == entity]).groupby("timestamp")["load"].sum()
    theirs = pd.DataFrame({"entity": entity, "forecast": 1.2 * real, "Day-ahead P10": 1.19 * real, "P90": 1.25 * real})
    theirs.loc[theirs.index >= origin(41), "P90"] = np.nan
    theirs.to_csv(tmp_path / "theirs.csv")
    outside = [{"name": "theirs", "path": "theirs.csv", "quantity": "power"}]
    workspace = ws.make(tmp_path, loads, model="seasonal-naive", resolution=resolution, outside_forecasts=outside)
    ws.backfill(workspace, day(39), day(42))
    rows = ws.exported(workspace, challengers=True).query("model == 'theirs' and entity == @entity")
    given, lacking = rows[rows["origin"] < origin(41)], rows[rows["origin"] >= origin(41)]
    ratios = given[["q10", "q50", "q90"]].div(real[given["timestamp"]].to_numpy(), axis=0)
    np.testing.assert_allclose(ratios, np.tile([1.19, 1.2, 1.25], (len(given), 1)), rtol=1e-5)
    assert (lacking["q10"] < lacking["mean"] / 1.1).all()  # from its past errors
    scored = ws.query(workspace, "FROM daily_metrics WHERE model = 'theirs' AND entity = ? ORDER BY origin", entity)
    assert scored["coverage90"].round().tolist() == [0, 0, 1]
