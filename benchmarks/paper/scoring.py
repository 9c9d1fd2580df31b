"""Scores of forecasts that stand beside their loads, and tables of them."""

import numpy as np
import pandas as pd

from benchmarks.blend import DECILES, losses
from benchmarks.paper.runs import LEVELS
from multiaplf.scorecard.chance import diebold_mariano

MW_IN_GW = 1000
KEYS = ["origin", "timestamp", "entity"]


def singles(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["entity"] != "total"]


def total(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["entity"] == "total"]


def accuracy(rows: pd.DataFrame) -> pd.Series:
    """Each entity's scores, averaged. RMSE is in the load's unit; error and pinball are in % of its mean |load|."""
    rows = singles(rows)
    miss = rows["load"] - rows["mean"]
    hourly = losses(rows).assign(
        mape=100 * miss.abs() / rows["load"].where(rows["load"] > 0),
        rmse=miss**2,
        coverage=100.0 * rows["load"].between(rows["q05"], rows["q95"]),
    )
    by_entity = hourly.groupby(rows["entity"]).mean()
    return by_entity.assign(rmse=np.sqrt(by_entity["rmse"])).mean()


def shares_below(rows: pd.DataFrame) -> pd.Series:
    """The share of loads below each quantile, by its level."""
    return pd.Series({level: (rows["load"] < rows[column]).mean() for column, level in LEVELS.items()})


def probabilistic(rows: pd.DataFrame) -> pd.Series:
    """CRPS, as twice the area under the pinball loss; then pinball loss and calibration error over the deciles."""
    levels, deciles = np.array(list(LEVELS.values())), list(DECILES.values())
    misses = rows[["load"]].to_numpy() - rows[list(LEVELS)].to_numpy()
    pinball = pd.Series(np.maximum(levels * misses, (levels - 1) * misses).mean(axis=0), levels)
    return pd.Series(
        {
            "crps": 2 * np.trapezoid([0, *pinball, 0], [0, *levels, 1]),
            "pinball": pinball[deciles].mean(),
            "calibration": (shares_below(rows) - levels)[deciles].abs().mean(),
        }
    )


def paired(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[pd.Series, pd.Series, float]:
    """Both scores on the other's sample, and the p-value of the difference in daily pinball loss."""
    theirs = singles(theirs).reset_index(drop=True)
    ours = theirs[KEYS].merge(ours, how="left", validate="1:1")
    if ours["mean"].isna().any():
        raise ValueError("The sample has forecasts that we lack.")
    daily = (losses(ours) - losses(theirs))["pinball"].groupby(theirs["origin"]).mean()
    return accuracy(ours), accuracy(theirs), diebold_mariano(daily.to_numpy())


def markdown(title: str, corner: str, rows: dict[str, dict[str, str]]) -> str:
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(rows).fillna("not run")
    lines = [[corner, *table.columns], ["---"] * (1 + table.shape[1]), *table.itertuples()]
    return "\n".join([f"### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), ""])
