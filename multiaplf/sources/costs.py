"""The table of costs by step."""

from pathlib import Path

import pandas as pd

from multiaplf import clock
from multiaplf.domain import ALWAYS
from multiaplf.errors import InputError
from multiaplf.settings import Settings
from multiaplf.settings.read_options import ReadOptions

_SIDES = ("short", "long")


def cost_table(settings: Settings, folder: Path) -> pd.DataFrame | None:
    """`start` and `known` as moments, `short` and `long`; in the order known. None if the settings name no table."""
    if not (settings.costs and settings.costs.path):
        return None
    from multiaplf.sources.files import read_path

    # Like a forecast, a cost has a value for each step and may have a time of issue. It is never summed as energy is.
    options = ReadOptions(**{"load_columns": _SIDES} | settings.costs.reading_options() | {"quantity": "power"})
    path = folder / Path(settings.costs.path).expanduser()
    batch = read_path(path, "forecasts", timezone=settings.timezone, resolution=settings.resolution, options=options)
    rows = batch.rows
    known = clock.microseconds(rows["issued_at"]) if "issued_at" in rows else ALWAYS
    rows = rows.assign(start=clock.microseconds(rows["timestamp"]), known=known)
    table = rows.pivot(index=["known", "start"], columns="entity", values="mean").rename(columns=str.casefold)
    if sorted(table.columns) != sorted(_SIDES):
        raise InputError(f"{path}: its costs are in {', '.join(table.columns)}. Fill in two columns, short and long.")
    return table[list(_SIDES)].dropna().sort_index().reset_index()
