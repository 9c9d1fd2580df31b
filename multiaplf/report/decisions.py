"""The stored findings about single entities and sums, as the rows of one table."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from multiaplf.domain import MAIN
from multiaplf.domain.finding import Command, Finding, Kind
from multiaplf.domain.troubles import TROUBLES, is_trouble
from multiaplf.report.desk import unit_of
from multiaplf.settings import Settings
from multiaplf.store.results.report_data import ReportData

_MISSES = (Kind.OFF_TRACK, Kind.CHANGED, Kind.NEW_LEVEL)


def decisions(data: ReportData, settings: Settings, folder: Path | None) -> list[dict[str, Any]]:
    """The worst first. A limit has a row for each entity and day."""
    found = [finding for finding in data.findings if is_trouble(finding.kind, finding.entities)]
    found.sort(key=lambda finding: (list(TROUBLES).index(finding.kind), -float(finding.evidence.get("chance", 0))))
    rows = []
    for finding in found:
        if finding.kind is Kind.LIMIT:
            alone = (replace(finding, entities=(name,)) for name in finding.entities)
            rows += [_row(each, data, settings, folder) | _of_limit(each, data, settings) for each in alone]
        else:
            rows.append(_row(finding, data, settings, folder))
    return rows


def _row(finding: Finding, data: ReportData, settings: Settings, folder: Path | None) -> dict[str, Any]:
    commands = finding.remedies or _look(finding, data)
    return {
        "kind": finding.kind,
        "names": finding.entities,
        "trouble": TROUBLES[finding.kind],
        **_when(finding, data, settings),
        **dict.fromkeys(("chance", "limit", "unit")),
        "text": finding.text,
        "commands": [(each.label, each.line(folder)) for each in commands] if folder else [],
    }


def _look(finding: Finding, data: ReportData) -> list[Command]:
    """For a trouble that no command mends, the one that tells more."""
    if len(finding.entities) > 1:
        return []
    words = [f"--entity={finding.entities[0]}"]
    if data.cycle != MAIN:
        words += ["--cycle", data.cycle]
    if finding.kind is Kind.LIMIT:
        return [Command("What drives it", ("explain", *words))] if data.is_explained else []
    return [Command("How it missed", ("review", *words))] if finding.kind in _MISSES else []


def _of_limit(finding: Finding, data: ReportData, settings: Settings) -> dict[str, Any]:
    return {
        "trouble": f"May go {finding.evidence['side']} its limit",
        "chance": round(100 * float(finding.evidence["chance"])),
        "limit": finding.evidence["limit"],
        "unit": unit_of(finding.entities[0], data, settings) or None,
        "text": "",
    }


def _when(finding: Finding, data: ReportData, settings: Settings) -> dict[str, str | None]:
    """Without a span of its own, it concerns the whole forecast."""
    span = finding.span or (data.first_step, data.last_step)
    first, last = (pd.Timestamp(step).tz_convert(settings.timezone) for step in span)
    until = f" until {last + data.step:%H:%M}" if finding.kind is Kind.LIMIT else ""
    return {"day": f"{first:%Y-%m-%d}", "hours": f"from {first:%H:%M}{until}"}
