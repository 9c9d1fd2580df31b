"""An issued forecast under other weather."""

import pandas as pd

from multiaplf.api.arguments import Data, Reader
from multiaplf.engine.issued.joint_forecast import check_entity
from multiaplf.engine.issued.tables import beside_base
from multiaplf.engine.known import supposing
from multiaplf.jobs.asking.replays import Replay
from multiaplf.jobs.workspace import Workspace
from multiaplf.store.inputs import inventory
from multiaplf.store.results.issued import Version


def what_if(
    workspace: Workspace, version: Version, degrees: float | None, weather: Data | None, entity: str | None = None
) -> pd.DataFrame:
    """Its rows, each with its `base_mean` under the weather that it had, and the `change` from that."""
    replay = Replay.of(workspace, version)
    reader = Reader(workspace.settings)
    day = version.day
    with workspace.journal.reading() as connection:
        entities = inventory.entities(connection)
    rows = None
    if weather is not None:
        table = reader.table(weather, "weather", entities)
        rows = reader.inputs(None, table, {}).weather
    supposing.check(rows, degrees, replay.weather(entities), replay.cycle, day)
    other = replay.forecast(lambda inputs: supposing.supposed(inputs, rows, degrees, replay.cycle, day))
    frame = beside_base(other, replay.forecast())
    if entity is None:
        return frame
    check_entity(entity, list(frame["entity"].unique()))
    return frame[frame["entity"] == entity].reset_index(drop=True)
