"""Which of a fold's days get their forecast issued."""

from dataclasses import dataclass
from datetime import date

REHEARSALS = 14
"""Origins before the first one issued at which even a costly model forecasts, so that it starts with a record."""


@dataclass(frozen=True)
class IssueSchedule:
    """One day in `every`, from `first` to `last`."""

    first: date
    last: date = date.max
    every: int = 1
    explain_from: date = date.max

    def issues(self, day: date) -> bool:
        return day >= self.first and self.rehearses_or_issues(day)

    def rehearses_or_issues(self, day: date) -> bool:
        turn, offset = divmod((day - self.first).days, self.every)
        return not offset and turn >= -REHEARSALS and day <= self.last

    def explains(self, day: date) -> bool:
        return day >= self.explain_from and self.issues(day)
