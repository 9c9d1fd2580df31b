"""Held loads as questions, since only the user can know the answer."""

from datetime import datetime
from typing import Any

import pandas as pd

from multiaplf import advice
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations.status import Question
from multiaplf.store import Connection, rulings

MOST_QUESTIONS = 20

# For each reason: the question, what it means if the loads are real, and what if they are not.
_WORDING = {
    "dead": ("Has it closed, or is the meter dead?", "It has closed", "The meter is dead"),
    "stuck": ("Is the load that flat, or is the meter stuck?", "The load is flat", "The meter is stuck"),
    "unit_jump": (
        "Has the load changed, or its unit or sign?",
        "The load has changed",
        "The unit or sign has changed, and the source has to be corrected",
    ),
}


def open_questions(connection: Connection, workspace: Workspace, held: list[str]) -> list[Question]:
    holds = rulings.open_holds(connection, workspace.settings.grid.minutes, held) if held else []
    return [_question(workspace, hold) for hold in holds[:MOST_QUESTIONS]]


def _question(workspace: Workspace, hold: dict[str, Any]) -> Question:
    def local(moment: datetime) -> pd.Timestamp:
        return pd.Timestamp(moment).tz_convert(workspace.settings.timezone)

    def command(ruling: str) -> str:
        zone = workspace.settings.timezone
        return advice.ruling(workspace.folder, ruling, hold["entity"], hold["first"], hold["last"], zone)

    question, if_real, if_not = _WORDING[hold["reason"]]
    return Question(
        entity=hold["entity"],
        text=(
            f"'{hold['entity']}' has read about {hold['level']:,.6g} since {local(hold['first']):%Y-%m-%d %H:%M}, "
            f"and is still forecast from the {hold['usual']:,.6g} or so before that. {question}"
        ),
        answers={if_real: command("accept"), if_not: command("reject")},
    )
