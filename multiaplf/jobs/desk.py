"""A workspace's desk commands, for Python."""

from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from multiaplf.api.adjustments import When
from multiaplf.api.arguments import Data
from multiaplf.api.frame_shapes import FrameShape, laid_out
from multiaplf.domain import MAIN
from multiaplf.jobs.asking import day_review, joint_results, results, scorecards, trials
from multiaplf.jobs.asking.day_review import DayReview
from multiaplf.jobs.asking.what_if import what_if
from multiaplf.jobs.entering import adjustments
from multiaplf.jobs.workspace import Workspace
from multiaplf.scorecard import By
from multiaplf.settings.times import optional_day


class Desk:
    """A workspace's latest main forecast, its ledger and its past days. It holds nothing open between calls."""

    def __init__(self, workspace: str | Path = ".") -> None:
        self._folder = Workspace(workspace).folder

    def __repr__(self) -> str:
        return f"Desk({str(self._folder)!r})"

    @property
    def _workspace(self) -> Workspace:
        """Under the settings as they are now, since a notebook outlives edits to them."""
        return Workspace(self._folder)

    def forecast(self, *, layout: FrameShape = "long", value: str = "mean") -> pd.DataFrame:
        """As it was issued. `layout` and `value` are those of `Forecaster.forecast`."""
        workspace = self._workspace
        [frame] = results.forecasts(workspace, [results.version_of(workspace)])
        return laid_out(frame, layout, value, workspace.settings.timezone)

    def adjust(
        self,
        entity: str,
        start: When,
        end: When | None = None,
        *,
        add: float | None = None,
        scale: float | None = None,
        set: float | None = None,
        reason: str,
        override: bool = False,
        confirm: bool = False,
        author: str | None = None,
        as_of: When | None = None,
    ) -> int:
        """Enter an adjustment, as `multiaplf adjust add` does, and return its id."""
        return adjustments.add(
            self._workspace,
            entity,
            start,
            end,
            {"add": add, "scale": scale, "set": set},
            reason=reason,
            override=override,
            confirm=confirm,
            author=author,
            as_of=as_of,
        )

    def transfer(
        self,
        entity: str,
        start: When,
        end: When | None = None,
        *,
        onto: str,
        share: float,
        reason: str,
        author: str | None = None,
        as_of: When | None = None,
    ) -> int:
        """Move a share of one entity's load onto another, as `multiaplf adjust transfer` does, and return its id."""
        return adjustments.transfer(
            self._workspace, entity, onto, share, start, end, reason=reason, author=author, as_of=as_of
        )

    def withdraw(
        self, id: int, *, reason: str | None = None, author: str | None = None, as_of: When | None = None
    ) -> None:
        adjustments.withdraw(self._workspace, int(id), reason=reason, author=author, as_of=as_of)

    def adjustments(self) -> pd.DataFrame:
        """The ledger, with each adjustment's errors so far."""
        return adjustments.listing(self._workspace)

    def review(self, day: date | str | None = None, entity: str | None = None, *, cycle: str = MAIN) -> DayReview:
        """A past day's miss, split by cause. The result has `steps`, `means` and `sentences`."""
        return day_review.review(self._workspace, optional_day(day, "day"), entity, cycle)

    def scorecard(
        self,
        against: str | None = None,
        by: By | None = None,
        *,
        cycle: str = MAIN,
        start: date | str | None = None,
        end: date | str | None = None,
    ) -> pd.DataFrame:
        """The published forecast against each other one, on the steps that both have; `by` month, entity or lead."""
        return scorecards.of_workspace(self._workspace, against, by, cycle, start, end)

    def vendor_scores(
        self, *, cycle: str = MAIN, start: date | str | None = None, end: date | str | None = None
    ) -> pd.DataFrame:
        """Each weather vendor's errors against what was observed."""
        return scorecards.of_vendors(self._workspace, cycle, start, end)

    def limit_warnings(
        self, *, cycle: str = MAIN, start: date | str | None = None, end: date | str | None = None
    ) -> pd.DataFrame:
        """For each entity and side of its limits: the days forecast, and the hits, misses and false alarms."""
        return scorecards.of_limits(self._workspace, cycle, start, end)

    def trial(self, days: int = 90, by: By | None = None, *, cycle: str = MAIN, **settings: Any) -> pd.DataFrame:
        """The scorecard of the stored history, replayed with those settings changed, against what was issued."""
        return trials.trial(self._workspace, settings, days, by, cycle)

    def what_if(self, *, temperature: float | None = None, weather: Data | None = None) -> pd.DataFrame:
        """The forecast with the horizon so many °C warmer, or under other weather. Nothing is stored."""
        workspace = self._workspace
        return what_if(workspace, results.version_of(workspace), temperature, weather)

    def peaks(self, entity: str | None = None, *, period: str | None = None, top: int | None = None) -> pd.DataFrame:
        """As `multiaplf peaks` gives them."""
        workspace = self._workspace
        return joint_results.peaks(workspace, results.version_of(workspace), entity, period, top)
