"""What is wrong with an entity's latest loads, in findings. Held loads are a question that only the user can answer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain import Grid, remedies
from multiaplf.domain.finding import Finding, Kind
from multiaplf.models.base import PAST, Floats
from multiaplf.quality import MEANING, Verdict
from multiaplf.quality.verdicts import Codes, is_held

# For each reason: the question, what it means if the loads are real, and what if they are not.
_QUESTIONS = {
    Verdict.DEAD: ("Has it closed, or is the meter dead?", "It has closed", "The meter is dead"),
    Verdict.STUCK: ("Is the load that flat, or is the meter stuck?", "The load is flat", "The meter is stuck"),
    Verdict.UNIT_JUMP: (
        "Has the load changed, or its unit or sign?",
        "The load has changed",
        "The unit or sign has changed, and the source has to be corrected",
    ),
}


def quarantined_span(entity: str, reason: str, span: tuple[pd.Timestamp, pd.Timestamp], timezone: str) -> Finding:
    accept = remedies.ruling("If it is real", entity, span, timezone, accept=True)
    return Finding(Kind.QUARANTINED, MEANING[Verdict[reason.upper()]], span=span, remedies=(accept,))


@dataclass(frozen=True)
class JudgedLoads:
    """One entity's window."""

    entity: str
    loads: Floats  # (PAST,), the doubtful ones included
    verdicts: Codes
    origin: int  # hour number
    grid: Grid

    def late(self, last_reading: int) -> Finding:
        """`last_reading` is the hour number at which its newest one ends."""
        since, until = self._span(last_reading, self.origin - 1)
        text = (
            f"No load has come since {self._local(since)}, so the forecast rests on older ones. Check the source. "
            "The total's forecast still includes it."
        )
        return Finding(Kind.STALE, text, (self.entity,), (since, until))

    def set_aside(self, latest_day: slice) -> Finding:
        hours = latest_day.start + np.flatnonzero(self.verdicts[latest_day])
        reason = Verdict(self.verdicts[hours[-1]])
        lowest = self.loads[hours].min()
        highest = self.loads[hours].max()
        span = self._span(self.origin - PAST + hours[0], self.origin - PAST + hours[-1])
        readings = f"{lowest:,.7g}" if lowest == highest else f"{lowest:,.7g} to {highest:,.7g}"
        text = f"{len(hours)} hour(s) since {self._local(span[0])} were set aside, reading {readings}."
        return Finding(
            Kind.QUARANTINED,
            f"{text} {MEANING[reason]}",
            (self.entity,),
            span,
            {"reason": reason.name.lower(), "hours": len(hours), "lowest": lowest, "highest": highest},
            (remedies.ruling("If they are real", self.entity, span, self.grid.timezone, accept=True),),
        )

    def held(self, began: float, usual: float) -> Finding:
        """Since the hour number `began`, if that is known. Once the user has rejected some hours, it asks no more."""
        is_sound = ~np.isnan(self.loads) & (self.verdicts == Verdict.OK)
        last = np.flatnonzero(is_held(self.verdicts))[-1]
        first = np.flatnonzero(is_sound[:last]).max(initial=-1) + 1
        hours = first + np.flatnonzero(self.verdicts[first : last + 1])
        start = self.origin - PAST
        span = self._span(int(np.fmin(began, start + hours[0])), start + last)
        reason = Verdict(self.verdicts[last])
        level = float(np.median(self.loads[hours]))
        before = "what came" if np.isnan(usual) else f"the {usual:,.4g} or so"
        text = (
            f"It has read about {level:,.6g} since {self._local(span[0])}. "
            f"Those loads are held, and it is still forecast from {before} before that."
        )
        evidence: dict[str, float | str] = {"reason": reason.name.lower(), "level": level}
        if (self.verdicts[hours] == Verdict.REJECTED).any():
            return Finding(Kind.HELD, f"{text} You have ruled that they are wrong.", (self.entity,), span, evidence)
        question, if_real, if_not = _QUESTIONS[reason]
        answers = (
            remedies.ruling(if_real, self.entity, span, self.grid.timezone, accept=True),
            remedies.ruling(if_not, self.entity, span, self.grid.timezone, accept=False),
        )
        return Finding(Kind.HELD, f"{text} {question}", (self.entity,), span, evidence, answers)

    def _span(self, first_hour: int, last_hour: int) -> tuple[pd.Timestamp, pd.Timestamp]:
        first, last = self.grid.hourly.stamps(np.array([first_hour, last_hour]))
        return first, last

    def _local(self, stamp: pd.Timestamp) -> str:
        return clock.local_text(stamp, self.grid.timezone)
