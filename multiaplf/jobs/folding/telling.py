"""Which of a job's findings are logged, and which are stored with its runs."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from pathlib import Path

from multiaplf import clock
from multiaplf.domain.finding import Finding, Kind, foremost
from multiaplf.domain.remedies import relearn
from multiaplf.engine.issued.origin_forecast import OriginForecast
from multiaplf.engine.pools import membership

_RELEARNED = 35 * clock.DAY  # a window's worth, in which a bad value may have upset a model
_LATE = (Kind.STALE, Kind.SILENT)

log = logging.getLogger("multiaplf")


class Teller:
    def __init__(self, folder: Path, already_logged: Iterable[Finding]) -> None:
        self._folder = folder
        self.findings = list(already_logged)
        """Those to store."""

    def tell(self, *findings: Finding) -> None:
        for finding in findings:
            self.findings.append(finding)
            log.warning(finding.told(self._folder))

    def of_failures(self, failures: list[Finding], first_day: date) -> None:
        """The last stands for all of a chunk's."""
        if failures:
            text = f"{failures[-1]} ({len(failures)} time(s))."
            remedy = relearn("Try", first_day - _RELEARNED)
            self.tell(replace(failures[-1], text=text, remedies=(remedy,)))

    def of_past_day(self, issue: OriginForecast, kind: str) -> None:
        """Who joined or retired on a day that was missed is news with today's forecast."""
        events = [finding for finding in issue.findings if finding.kind in membership.EVENTS]
        if kind == "catch-up":
            self.tell(*events)
        elif kind == "backfill":
            for event in events:
                log.info("%s", event)

    def of_live(self, issue: OriginForecast) -> None:
        # Loads that are held back are not late.
        held = {name for each in self.findings if each.kind is Kind.REWRITTEN for name in each.entities}
        own = [each for each in issue.findings if not (each.kind in _LATE and held.issuperset(each.entities))]
        self.findings += [*own, *issue.plain_findings()]
        for finding in foremost(own):
            log.warning(finding.told(self._folder))
