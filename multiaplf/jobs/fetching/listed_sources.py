"""The sources that the settings list, each under the name by which the warehouse knows it."""

import json
from dataclasses import dataclass
from datetime import timedelta
from hashlib import sha256

from multiaplf.clock import HOURS_PER_DAY
from multiaplf.errors import InputError
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings.read_options import ReadOptions
from multiaplf.settings.schema import Settings
from multiaplf.settings.sources import OpenMeteoSource, OutsideForecast, PythonSource, SqlSource
from multiaplf.sources import registry
from multiaplf.sources.base import ROLES, Table
from multiaplf.store.inputs import layouts

REVISIONS = timedelta(days=7)
"""How far back a daily run asks a web service again."""

SETTLEMENT = timedelta(days=60)
"""And the user's own database or code, for loads: meter data is revised until it is settled."""


@dataclass(frozen=True)
class ListedSource:
    config: registry.Config
    table: Table
    name: str
    sources: tuple[str, ...]  # for loads: the names of all, in order
    settings: Settings
    vendor: str | None

    @property
    def layout_key(self) -> layouts.Key:
        options = self.config.reading_options() if isinstance(self.config, ReadOptions) else {}
        return layouts.Key(ROLES[self.table], self.name, json.dumps([self.settings.timezone, options], sort_keys=True))

    @property
    def revisions(self) -> timedelta:
        days = getattr(self.config, "revision_days", None)
        usual = REVISIONS
        if self.table == "loads":
            days = days or self.settings.revision_days
            if isinstance(self.config, SqlSource | PythonSource):
                usual = SETTLEMENT
        # A load can't be revised before it is out.
        return (timedelta(days=days) if days else usual) + self.delay

    @property
    def delay(self) -> timedelta:
        """The whole days by which its rows may be late."""
        hours = self.settings.longest_delay if self.table == "loads" else 0
        return timedelta(days=hours // HOURS_PER_DAY)


def tables(settings: Settings) -> list[Table]:
    """Those that a daily run pulls, the loads first."""
    return [table for table, role in ROLES.items() if table in ("loads", "weather") or getattr(settings, role)]


def listed(workspace: Workspace, table: Table) -> list[ListedSource]:
    settings = workspace.settings
    if table == "loads" and not settings.loads:
        raise InputError(f"{workspace.folder}: the settings name no source of loads. Add a [[loads]] table.")
    configs = getattr(settings, ROLES[table])
    names = _numbered([_name(config, settings) for config in configs])
    sources = tuple(names) if table == "loads" else ()
    vendors = settings.vendors if table == "weather" else [None] * len(configs)
    return [
        ListedSource(config, table, name, sources, settings, vendor)
        for config, name, vendor in zip(configs, names, vendors, strict=True)
    ]


def _numbered(names: list[str]) -> list[str]:
    """One file may be listed twice, with other options. The second is then "NAME (2)"."""
    numbered = []
    for place, name in enumerate(names):
        before = names[:place].count(name)
        numbered.append(f"{name} ({before + 1})" if before else name)
    return numbered


def _name(config: registry.Config, settings: Settings) -> str:
    """What earlier pulls are looked up by, so it changes with everything that the answer depends on."""
    if isinstance(config, OutsideForecast):
        return config.name
    if isinstance(config, OpenMeteoSource):
        places = sorted((name, str(entity.locations)) for name, entity in settings.entities.items() if entity.locations)
        main = settings.main
        other_times = [cycle.at for cycle in settings.cycles if cycle.at.minute or not cycle.is_main]
        asked = str((places, settings.timezone, main.at.hour, main.hours_ahead, *other_times))
        return f"{registry.describe(config)} #{sha256(asked.encode()).hexdigest()[:8]}"
    return registry.describe(config)
