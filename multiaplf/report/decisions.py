"""The stored findings about single entities and sums, as the rows of one table."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.troubles import TROUBLES, is_trouble
from multiaplf.report.desk import unit_of
from multiaplf.settings import Settings
from multiaplf.store.report_data import ReportData


def decisions(data: ReportData, settings: Settings, folder: Path | None) -> list[dict[str, Any]]:
    """The worst first. A limit has a row for each entity and day."""
    found = [finding for finding in data.findings if is_trouble(finding.kind, finding.entities)]
    found.sort(key=lambda finding: (list(TROUBLES).index(finding.kind), -float(finding.evidence.get("chance", 0))))
    rows = []
    for finding in found:
        if finding.kind is Kind.LIMIT:
            rows += [_of_limit(replace(finding, entities=(name,)), data, settings) for name in finding.entities]
        else:
            rows.append(_row(finding, data, settings, folder))
    return rows


def _row(finding: Finding, data: ReportData, settings: Settings, folder: Path | None = None) -> dict[str, Any]:
    return {
        "kind": finding.kind,
        "names": finding.entities,
        "trouble": TROUBLES[finding.kind],
        **_when(finding, data, settings),
        **dict.fromkeys(("chance", "limit", "unit")),
        "text": finding.text,
        "commands": [(remedy.label, remedy.line(folder)) for remedy in finding.remedies if folder],
    }


def _of_limit(finding: Finding, data: ReportData, settings: Settings) -> dict[str, Any]:
    return _row(finding, data, settings) | {
        "trouble": f"May go {finding.evidence['side']} its limit",
        "chance": round(100 * float(finding.evidence["chance"])),
        "limit": finding.evidence["limit"],
        "unit": unit_of(finding.entities[0], data, settings) or None,
        "text": "",
    }


def _when(finding: Finding, data: ReportData, settings: Settings) -> dict[str, str | None]:
    if not finding.span:
        return {"day": None, "hours": None}
    first, last = (pd.Timestamp(step).tz_convert(settings.timezone) for step in finding.span)
    until = f" until {last + data.step:%H:%M}" if finding.kind is Kind.LIMIT else ""
    return {"day": f"{first:%Y-%m-%d}", "hours": f"from {first:%H:%M}{until}"}
