"""Recent accuracy, and whether it has drifted from the usual."""

from collections.abc import Collection
from datetime import date, timedelta

import pandas as pd

from multiaplf.domain.finding import Finding, Kind
from multiaplf.operations.judging.status import WIDESPREAD, Accuracy
from multiaplf.settings import Settings
from multiaplf.store import Connection
from multiaplf.store.results.scores import recent_and_usual

RECENT_DAYS, USUAL_DAYS = 14, 90
WORSE = 2.0
LOWEST_COVERAGE, HIGHEST_COVERAGE = 0.7, 0.998
_MAPE_AGREES = 1.5  # the factor within which it must agree with the relative error
_WORTH_SAYING = 0.01
_FEWEST_RECENT_DAYS, _FEWEST_USUAL_DAYS = 10, 28


def recent_scores(connection: Connection, settings: Settings, day: date) -> pd.DataFrame:
    """By entity or sum: the scores of the origins just before `day`, and the `usual_` ones before those."""
    days_back = (RECENT_DAYS + USUAL_DAYS, RECENT_DAYS, 0)
    origins = (settings.main.origin(day - timedelta(days=days)) for days in days_back)
    return recent_and_usual(connection, settings.published_model, *origins)


def relative_error(scores: pd.DataFrame) -> float:
    """The absolute error in % of each entity's mean |load|, averaged over entities."""
    return float(100 * (scores["mae"] / scores["mean_abs_load"].where(scores["mean_abs_load"] > 0)).mean())


def headline_error(mape: float | None, error: float | None) -> str:
    """MAPE, unless loads near zero have made it meaningless."""
    if error is None or pd.isna(error):
        return "no error measured" if mape is None or pd.isna(mape) else f"MAPE {mape:.2f}%"
    if mape is not None and error / _MAPE_AGREES <= mape <= error * _MAPE_AGREES:
        return f"MAPE {mape:.2f}%"
    return f"error {error:.2f}% of the mean |load|"


def left_out_by_screen(metrics: pd.DataFrame) -> str | None:
    """A sentence on the entity whose scores say least, if they leave out enough to matter."""
    shares = metrics[["share_of_hours_left_out", "share_of_energy_left_out"]]
    if shares.empty or shares.max(axis=None) < _WORTH_SAYING:
        return None
    worst = metrics.iloc[shares.max(axis=1).argmax()]
    without_them = "" if pd.isna(worst["mae"]) else f", not {worst['mae']:.4g}"
    return (
        f"The scores of '{worst['entity']}' leave out {worst['share_of_hours_left_out']:.0%} of its hours and "
        f"{worst['share_of_energy_left_out']:.0%} of its energy, which are quarantined. "
        f"With them its MAE is {worst['mae_with_quarantined']:.4g}{without_them}."
    )


def summary(scores: pd.DataFrame) -> Accuracy | None:
    if scores.empty:
        return None
    skill = 1 - scores["mae"] / scores["naive_mae"].where(scores["naive_mae"] > 0)
    means = {
        "mape": scores["mape"].mean(),
        "coverage90": scores["coverage90"].mean(),
        "skill": skill.mean(),
        "error": relative_error(scores),
    }
    figures = {name: None if pd.isna(mean) else mean for name, mean in means.items()}
    return Accuracy(days=scores["days"].max(), **figures)


def drift(scores: pd.DataFrame, sums: Collection[str]) -> list[Finding]:
    """Among thousands of entities a few always stray, so it takes a sum or a fair share of them."""
    entity_count = (~scores.index.isin(sums)).sum()
    scores = scores[(scores["days"] >= _FEWEST_RECENT_DAYS) & (scores["usual_days"] >= _FEWEST_USUAL_DAYS)]
    scores = scores[scores["usual_naive_mae"] > 0]  # a constant load has no errors to judge by
    # Hard weather raises the naive model's error too, and is no drift.
    allowance = (scores["naive_mae"] / scores["usual_naive_mae"]).clip(lower=1)
    signs = {
        f"the error is over {WORSE:g} times the usual": scores["mae"] > WORSE * allowance * scores["usual_mae"],
        f"the 90% intervals held under {LOWEST_COVERAGE:.0%} of the loads": scores["coverage90"] < LOWEST_COVERAGE,
        "the 90% intervals were too wide, holding nearly every load": scores["coverage90"] > HIGHEST_COVERAGE,
    }
    findings = []
    for sign, shown in signs.items():
        names = sorted(scores.index[shown], key=lambda name: name not in sums)
        if names and (names[0] in sums or len(names) >= WIDESPREAD * entity_count):
            text = f"In the last {RECENT_DAYS} days {sign}. Check their loads and weather."
            findings.append(Finding(Kind.DRIFT, text, tuple(names)))
    return findings
