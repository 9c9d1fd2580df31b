"""What callers pass in, checked and put in the engine's terms."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeAlias

import narwhals as nw
import pandas as pd
from narwhals.typing import IntoFrame, IntoSeries

from multiaplf import schemas
from multiaplf.domain.variable import MARK
from multiaplf.engine.known.inputs import Inputs
from multiaplf.errors import InputError, Spelling
from multiaplf.ingest import Prior, Temperatures, admitted
from multiaplf.settings import Settings, validated
from multiaplf.settings.read_options import WEATHER_OPTIONS, ReadOptions, options_by_table
from multiaplf.settings.sources import MOST_VENDORS, FileSource
from multiaplf.settings.spellings import as_flags, as_keywords, as_settings
from multiaplf.sources import files, precedence, registry, renames
from multiaplf.sources.base import VALUE_NAMES, Batch, Request, Span, Table, known_names
from multiaplf.sources.layouts import Layouts

Data: TypeAlias = pd.DataFrame | pd.Series | IntoFrame | IntoSeries | str | Path | list[str]
"""A frame or Series of pandas, Polars or Arrow; or a file, folder or glob; or several, of which a later one wins."""

Weather: TypeAlias = Data | Mapping[str, Data]
"""Or several vendors', by name. Observations may be in any of them."""

_FILE_TIMEZONE = "file_timezone"  # `timezone` is the forecast's
_KEYWORDS = {*ReadOptions.model_fields, _FILE_TIMEZONE, WEATHER_OPTIONS} - {"timezone"}
_ABOUT_TIME = {"timezone", "clock", "date_order", "decimal", "time_column", "entity_column"}

log = logging.getLogger("multiaplf")


def split_keywords(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Into settings and reading options."""
    reading = {key: value for key, value in keywords.items() if key in _KEYWORDS and value is not None}
    return {key: value for key, value in keywords.items() if key not in _KEYWORDS}, reading


@dataclass(frozen=True)
class Reader:
    """Reads and validates tables. Anything malformed is refused."""

    settings: Settings
    keywords: Mapping[str, Any] | None = None  # a Python caller's reading options; None on the command line
    renames: Mapping[str, str] = field(default_factory=dict)  # new names, which are read as the old
    temperatures: Temperatures | None = None  # those given before

    def __post_init__(self) -> None:
        for table in ("loads", "weather"):
            validated(ReadOptions, self._stated(table), "keywords")

    def table(
        self,
        data: Data,
        table: Table,
        entities: Collection[str] = (),
        options: ReadOptions | None = None,
        layouts: Layouts | None = None,
    ) -> pd.DataFrame:
        """Weather, inputs and outside forecasts are tied to the `entities`, which have loads."""
        if isinstance(data, list):
            return _later_winning([self.table(path, table, entities, options) for path in data])
        batch = self._batch(data, table, entities, options, layouts or Layouts())
        for note in batch.notes:
            log.log(logging.WARNING if note in batch.left_out else logging.INFO, note)
        for finding in batch.findings:
            log.warning(finding.text)
        if table == "loads":
            counts = batch.rows.groupby("entity", observed=True)["load"].count()
            renames.refuse_misspelled_parents(counts.index, self.settings)
            if not counts.all():
                log.warning("No data, so no forecast, for: %s", ", ".join(counts.index[counts == 0]))
        return batch.rows

    def pulled(
        self, source: registry.Config, table: Table, entities: Collection[str], span: Span, folder: Path
    ) -> pd.DataFrame:
        """Like `table`, from a source of any kind. Its paths start at `folder`."""
        batch = registry.pull(source, Request(table, *span, self.settings, folder, strict=True))
        if batch.problems:
            raise InputError(batch.problems[0])
        batch = self._checked(batch, table, registry.describe(source), entities)
        for note in batch.notes + batch.warnings:
            log.log(logging.WARNING if note in batch.left_out + batch.warnings else logging.INFO, note)
        return batch.rows

    def with_renames(self, loads: pd.DataFrame) -> Self:
        """A reader that also knows the entities that are renamed in these loads."""
        found = renames.in_rows(loads, self.settings)
        found.renames = {new: self.renames.get(old, old) for new, old in found.renames.items()}
        for finding in renames.findings(found, self.settings):
            log.warning(finding.text)
        return replace(self, renames={**self.renames, **found.renames})

    def inputs(
        self,
        loads: pd.DataFrame | None,
        weather: pd.DataFrame | None,
        outside: Mapping[str, pd.DataFrame],
        scheduled: Sequence[pd.DataFrame] = (),
    ) -> Inputs:
        """From what `table` gave."""

        def renamed(rows: pd.DataFrame | None) -> pd.DataFrame | None:
            return None if rows is None else schemas.renamed(rows, self.renames)

        others = {name: schemas.renamed(rows, self.renames) for name, rows in outside.items()}
        plans = [schemas.renamed(rows, self.renames) for rows in scheduled]
        return Inputs.from_tables(self.settings, renamed(loads), renamed(weather), others, plans)

    def weather(self, weather: Weather | None, loads: Data | None, entities: Collection[str]) -> pd.DataFrame | None:
        """The weather given or, failing that, the column `temperature` of a frame of loads."""
        frame = None if loads is None or isinstance(loads, str | Path | list) else _as_pandas(loads, "loads")
        has_temperature = frame is not None and any(str(name).casefold() == "temperature" for name in frame)
        known = {*entities, *self.renames}
        if weather is not None:
            if has_temperature:
                log.warning("The loads' column 'temperature' is not used, since weather is given too.")
            if isinstance(weather, list) and self.keywords is None and 1 < len(weather) <= MOST_VENDORS:
                weather = {path: path for path in weather}  # as in the workspace that `init` makes of them
            if isinstance(weather, Mapping):
                return _of_vendors({name: self.table(data, "weather", known) for name, data in weather.items()})
            return self.table(weather, "weather", known)
        if not has_temperature:
            return None
        about_time = {key: value for key, value in self._stated("loads").items() if key in _ABOUT_TIME}
        options = validated(ReadOptions, about_time, "keywords")
        rows = self._batch(frame, "weather", known, options, Layouts()).rows
        log.info("The loads' column 'temperature' is read as their weather.")
        return rows[["timestamp", "entity", "issued_at", "temperature"]]  # any other column may give the load away

    def _stated(self, table: str) -> dict[str, Any]:
        given = dict(self.keywords or {})
        if _FILE_TIMEZONE in given:
            given["timezone"] = given.pop(_FILE_TIMEZONE)
        return options_by_table(given).get(table, {})

    def _batch(
        self, data: Data, table: Table, entities: Collection[str], options: ReadOptions | None, layouts: Layouts
    ) -> Batch:
        settings = self.settings
        if isinstance(data, str | Path):
            options = options or configured_options(settings, table)
        chosen = (options.reading_options() if options else {}) | self._stated(table)
        how: files.How = {
            "resolution": settings.resolution,
            "options": validated(ReadOptions, chosen, "keywords"),
            "layouts": layouts,
            "entities": known_names(settings, table, entities),
            "spelling": self._spelling(table),
        }
        if isinstance(data, str | Path):
            source = str(data)
            batch = files.read_path(data, table, timezone=settings.timezone, **how)
        else:
            source = f"the {table} frame"
            batch = files.read_frame(_as_pandas(data, table), source, table, timezone=settings.timezone, **how)
        return self._checked(batch, table, source, entities)

    def _checked(self, batch: Batch, table: Table, source: str, entities: Collection[str]) -> Batch:
        is_stated = "temperature_unit" in self._stated("weather")
        prior = Prior(entities, None if is_stated else self.temperatures, "pass their temperature_unit")
        return admitted(batch, table, source, self.settings, prior, strict=True)

    def _spelling(self, table: Table) -> Spelling:
        """Only the settings have options for outside forecasts and inputs."""
        if table not in ("loads", "weather"):
            return as_settings
        return partial(as_flags if self.keywords is None else as_keywords, for_weather=table == "weather")


def _later_winning(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if len(tables) == 1:
        return tables[0]
    rows = pd.concat(tables).astype({"entity": "category"})
    keys = [key for key in ("timestamp", "entity", "issued_at") if key in rows]
    return precedence.winners(rows, keys).sort_values(keys, ignore_index=True)


def _of_vendors(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table, with a column for each vendor's forecasts of each variable. Of observations, the later table's win."""
    if not 0 < len(tables) <= MOST_VENDORS:
        raise InputError(f"weather: there are {len(tables)} vendors. Name 1 to {MOST_VENDORS}.")
    keys = ["timestamp", "entity", "issued_at"]
    parts = []
    for name, rows in tables.items():
        is_vintage = rows["issued_at"].notna()
        marked = {own: f"{own}{MARK}{name}" for own in rows if own not in keys}
        parts += [rows[~is_vintage], rows[is_vintage].rename(columns=marked)]
    rows = pd.concat(part for part in parts if len(part)).groupby(keys, dropna=False, observed=True).last()
    return rows.reset_index().astype({"entity": "category"})


def _as_pandas(data: Data, table: Table) -> pd.DataFrame:
    if isinstance(data, pd.Series):
        return data.to_frame(VALUE_NAMES[table] if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        return data
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return frame.lazy().collect().to_pandas()
    raise InputError(
        f"The {table} are a {type(data).__name__}, which has no stamps. Pass a DataFrame of pandas, Polars or Arrow, "
        "a pandas Series indexed by time, or a path."
    )


def configured_options(settings: Settings, table: Table) -> ReadOptions | None:
    """A file given by name is read like the first file that the settings name for that table."""
    sources = {"loads": settings.loads, "weather": settings.weather, "inputs": settings.inputs}.get(table, ())
    return next((source for source in sources if isinstance(source, FileSource)), None)
