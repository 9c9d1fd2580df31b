"""Two public feeds become one entity's loads only once their common hours agree: they may measure different things."""

from collections.abc import Sequence

import pandas as pd

from multiaplf.settings import Settings
from multiaplf.sources.base import ALL_TIME
from multiaplf.store import sql
from multiaplf.store.inputs import aliases
from multiaplf.store.sql import Connection

LEAST_HOURS = 24
# High enough to notice rooftop solar, which parts two feeds only by day, and low enough to pass over spikes.
QUANTILE = 0.8


def objections(
    connection: Connection, settings: Settings, rows: pd.DataFrame, source: str, others: Sequence[str], tolerance: float
) -> dict[str, str]:
    """Cause and remedy, for each entity that the source's rows would join for the first time, and must not."""
    aliases.register_stated(connection, settings)
    connection.register("incoming", rows[["timestamp", "entity", "load"]].astype({"entity": "str"}))
    parameters = {"source": source, "others": list(others), "minutes": settings.grid.minutes, "quantile": QUANTILE}
    query = sql.statement("compare_feeds").format(offers=sql.statement("read_offers"))
    compared = sql.records(connection, query, parameters | {"first": ALL_TIME[0], "last": ALL_TIME[1]})
    connection.unregister("incoming")
    found = {}
    least = LEAST_HOURS * settings.grid.per_hour
    for row in compared:
        if row["steps"] < least:
            found[row["entity"]] = (
                f"has under {LEAST_HOURS} hours of load in common with {row['other']}, so they can't be compared. "
                "Backfill some days that both have."
            )
        # Where the other feed is faulty throughout, this one is all the more wanted.
        elif row["sound_steps"] >= least and row["gap"] > tolerance:
            found[row["entity"]] = (
                f"often differs by {row['gap']:.1%} from {row['other']}, so they may measure different things. "
                "Keep one of the two sources, or raise this one's tolerance."
            )
    return found
