"""Paths, downloads and frames in, batches out."""

import glob
import hashlib
import io
from pathlib import Path

import pandas as pd

from multiaplf.errors import InputError
from multiaplf.settings.reading import ReadOptions
from multiaplf.sources.base import Batch, Table

VALUES = {"loads": "load", "weather": "temperature", "forecasts": "mean"}


def read_frame(
    frame: pd.DataFrame,
    name: str,
    table: Table,
    *,
    timezone: str,
    options: ReadOptions | None = None,
    strict: bool = True,
) -> Batch:
    rows = frame.rename(columns={"origin": "issued_at"})
    for column in ("timestamp", VALUES[table]):
        if column not in rows:
            raise InputError(f"{name}: there is no column '{column}'. Add it.")
    for column in {"timestamp", "issued_at"} & set(rows):
        stamps = pd.to_datetime(rows[column])
        if stamps.dt.tz is None:
            stamps = stamps.dt.tz_localize((options and options.timezone) or timezone)
        rows[column] = stamps.dt.tz_convert("UTC").dt.as_unit("us")
    if "entity" in rows:
        rows["entity"] = rows["entity"].astype(str)
    rows[VALUES[table]] = rows[VALUES[table]].astype(float)
    return Batch(rows.drop_duplicates().reset_index(drop=True))


def read_bytes(
    content: bytes, name: str, table: Table, *, timezone: str, options: ReadOptions | None = None, strict: bool = True
) -> Batch:
    stream = io.BytesIO(content)
    frame = pd.read_parquet(stream) if content[:4] == b"PAR1" else pd.read_csv(stream, dtype={"entity": str})
    batch = read_frame(frame, name, table, timezone=timezone, options=options, strict=strict)
    batch.fingerprints.append(hashlib.sha256(content).hexdigest())
    return batch


def read_path(
    path: str | Path,
    table: Table,
    *,
    timezone: str,
    options: ReadOptions | None = None,
    strict: bool = True,
    seen: frozenset[str] = frozenset(),
) -> Batch:
    files = sorted(Path(path).iterdir() if Path(path).is_dir() else map(Path, glob.glob(str(path))))
    if not files:
        raise InputError(f"{path}: there is no such file. Check the path.")
    batches = [read_bytes(f.read_bytes(), str(f), table, timezone=timezone, options=options) for f in files]
    rows = pd.concat([batch.rows for batch in batches])
    keys = [key for key in ("timestamp", "entity", "issued_at") if key in rows]
    return Batch(rows.drop_duplicates(keys, keep="last").reset_index(drop=True))
