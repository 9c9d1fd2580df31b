"""New workspaces."""

import logging
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit

from multiaplf import clock
from multiaplf.api.arguments import Reader
from multiaplf.engine.portfolio import refuse_if_too_dense
from multiaplf.errors import Answer, InputError, Question
from multiaplf.files import write_text
from multiaplf.jobs.fetching import pulling
from multiaplf.jobs.workspace import SETTINGS_FILE, Workspace
from multiaplf.settings import Settings, validated
from multiaplf.settings.read_options import ReadOptions, options_by_table
from multiaplf.sources.base import Table
from multiaplf.sources.layouts import Layouts
from multiaplf.sources.presets import preset
from multiaplf.store.databases.journal import JOURNAL_FILE
from multiaplf.store.databases.warehouse import WAREHOUSE_FILE

MOST_ENTITIES_WITH_CHALLENGER = 50

Paths = str | Sequence[str]
Ask = Callable[[Question, Answer | None], Answer]
"""Puts a question to the user, perhaps with the answer that is assumed."""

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


@dataclass
class _File:
    """A source of the new workspace."""

    table: Table
    path: str
    options: dict[str, Any]
    layouts: Layouts = field(default_factory=Layouts)

    def read(self, reader: Reader, entities: Collection[str], ask: Ask | None) -> pd.DataFrame:
        """The user's answers become its options."""
        while True:
            options = validated(ReadOptions, self.options, "flags")
            self.layouts = Layouts()
            try:
                rows = reader.table(self.path, self.table, entities, options, self.layouts)
            except Question as question:
                if not (ask and question.answers):
                    raise
                self.options |= ask(question, None).options
                continue
            if not ask or self._is_confirmed(ask):
                return rows

    def _is_confirmed(self, ask: Ask) -> bool:
        """What is only confirmed stays an assumption, so that it is checked again once the data can tell."""
        assumptions = {ways[0].case: ways for layout in self.layouts.all for ways in layout.assumptions()}
        for assumed, *others in assumptions.values():
            answer = ask(Question(f"{self.path}: it is assumed that {assumed.case}.", [assumed, *others]), assumed)
            if answer is not assumed:
                self.options |= answer.options
                return False
        return True

    def as_setting(self, folder: Path) -> dict[str, Any]:
        return {"path": _as_seen_from(folder, self.path), **self.options}


def from_files(
    folder: Path,
    loads: Paths,
    weather: Paths | None,
    given: dict[str, Any],
    reading: dict[str, Any],
    outside: Sequence[tuple[str, str]] = (),
    ask: Ask | None = None,
) -> tuple[Workspace, str]:
    """A workspace that reads these files, by the layouts that they have now; and the commands to try next.

    `outside` has a name and a path for each file of outside forecasts. Without `ask`, a question is a refusal.
    """
    _refuse_existing(folder)
    settings = _checked(given, outside)
    reader = Reader(settings)
    flags = options_by_table(reading)
    of_loads = _files("loads", loads, flags["loads"])
    of_weather = _files("weather", weather, flags["weather"])
    rows = pd.concat(file.read(reader, (), ask) for file in of_loads).dropna(subset="load")
    if rows.empty:
        raise InputError(f"{of_loads[0].path}: every load is empty. Supply some readings.")
    entities = set(rows["entity"].unique())
    refuse_if_too_dense(settings, len(entities))
    for file in of_weather:
        file.read(reader, entities, ask)

    values = given | {"loads": [file.as_setting(folder) for file in of_loads]}
    if weather:
        values["weather"] = [file.as_setting(folder) for file in of_weather]
    workspace = _with_outside(folder, values, outside, entities, ask)
    _keep_layouts(workspace, of_loads)
    _keep_layouts(workspace, of_weather)

    first = clock.local_day(rows["timestamp"].min(), settings.timezone)
    last = settings.main.day_of(rows["timestamp"].max() + settings.grid.step)
    log.info("Read %d loads of %d entities, from %s to %s.", len(rows), len(entities), first, last)
    if "horizon" not in given:
        log.info('It forecasts the next 24 hours. For the whole of tomorrow, set horizon = "next-day".')
    return workspace, _commands_to_try(settings, first, last)


def _commands_to_try(settings: Settings, first: date, last: date) -> str:
    """The backfill is of a year at most, and leaves a tenth of the loads to learn from first."""
    start = max(first + (last - first) // 10, last - timedelta(days=365))
    return f"  multiaplf backfill --start {start} --end {last}\n  multiaplf run --as-of {last}T{settings.main.at:%H:%M}"


def from_preset(
    folder: Path, name: str, given: dict[str, Any], outside: Sequence[tuple[str, str]] = (), ask: Ask | None = None
) -> tuple[Workspace, str]:
    _refuse_existing(folder)
    grid = preset(name, given.get("resolution"))
    workspace = _with_outside(folder, grid.settings | given, outside, grid.settings["entities"], ask)
    log.info(grid.notice)
    return workspace, "  multiaplf run"


def _files(table: Table, paths: Paths | None, options: dict[str, Any]) -> list[_File]:
    if isinstance(paths, str):
        paths = [paths]
    return [_File(table, path, dict(options)) for path in paths or ()]


def _checked(values: dict[str, Any], outside: Sequence[tuple[str, str]]) -> Settings:
    tables = [*values.get("outside_forecasts", ()), *({"name": name, "path": path} for name, path in outside)]
    return validated(Settings, values | {"outside_forecasts": tables}, "flags")


def _with_outside(
    folder: Path, values: dict[str, Any], outside: Sequence[tuple[str, str]], entities: Collection[str], ask: Ask | None
) -> Workspace:
    """The workspace, once its files of outside forecasts have been read."""
    reader = Reader(_checked(values, outside))
    files = _files("forecasts", [path for _, path in outside], {})
    for file in files:
        file.read(reader, entities, ask)
    if outside:
        tables = [{"name": name, **file.as_setting(folder)} for (name, _), file in zip(outside, files, strict=True)]
        values = values | {"outside_forecasts": [*values.get("outside_forecasts", ()), *tables]}
    workspace = create(folder, values, len(entities))
    _keep_layouts(workspace, files)
    return workspace


def _keep_layouts(workspace: Workspace, files: Sequence[_File]) -> None:
    """Those files are the last sources of their table."""
    for place, file in enumerate(files, start=-len(files)):
        pulling.keep_layouts(workspace, file.table, file.layouts, place)


def create(folder: Path, values: dict[str, Any], entity_count: int) -> Workspace:
    _refuse_existing(folder)
    write_text(folder / SETTINGS_FILE, _settings_text(values, entity_count))
    workspace = Workspace(folder)
    workspace.refuse_newer_formats()  # this makes the journal and the warehouse
    return workspace


def _settings_text(values: dict[str, Any], entity_count: int) -> str:
    """The usual keys, each with a comment, and then whatever else is given."""
    settings = validated(Settings, values, "flags")
    is_challenged = (
        entity_count <= MOST_ENTITIES_WITH_CHALLENGER
        and settings.model != "multi-aplf"
        and settings.combine is not True  # or it would be a member, which it is not in a backtest
    )
    dumped = settings.model_dump(mode="json", exclude_none=True)
    dumped["challengers"] = ["multi-aplf"] if is_challenged else []
    if "origin" not in values:
        dumped["origin_hour"] = int(dumped.pop("origin")[:2])
    shown = [key for key in _COMMENTS if key in dumped]
    document = tomlkit.document()
    for key in shown:
        item = tomlkit.item(dumped[key])
        item.comment(_COMMENTS[key])
        item.trivia.comment_ws = "  "
        document.add(key, item)
    rest = tomlkit.dumps({key: value for key, value in values.items() if key not in shown})
    return f"{tomlkit.dumps(document)}\n{rest}"


def _refuse_existing(folder: Path) -> None:
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder for the workspace.")
    for name in (SETTINGS_FILE, WAREHOUSE_FILE, JOURNAL_FILE):
        if (folder / name).exists():
            raise InputError(f"{folder / name} already exists. Edit that workspace's settings, or name a new folder.")


def _as_seen_from(folder: Path, given: str) -> str:
    """Relative for files inside the workspace, absolute for others: either way the folder can be moved."""
    path, home = (Path(os.path.abspath(Path(place).expanduser())) for place in (given, folder))  # noqa: PTH100
    return (path.relative_to(home) if path.is_relative_to(home) else path).as_posix()
