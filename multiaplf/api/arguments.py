"""What callers pass in, checked and put in the engine's terms."""

import logging
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from multiaplf import schemas
from multiaplf.engine.inputs import Inputs
from multiaplf.errors import InputError
from multiaplf.settings import Settings
from multiaplf.settings.read_options import ReadOptions
from multiaplf.settings.sources import FileSource
from multiaplf.sources import files
from multiaplf.sources.base import Table

Data: TypeAlias = pd.DataFrame | str | Path
"""A frame, or a file, folder or glob."""

log = logging.getLogger("multiaplf")


def read_table(
    data: Data,
    table: Table,
    settings: Settings,
    options: ReadOptions | None = None,
    entities: Collection[str] = (),
) -> pd.DataFrame:
    """The validated rows; anything malformed is refused."""
    if isinstance(data, pd.DataFrame):
        source = f"the {table} frame"
        batch = files.read_frame(data, source, table, timezone=settings.timezone, resolution=settings.resolution)
    elif isinstance(data, str | Path):
        source = str(data)
        options = options or configured_options(settings, table)
        batch = files.read_path(
            data, table, timezone=settings.timezone, resolution=settings.resolution, options=options
        )
    else:
        raise InputError(f"The {table} are a {type(data).__name__}. Pass a pandas DataFrame or a path.")
    batch = schemas.validate(batch, table, source, settings, strict=True)
    if table != "loads":
        batch = schemas.match_entities(batch, table, source, settings, entities, strict=True)
    for note in batch.notes:
        log.info(note)
    return batch.rows


def configured_options(settings: Settings, table: Table) -> ReadOptions | None:
    """A file given by name is read like the first file that the settings name for that table."""
    sources = {"loads": settings.loads, "weather": settings.weather}.get(table, ())
    return next((source for source in sources if isinstance(source, FileSource)), None)


def read_inputs(
    settings: Settings,
    loads: pd.DataFrame | None,
    weather: Data | None,
    outside: Mapping[str, Data],
    entities: Collection[str] = (),
) -> Inputs:
    """Join weather and outside forecasts to loads that `read_table` has already checked."""
    entities = {*entities, *(() if loads is None else loads["entity"].unique())}
    configured = {forecast.name: forecast for forecast in settings.outside_forecasts}
    return Inputs.from_tables(
        settings,
        loads,
        None if weather is None else read_table(weather, "weather", settings, None, entities),
        {
            name: read_table(data, "forecasts", settings, configured.get(name), entities)
            for name, data in outside.items()
        },
    )
