"""Each coming day's chance of being among the top peaks of its month or year."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from multiaplf import clock
from multiaplf.domain.adjustment import NEVER, Ledger
from multiaplf.engine.issued.joint_forecast import JointForecast
from multiaplf.engine.issued.local_days import LocalDay, local_days, published_stamps
from multiaplf.engine.issued.tables import quantile_column
from multiaplf.engine.issuing.adjusting import events_of
from multiaplf.errors import InputError
from multiaplf.models.base import Floats, Mask
from multiaplf.models.chances.period_peaks import FEWEST_DAYS, knows_seasons, peak_paths, top_chances
from multiaplf.settings.base import suggestion

HISTORY = timedelta(days=5 * 365 + 30)

_PERIODS = {"month": "M", "year": "Y"}
_MINUTES = 60 * clock.HOURS_PER_DAY
_WHOLE = 0.9  # of a day's steps, or of the times at which recent days peaked
_RECENT_DAYS = 28
_LEVELS = 0.05, 0.5, 0.95

log = logging.getLogger("multiaplf")


@dataclass(frozen=True)
class Contest:
    """To be among the `top` highest daily peaks of a calendar month or year."""

    period: str
    top: int

    def __post_init__(self) -> None:
        if self.period not in _PERIODS:
            hint = suggestion(str(self.period), _PERIODS) or " Give month or year."
            raise InputError(f"There is no period '{self.period}'.{hint}")
        if not isinstance(self.top, int | np.integer) or self.top < 1:
            raise InputError(f"The number of top peaks is {self.top}. Give a whole number from 1, such as 5.")

    @classmethod
    def asked(cls, period: str | None, top: int | None) -> "Contest | None":
        if period is not None:
            return cls(period, 1 if top is None else top)
        if top is not None:
            raise InputError("Top peaks are counted within a period. Give month or year as the period.")
        return None

    def of(self, day: date) -> pd.Period:
        return pd.Period(day, _PERIODS[self.period])


def period_peaks(
    joint: JointForecast, seen: pd.DataFrame, members: Mapping[str, Sequence[str]], ledger: Ledger, contest: Contest
) -> pd.DataFrame:
    """A row for each entity or sum that has `members`, and each local day that the forecast touches.

    `seen` has what the origin knew of each day: entity, day, peak, peak_minute, last_minute and minutes.
    """
    by_name = dict(list(seen.groupby("entity")))
    origin = clock.moment(joint.cycle.origin(joint.day))
    hierarchy = joint.settings.hierarchy
    added = [each for each in ledger if each.stands_at(origin) and each.operation == "add"]
    frames, short, seasonless = [], [], []
    for name in members:
        own = by_name.get(name, seen[:0])
        own = own.set_index(pd.DatetimeIndex(own["day"])).sort_index()
        whole = own["peak"].where(own["minutes"] >= _WHOLE * _MINUTES)
        if whole.count() < FEWEST_DAYS:
            short.append(name)
            continue
        if not knows_seasons(whole.to_numpy()):
            seasonless.append(name)
        events = events_of(added, hierarchy, members[name])
        frames.append(_of_one(joint, name, own.assign(whole=whole), members[name], events, contest))
    if short:
        sentence = f"{_some(short)} has under {FEWEST_DAYS} whole days of loads, too few to rank its peaks."
        if not frames:
            raise InputError(f"{sentence} Supply more history.")
        log.warning(sentence)
    if seasonless:
        log.warning(
            "%s has under a year of loads, so the days to come are taken to be like recent ones.", _some(seasonless)
        )
    return pd.concat(frames, ignore_index=True)


def _some(names: Sequence[str]) -> str:
    first, *others = names
    return f"'{first}', like {len(others):,} more," if others else f"'{first}'"


def _added_all_day(events: Ledger, days: pd.DatetimeIndex, timezone: str) -> Floats:
    """What lasting events add to each day's peak. Those still to come raise the bar beyond the horizon too."""
    added = np.zeros(len(days))
    for event in events:
        first = clock.local_day(clock.stamp(event.start - 1), timezone) + timedelta(days=1)
        end = days[-1] + timedelta(days=1) if event.end == NEVER else clock.local_day(clock.stamp(event.end), timezone)
        added[(days >= pd.Timestamp(first)) & (days < pd.Timestamp(end))] += event.amount
    return added


def _of_one(
    joint: JointForecast, name: str, seen: pd.DataFrame, members: Sequence[str], events: Ledger, contest: Contest
) -> pd.DataFrame:
    days = local_days(joint.cycle, joint.day)
    first = contest.of(days[0].date).start_time
    last = contest.of(days[-1].date).end_time
    seen = seen.reindex(pd.date_range(min(seen.index[0], first), last))
    ranked = seen[first:]
    by_place = {(day.date - first.date()).days: day for day in days}  # among the ranked days
    least, is_whole = _least_peaks(joint, name, seen, ranked, by_place)

    added = _added_all_day(events, seen.index, joint.settings.timezone)
    lately = added[-len(ranked) :]
    # A forecast that starts tomorrow has a view of today too, which in a heat wave is tomorrow's closest rival.
    today = min(by_place) - 1
    if today >= 0 and days[0].date > joint.day:
        to_come = joint.rest_of_today(members).max(axis=1) + lately[today]
        least[:, today] = np.fmax(least[:, today], to_come)
        is_whole[today] = np.isfinite(to_come).all()
    peaks = lately + peak_paths(seen["whole"].to_numpy() - added, least - lately, is_whole, np.random.default_rng(0))

    return pd.DataFrame(
        {
            "origin": joint.cycle.origin(joint.day),
            "day": str(day.date),
            "entity": name,
            **_standing(place, ranked["peak"], peaks, contest),
            "partial_day": not is_whole[place],
        }
        for place, day in by_place.items()
    )


def _least_peaks(
    joint: JointForecast, name: str, seen: pd.DataFrame, ranked: pd.DataFrame, days: Mapping[int, LocalDay]
) -> tuple[Floats, Mask]:
    """Paths (N, ranked days) of the highest load that is seen or forecast, and where that is the whole day's peak."""
    paths = joint.peak_paths[:, joint.names.index(name)]
    least = np.tile(ranked["peak"].fillna(-np.inf).to_numpy(), (len(paths), 1))
    is_whole = ranked["whole"].notna().to_numpy(copy=True)
    local = published_stamps(joint.cycle, joint.day).tz_convert(joint.cycle.grid.timezone)
    minutes = (60 * local.hour + local.minute).to_numpy()
    peak_times = seen.dropna(subset="whole")["peak_minute"].to_numpy()[-_RECENT_DAYS:]
    for place, day in days.items():
        least[:, place] = np.maximum(least[:, place], paths[:, day.steps].max(axis=1))
        is_covered = np.isin(peak_times, minutes[day.steps]) | (peak_times <= ranked["last_minute"].iloc[place])
        is_whole[place] = not day.is_partial or is_covered.mean() >= _WHOLE
    return least, is_whole


def _standing(place: int, seen: pd.Series, peaks: Floats, contest: Contest) -> dict[str, object]:
    """Of one ranked day among those of its period, from the peaks `seen` by date and their paths (N, ranked days)."""
    periods = seen.index.to_period(_PERIODS[contest.period])
    rivals = np.flatnonzero(periods == periods[place])
    so_far = seen.iloc[rivals[rivals < place]].nlargest(contest.top).dropna()
    return {
        "period": str(periods[place]),
        "top_chance": top_chances(peaks[:, rivals], contest.top)[place - rivals[0]],
        "peak_to_beat": so_far.min() if len(so_far) == contest.top else np.nan,
        **{f"peak_{quantile_column(level)}": np.quantile(peaks[:, place], level) for level in _LEVELS},
    }
