"""The daily job with all that watches it: status, alerts and the report. It needs no Prefect."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Literal

from multiaplf import clock
from multiaplf.domain.cycle import title
from multiaplf.domain.finding import named
from multiaplf.domain.remedies import REISSUE
from multiaplf.jobs import daily, retention
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.sending import delivering
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.disk import minding_space
from multiaplf.operations.judging.health import attention
from multiaplf.operations.judging.status import ForecastStatus
from multiaplf.operations.judging.summary import RunSummary
from multiaplf.operations.watch import Emit, Watch, optional
from multiaplf.settings import Settings

_MOST_ALERTS = 3
_REPORT_SECONDS = 5  # for which it waits, should the warehouse be taken just then

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class Outcome:
    """Of the forecast that stands, even if an earlier run issued it."""

    name: Literal["Completed", "Degraded"]
    issued: str
    troubles: tuple[str, ...]
    is_repeat: bool
    has_limit_at_risk: bool

    @property
    def message(self) -> str:
        return "\n".join([self.issued, *self.troubles])


def run(
    folder: Path,
    as_of: datetime,
    runner: Runner,
    *,
    reissue: bool = False,
    mend: bool = False,
    deliver: bool = True,
    emit: Emit = lambda folder, day, alert: None,
    show: Callable[[Path, RunSummary, Settings], None] = lambda folder, summary, settings: None,
) -> Outcome:
    """Without an offset, `as_of` is local. `emit` is given each alert, and `show` the forecast's summary."""
    with Watch(folder, runner.flow_run_id, emit) as watch, minding_space(folder):
        workspace = Workspace(folder)
        workspace.warehouse.on_busy = watch.warehouse_held
        watch.mind_copy(workspace)
        moment = clock.as_utc(as_of, workspace.settings.timezone)
        _, watch.day = workspace.settings.due(moment)[-1]
        was_behind = workspace.store.is_behind
        published = daily.run(
            workspace,
            moment,
            runner,
            reissue=reissue,
            mend=mend,
            deliver=deliver,
            announce=partial(watch.announce, workspace),
        )
        if watch.summary:
            show(workspace.folder, watch.summary, workspace.settings)
        with optional("delete what is no longer kept"):
            retention.apply(workspace, published.version.day)
        if workspace.store.is_behind:
            watch.tell_report()
        elif watch.has_announced or was_behind:
            _refresh_report(workspace)
    outcome = _outcome(workspace, watch, published.receipts)
    log.info(outcome.message)
    if outcome.is_repeat:
        log.info("`%s` makes a new version.", REISSUE.line(workspace.folder))
    return outcome


def _outcome(workspace: Workspace, watch: Watch, receipts: Sequence[delivering.Receipt]) -> Outcome:
    failed = [receipt.message for receipt in receipts if receipt.error]
    held = [finding.told(workspace.folder) for finding in delivering.held_back(workspace)]
    forecast = watch.forecast
    assert forecast
    is_repeat = not watch.has_announced
    return Outcome(
        "Degraded" if forecast.is_degraded or failed else "Completed",
        _issued(forecast, workspace.folder, is_repeat=is_repeat),
        (*_troubles(forecast, watch.summary), *failed, *held),
        is_repeat=is_repeat,
        has_limit_at_risk=any(alert.kind == "limit" for alert in forecast.alerts),
    )


def _issued(forecast: ForecastStatus, folder: Path, *, is_repeat: bool) -> str:
    version = f", version {forecast.version}," if forecast.version > 1 else ""
    which = title(forecast.cycle, forecast.day) + version
    noun = "entity" if forecast.entities == 1 else "entities"
    contents = f"for {forecast.entities:,} {noun}: {folder / forecast.file}"
    return f"The {which} is already issued, {contents}" if is_repeat else f"Issued the {which} {contents}"


def _troubles(forecast: ForecastStatus, summary: RunSummary | None) -> list[str]:
    """A line on the flags, and one on each of the first alerts."""
    flags = [
        f"{code} for {'all' if len(names) == forecast.entities > 1 else named(names)}"
        for code, names in (summary.flagged if summary else {}).items()
    ]
    lines = [f"Degraded: {'; '.join(flags)}."] if flags else []
    lines += [f"[{alert.kind}] {alert.message}" for alert in forecast.alerts[:_MOST_ALERTS]]
    if len(forecast.alerts) > _MOST_ALERTS:
        lines.append(f"`multiaplf status` has {len(forecast.alerts) - _MOST_ALERTS:,} more.")
    return lines


def _refresh_report(workspace: Workspace) -> None:
    with optional("refresh the report"):
        from multiaplf.jobs.asking import reporting  # only now, so that it can't delay or fail the export

        with workspace.warehouse.patience(_REPORT_SECONDS):
            path = workspace.store.frugally(lambda: reporting.refresh(workspace, attention(workspace)))
        log.info("The report is in %s.", path)
