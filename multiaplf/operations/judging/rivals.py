"""How the published forecast has lately done against the others, and whether one of them keeps winning."""

from datetime import date, timedelta

import pandas as pd

from multiaplf.domain.finding import Command, Finding, Kind
from multiaplf.operations.judging.status import Standing
from multiaplf.scorecard import caveats
from multiaplf.scorecard.card import is_worth_a_runs_time, with_daily_errors
from multiaplf.scorecard.chance import CHANCE, diebold_mariano, overlap
from multiaplf.scorecard.words import headlines, verdict
from multiaplf.settings import Settings
from multiaplf.settings.schema import NAIVE
from multiaplf.store import Connection
from multiaplf.store.results.contests import Sample

DAYS, LATEST_DAYS = 28, 14
MARGIN = 1.1


def recent_card(connection: Connection, settings: Settings, day: date, entity_count: int) -> pd.DataFrame | None:
    """Of the main origins just before `day`."""
    if not is_worth_a_runs_time(settings, entity_count):
        return None
    since, until = (settings.main.origin(day - timedelta(days=back)) for back in (DAYS, 1))
    card = with_daily_errors(connection, settings, Sample(since, until))
    return card[card["against"].isin(settings.models)] if len(card) else None


def standings(card: pd.DataFrame, settings: Settings) -> list[Standing]:
    """The strongest rival first."""
    rows = {row.against: row for row in headlines(card).itertuples()}
    found = []
    for name, own in card.groupby("against", sort=False):
        said = [verdict(rows[name], settings.published_model)] if name in rows else []
        figures = own.iloc[0][["days", "error", "their_error", "verdict"]].dropna().to_dict()
        found.append(Standing(against=name, text=" ".join([*said, *caveats(own, of_issue_times=True)]), **figures))
    return found


def beaten(card: pd.DataFrame, settings: Settings) -> list[Finding]:
    """A finding for each rival that leads clearly, in the latest days or in all."""
    findings = []
    for row in headlines(card).itertuples():
        for days in (LATEST_DAYS, DAYS):
            ours, theirs = row.daily[-days:], row.their_daily[-days:]
            if ours.sum() > MARGIN * theirs.sum() and diebold_mariano(ours - theirs, overlap(settings.main)) < CHANCE:
                doubts = caveats(card[card["against"] == row.against], of_issue_times=True)
                lead = 1 - theirs.sum() / ours.sum()
                findings.append(_finding(row.against, len(ours), lead, doubts, settings))
                break
    return findings


def _finding(rival: str, days: int, lead: float, doubts: list[str], settings: Settings) -> Finding:
    text = (
        f"{rival} keeps winning: in the last {days} days that both have, its error was {lead:.0%} less than that of "
        f"{settings.published_model}. Check our weather and loads."
    )
    remedies = [Command("See where", ("scorecard", f"--against={rival}", "--by", "entity"))]
    if not settings.components and rival != NAIVE:
        remedies.append(Command("Try combining them", ("trial", "--set", "combine=true")))
    evidence: dict[str, float | str] = {"against": rival, "days": days, "lead": float(lead)}
    return Finding(Kind.BEATEN, " ".join([text, *doubts]), evidence=evidence, remedies=tuple(remedies))
