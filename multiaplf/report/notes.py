"""What the page says in words and fixed tables: caveats and data quality."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain import MAIN
from multiaplf.domain.troubles import is_trouble
from multiaplf.engine.flags import MEANING, Flag
from multiaplf.engine.pools.load_findings import quarantined_span
from multiaplf.exports import rounded
from multiaplf.report.packing import dense
from multiaplf.settings import Settings
from multiaplf.store.results.report_data import ReportData

_MOST_ROWS = 20
_MOST_NAMES = 5
_STAMP = "%Y-%m-%d %H:%M %Z"


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[Hashable]
    numeric: list[bool]
    rows: list[list[str]]
    note: str = ""


def table(title: str, frame: pd.DataFrame, note: str = "") -> Table:
    if any(frame.index.names):
        frame = frame.reset_index()
    numeric = [pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes]
    rows = [[_cell(value) for value in row] for row in frame.itertuples(index=False)]
    return Table(title, list(frame.columns), numeric, rows, note)


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, float):
        return rounded(value)
    return f"{value:,}" if pd.api.types.is_integer(value) else str(value)


def span(data: ReportData, settings: Settings) -> str:
    hours = (data.last_step + data.step - data.first_step) / clock.HOUR
    what = "forecast" if data.cycle == MAIN else "update"
    return f"The {hours:g}-hour {what} from {clock.local_text(data.first_step, settings.timezone)}"


def flagged(data: ReportData) -> list[str]:
    """A flagged forecast never stands under "Nothing needs attention"."""
    if any(is_trouble(finding.kind, finding.entities) for finding in data.findings):
        return []  # the table of those takes that line's place
    codes = _flags(data)["Flag"]
    return [f"The latest forecast has flags: {', '.join(codes)}. See Data quality, below."] if len(codes) else []


def left_out(data: ReportData) -> str:
    if not data.left_out:
        return ""
    return (
        f"This page leaves out {data.left_out:,} of the entities, the smallest of those with no flag and no limit at "
        "risk first. They count in the sums and the scorecard, and the exports have them."
    )


def caveats(data: ReportData) -> list[str]:
    """Why the scores may be better than live forecasts will be."""
    own = data.scores[(data.scores["model"] == data.model) & ~data.scores["entity"].isin(data.members)]
    if own.empty:
        return []
    said = []
    if observed := own["observed"].sum():
        many = _share(observed / own["hours"].sum())
        said.append(
            f"In {many} of the hours scored, observed weather stood in for a weather forecast. "
            "Expect larger errors on forecast weather."
        )
    if afterwards := data.origins["kind"].isin(["backfill", "catch-up"]).sum():
        said.append(
            f"{afterwards:,} of these {len(data.origins):,} forecasts were made afterwards, by a backfill or a "
            "catch-up, and not live."
        )
    return said


def _share(share: float) -> str:
    if share == 1:
        return "all"
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def quality_tables(data: ReportData, settings: Settings) -> list[Table]:
    found = {
        "Flags on the latest forecast": _flags(data),
        "Quarantined loads": _quarantined(data, settings),
        "Missing loads": _missing(data, settings),
    }
    return [_first_rows(title, rows) for title, rows in found.items() if len(rows)]


def _first_rows(title: str, rows: pd.DataFrame) -> Table:
    note = f"The first {_MOST_ROWS} of {len(rows):,} rows." if len(rows) > _MOST_ROWS else ""
    return table(title, rows[:_MOST_ROWS], note)


def remedies(data: ReportData, settings: Settings, folder: Path | None) -> dict[str, str]:
    """What each quarantined span means, with the commands for it. A backtest has no workspace to rule in."""
    said = {}
    for span in data.quarantine[:_MOST_ROWS].itertuples():
        finding = quarantined_span(span.entity, span.reason, (span.first_hour, span.last_hour), settings.timezone)
        if folder:
            first = clock.local_text(span.first_hour, settings.timezone)
            said[f"{span.entity}, {span.reason} from {first}"] = finding.told(folder)
        else:
            said[span.reason] = finding.text
    return said


def late(data: ReportData, settings: Settings) -> dict[str, str]:
    """Since when each stale entity has had no usable load, and what that does to its sums."""
    stale = set(data.latest.loc[data.latest["quality"].str.contains("stale"), "entity"]) - set(data.members)
    loads = data.loads[data.loads["entity"].isin(stale) & (data.loads["timestamp"] < data.origin)]
    ends = (loads.groupby("entity")["timestamp"].max() + data.step).to_dict()

    def since(names: list[str]) -> str:
        if all(name in ends for name in names):
            return clock.local_text(min(ends[name] for name in names), settings.timezone)
        return f"before {clock.local_text(data.steps_since, settings.timezone)}"

    said = {
        name: f"It has had no usable load since {since([name])}, so the forecast rests on older ones." for name in stale
    }
    for name, members in data.members.items():
        if lacking := sorted(stale.intersection(members)):
            said[name] = (
                f"It has had no complete load since {since(lacking)}, for lack of {_listed(lacking)}. "
                "So its actual line stops there, and it is scored on the others. The forecast includes every member."
            )
    return said


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def flag_codes(data: ReportData) -> pd.DataFrame:
    """entity and code, for each flag on the latest forecast."""
    pairs = data.latest.loc[data.latest["quality"] != "ok", ["entity", "quality"]].drop_duplicates()
    pairs["code"] = pairs.pop("quality").str.split(";")
    return pairs.explode("code")


def _flags(data: ReportData) -> pd.DataFrame:
    rows = []
    for code, flagged in flag_codes(data).groupby("code"):
        names = sorted(flagged["entity"].unique())
        rows.append((code, MEANING[Flag[code.upper()]], _listed(names)))
    return pd.DataFrame(rows, columns=["Flag", "Meaning", "Where"])


def _quarantined(data: ReportData, settings: Settings) -> pd.DataFrame:
    spans = data.quarantine
    first, last = (
        spans[end].dt.tz_convert(settings.timezone).dt.strftime(_STAMP) for end in ("first_hour", "last_hour")
    )
    columns = {"Entity": spans["entity"], "Reason": spans["reason"], "Hours": spans["hours"]}
    return pd.DataFrame(columns | {"First hour": first, "Last hour": last})


def _missing(data: ReportData, settings: Settings) -> pd.DataFrame:
    """Steps with no reading, up to the last that was due at the origin. Quarantined hours have one."""
    names = pd.Index(data.latest["entity"].unique()).difference(list(data.members))
    stamps = pd.date_range(data.steps_since, data.origin - data.step, freq=data.step)
    read = np.isfinite(dense(data.loads, ["load"], entity=names, timestamp=stamps)[..., 0])
    for span in data.quarantine[data.quarantine["entity"].isin(names)].itertuples():
        read[names.get_loc(span.entity), stamps.slice_indexer(span.first_hour, span.last_hour)] = True
    per_hour = clock.HOUR // data.step
    steps_ago = np.arange(len(stamps), 0, -1)
    delays = np.array([settings.delay(name) for name in names])
    due = steps_ago > per_hour * delays[:, None]

    # An entity that joined during the period has missed nothing before its first reading.
    scored_before = names.isin(data.scores.loc[data.scores["first_origin"] <= stamps[0], "entity"])
    was_there = scored_before | ~read.any(axis=1)
    begun = np.logical_or.accumulate(read, axis=1) | was_there[:, None]

    missing = due & begun & ~read
    last = stamps[::-1][missing[:, ::-1].argmax(axis=1)].tz_convert(settings.timezone)
    rows = pd.DataFrame(
        {"Entity": names, "Hours": missing.sum(axis=1) / per_hour, "Last hour missing": last.strftime(_STAMP)}
    )
    return rows[rows["Hours"] > 0].sort_values("Hours", ascending=False, kind="stable")
