"""Forecast rows in the shapes that notebooks and other libraries want."""

import re
from typing import Literal, get_args

import pandas as pd

from multiaplf.errors import InputError
from multiaplf.settings.base import suggestion

FrameShape = Literal["long", "wide", "nixtla"]


def laid_out(
    rows: pd.DataFrame, layout: FrameShape, value: str, timezone: str, *, by_origin: bool = False
) -> pd.DataFrame:
    """Rows of several origins are told apart `by_origin`."""
    if layout not in get_args(FrameShape):
        hint = suggestion(str(layout), get_args(FrameShape)) or f" Give one of: {', '.join(get_args(FrameShape))}."
        raise InputError(f"There is no layout '{layout}'.{hint}")
    numbers = list(rows.select_dtypes(float))
    if value not in numbers:
        raise InputError(f"There is no value '{value}'.{suggestion(value, numbers)} Give one of: {', '.join(numbers)}.")
    if layout == "long":
        return rows
    rows = rows.assign(**{name: rows[name].dt.tz_convert(timezone) for name in ("origin", "timestamp")})
    if layout == "nixtla":
        return _nixtla(rows, value, by_origin=by_origin)
    wide = rows.pivot(index=["origin", "timestamp"] if by_origin else "timestamp", columns="entity", values=value)
    return wide[rows["entity"].unique()].rename_axis(columns=None)


def _nixtla(rows: pd.DataFrame, value: str, *, by_origin: bool) -> pd.DataFrame:
    """unique_id, ds, the model's name, and NAME-lo-90 and NAME-hi-90 for each central interval."""
    model = rows["model"].iloc[0]
    columns = {"entity": "unique_id", "timestamp": "ds"}
    if by_origin:
        columns |= {"origin": "cutoff", "load": "y"}
    columns[value] = model
    frame = rows[list(columns)].rename(columns=columns)
    by_percent = {float(name[1:]): name for name in rows if re.fullmatch(r"q[\d.]+", name)}
    for percent, name in by_percent.items():
        if percent != 50 and round(100 - percent, 2) in by_percent:
            side = "lo" if percent < 50 else "hi"
            width = abs(100 - 2 * percent)
            frame[f"{model}-{side}-{width:g}"] = rows[name]
    return frame.sort_values(["unique_id", "cutoff", "ds"] if by_origin else ["unique_id", "ds"], ignore_index=True)
