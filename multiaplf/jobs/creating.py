"""New workspaces."""

import logging
import os
from collections.abc import Collection, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import tomlkit

from multiaplf import clock
from multiaplf.api.arguments import Reader
from multiaplf.engine.portfolio import refuse_if_too_dense
from multiaplf.errors import InputError
from multiaplf.files import write_text
from multiaplf.jobs import pulling
from multiaplf.jobs.workspace import SETTINGS_FILE, WAREHOUSE_FILE, Workspace
from multiaplf.settings import Settings, validated
from multiaplf.settings.read_options import ReadOptions, options_by_table
from multiaplf.sources.base import Table
from multiaplf.sources.layouts import Layouts
from multiaplf.sources.presets import preset

MOST_ENTITIES_WITH_CHALLENGER = 50

_COMMENTS = {
    "format": "of this file; leave as it is",
    "timezone": "of the origin and the calendar",
    "country": "whose public holidays apply",
    "model": "adaptive, multi-aplf, multi-aplf-published, aplf or seasonal-naive",
    "challengers": "scored beside the model; seasonal-naive always is",
    "resolution": '"15min", "30min" or "1h"',
    "origin": "local time at which the forecast is made",
    "origin_hour": "local hour at which the forecast is made",
    "horizon": 'hours ahead, 1 to 168; or whole local days, "next-day" to "next-14-days"',
    "updates": 'local times at which it is refreshed, such as ["15:00", "18:00"]',
    "load_delay": "hours after its end at which a load usually arrives",
    "holidays": "your own days off, such as [2027-11-26]",
}

log = logging.getLogger("multiaplf")


def from_files(
    folder: Path,
    loads: str,
    weather: str | None,
    given: dict[str, Any],
    reading: dict[str, Any],
    weather_reading: dict[str, Any] | None = None,
    outside: Sequence[tuple[str, str]] = (),
) -> tuple[Workspace, str]:
    """A workspace that reads these files, by the layouts that they have now; and the commands to try next."""
    _refuse_existing(folder)
    given = _with_outside(given, folder, outside)
    settings = validated(Settings, given, "flags")
    flags = options_by_table(reading)
    flags["weather"] |= weather_reading or {}
    options = {table: validated(ReadOptions, own, "flags") for table, own in flags.items()}
    reader = Reader(settings)
    layouts: dict[Table, Layouts] = {"loads": Layouts()}
    rows = reader.table(loads, "loads", (), options["loads"], layouts["loads"]).dropna(subset="load")
    if rows.empty:
        raise InputError(f"{loads}: every load is empty. Supply some readings.")
    entities = set(rows["entity"].unique())
    refuse_if_too_dense(settings, len(entities))
    sources = {"loads": [{"path": _as_seen_from(folder, loads), **flags["loads"]}]}
    if weather:
        layouts["weather"] = Layouts()
        reader.table(weather, "weather", entities, options["weather"], layouts["weather"])
        sources["weather"] = [{"path": _as_seen_from(folder, weather), **flags["weather"]}]
    of_outside = _outside_layouts(reader, outside, entities)
    first = clock.local_day(rows["timestamp"].min(), settings.timezone)
    last = settings.main.day_of(rows["timestamp"].max() + settings.grid.step)
    log.info("Read %d loads of %d entities, from %s to %s.", len(rows), len(entities), first, last)
    start = max(first + (last - first) // 10, last - timedelta(days=365))
    advice = (
        f"  multiaplf backfill --start {start} --end {last}\n  multiaplf run --as-of {last}T{settings.main.at:%H:%M}"
    )
    if "horizon" not in given:
        log.info('It forecasts the next 24 hours. For the whole of tomorrow, set horizon = "next-day".')
    workspace = create(folder, given | sources, len(entities))
    for table, inferred in layouts.items():
        pulling.keep_layouts(workspace, table, inferred)
    _keep_outside_layouts(workspace, of_outside)
    return workspace, advice


def from_preset(
    folder: Path, name: str, given: dict[str, Any], outside: Sequence[tuple[str, str]] = ()
) -> tuple[Workspace, str]:
    _refuse_existing(folder)
    grid = preset(name, given.get("resolution"))
    values, entities = _with_outside(grid.settings | given, folder, outside), grid.settings["entities"]
    of_outside = _outside_layouts(Reader(validated(Settings, values, "flags")), outside, entities)
    workspace = create(folder, values, len(entities))
    _keep_outside_layouts(workspace, of_outside)
    log.info(grid.notice)
    return workspace, "  multiaplf run"


def _with_outside(values: dict[str, Any], folder: Path, outside: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """`outside` has a name and a path for each file of outside forecasts."""
    tables = [{"name": name, "path": _as_seen_from(folder, path)} for name, path in outside]
    return values | {"outside_forecasts": [*values.get("outside_forecasts", ()), *tables]} if tables else values


def _outside_layouts(reader: Reader, outside: Sequence[tuple[str, str]], entities: Collection[str]) -> list[Layouts]:
    inferred = [Layouts() for _ in outside]
    for (_, path), layouts in zip(outside, inferred, strict=True):
        reader.table(path, "forecasts", entities, layouts=layouts)
    return inferred


def _keep_outside_layouts(workspace: Workspace, inferred: Sequence[Layouts]) -> None:
    """Those files are the last of the outside forecasts."""
    for place, layouts in enumerate(inferred, start=-len(inferred)):
        pulling.keep_layouts(workspace, "forecasts", layouts, place)


def create(folder: Path, values: dict[str, Any], entity_count: int) -> Workspace:
    _refuse_existing(folder)
    settings = validated(Settings, values, "flags")
    challenged = entity_count <= MOST_ENTITIES_WITH_CHALLENGER and settings.model != "multi-aplf"
    unused = "origin_hour" if settings.origin_time else "origin"
    dumped = settings.model_dump(mode="json", exclude_none=True)
    shown = {key: value for key, value in dumped.items() if key in _COMMENTS and key != unused}
    shown["challengers"] = ["multi-aplf"] if challenged else []
    document = tomlkit.document()
    for key in (key for key in _COMMENTS if key in shown):
        item = tomlkit.item(shown[key])
        item.comment(_COMMENTS[key])
        item.trivia.comment_ws = "  "
        document.add(key, item)
    rest = tomlkit.dumps({key: value for key, value in values.items() if key not in shown})
    write_text(folder / SETTINGS_FILE, f"{tomlkit.dumps(document)}\n{rest}")
    workspace = Workspace(folder)
    workspace.refuse_newer_formats()  # opening the warehouse makes it
    return workspace


def _refuse_existing(folder: Path) -> None:
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder for the workspace.")
    for name in (SETTINGS_FILE, WAREHOUSE_FILE):
        if (folder / name).exists():
            raise InputError(f"{folder / name} already exists. Edit that workspace's settings, or name a new folder.")


def _as_seen_from(folder: Path, given: str) -> str:
    """Relative for files inside the workspace, absolute for others: either way the folder can be moved."""
    path, home = (Path(os.path.abspath(Path(place).expanduser())) for place in (given, folder))  # noqa: PTH100
    return (path.relative_to(home) if path.is_relative_to(home) else path).as_posix()
