"""An issued forecast made again, from what its run saw or with other inputs. Nothing is stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import pandas as pd

from multiaplf.domain import Cycle, Role
from multiaplf.engine.issued.tables import Outputs, forecast_frame
from multiaplf.engine.known.inputs import weather_sites
from multiaplf.engine.portfolio import Portfolio
from multiaplf.errors import InputError
from multiaplf.jobs.folding.job import DryRun, Job
from multiaplf.jobs.folding.plans import Plan
from multiaplf.jobs.folding.pool_job import Supposing
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings import Settings
from multiaplf.store.inputs.as_of import AsOfReader, Cutoff
from multiaplf.store.results import runs
from multiaplf.store.results.issued import Version


@dataclass(frozen=True)
class Replay:
    workspace: Workspace
    version: Version
    settings: Settings  # as they were
    cutoff: Cutoff
    last_entry_id: int

    @classmethod
    def of(cls, workspace: Workspace, version: Version) -> Self:
        with workspace.journal.reading() as connection:
            settings = runs.settings_of(connection, version.run_id)
            cutoff = Cutoff.of_run(connection, version.run_id, version.origin)
            return cls(workspace, version, settings, cutoff, runs.last_entry_id(connection, version.run_id))

    @property
    def cycle(self) -> Cycle:
        return self.settings.cycle(self.version.cycle)

    @property
    def day(self) -> date:
        return self.version.day

    def run(self, supposing: Supposing | None = None) -> tuple[Outputs, Portfolio]:
        day = self.day
        with TemporaryDirectory() as scratch:
            dry_run = DryRun(
                self.settings, self.cutoff, Path(scratch), last_entry_id=self.last_entry_id, supposing=supposing
            )
            job = Job(self.workspace, self.cycle, Plan("relearn", day, day, {day: "live"}), dry_run=dry_run)
            return job.run(), job.portfolio

    def forecast(self, supposing: Supposing | None = None) -> pd.DataFrame:
        outputs, _ = self.run(supposing)
        if not outputs.issues:
            raise InputError(f"The forecast of {self.day} can't be made again. Choose a later one.")
        return forecast_frame(outputs.forecasts(self.settings.published_model), self.settings.quantiles)

    def weather(self, entities: Sequence[str], *, in_hindsight: bool = False) -> pd.DataFrame:
        """The rows about the horizon that its run saw, or all that are stored by now."""
        first = self.cycle.hour(self.day)
        with self.workspace.journal.reading() as connection:
            cutoff = Cutoff.now(connection, None) if in_hindsight else self.cutoff
            reader = AsOfReader(connection, self.settings, range(first, first + self.cycle.hours_ahead), cutoff)
            return reader.variables(Role.WEATHER, weather_sites(self.settings, entities))
