"""A scorecard in words."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

WORTH_SAYING = 0.01
"""The share of steps, or of energy, from which a reader is told what the scores leave out."""

_SPLITS = ("entity", "month", "lead")
_KEYS = ("cycle", "against", "scope", *_SPLITS)
_FORMATS = {
    "days": ",.0f",
    "lacking": ".1%",
    "error": ".2f",
    "their_error": ".2f",
    "gain": "+.1%",
    "p": ".2g",
    "verdict": "",
    "cost": ",.0f",
    "their_cost": ",.0f",
    "saved": "+,.0f",
}
_LEGEND = (
    "Each row holds {ours} against another forecast, on the steps that both have. The errors are absolute, in % of the "
    "mean |load|.\ngain is the share of their error that ours avoids; lacking, the share of our steps that they lack."
)
_WHERE = {"entities": "", "total": " for the total", "groups": " for the groups"}


def described(card: pd.DataFrame, ours: str) -> str:
    """The table, and all that must be said with it."""
    if card.empty:
        return "No forecast has a load to be scored on yet."
    said = [_LEGEND.format(ours=ours), *verdicts(card, ours), *caveats(card)]
    return "\n".join([readable(card).to_string(index=False), "", *said])


def of_vendors(scores: pd.DataFrame) -> str:
    legend = "Each weather vendor's forecasts against what was observed; shared_mae is of the hours that all have."
    return f"{scores.to_string(index=False, float_format='{:.3g}'.format, na_rep='-')}\n\n{legend}"


def readable(card: pd.DataFrame) -> pd.DataFrame:
    """The main columns, as rounded text."""
    shown = card[[key for key in _KEYS if key in card]].astype(str)
    for name, form in _FORMATS.items():
        if name in card:
            shown[name] = ["-" if pd.isna(value) else format(value, form) for value in card[name]]
    return shown


def headlines(card: pd.DataFrame) -> pd.DataFrame:
    """Each rival's first row, if that stands for all its steps."""
    is_whole = {"cycle", *_SPLITS}.isdisjoint(card.columns)
    return card[card["days"] > 0].drop_duplicates("against") if is_whole else card[:0]


def verdicts(card: pd.DataFrame, ours: str) -> list[str]:
    """A sentence on each rival, the strongest first."""
    return [verdict(row, ours) for row in headlines(card).itertuples()]


def verdict(row: Any, ours: str) -> str:
    leads = {"ours is better": f"{ours} is better", "theirs is better": f"{row.against} is better"}
    judged = leads.get(row.verdict, "the gap may be chance" if pd.notna(row.p) else "too few days to tell")
    return (
        f"Against {row.against}{_WHERE[row.scope]}, on {row.days:,} shared day(s): "
        f"error {row.error:.2f}% to its {row.their_error:.2f}%; {judged}.{_money(row)}"
    )


def _money(row: Any) -> str:
    if pd.isna(getattr(row, "saved", None)):
        return ""
    share = f" ({abs(row.saved) / row.their_cost:.0%})" if row.their_cost > 0 else ""
    outcome = f"{'saves' if row.saved >= 0 else 'loses'} {abs(row.saved):,.0f}{share}"
    unpriced = f" {_share(row.unpriced).capitalize()} of the steps have no costs." if row.unpriced else ""
    return f" Our bids cost {row.cost:,.0f} to its {row.their_cost:,.0f}, which {outcome}.{unpriced}"


def caveats(card: pd.DataFrame, *, of_issue_times: bool = False) -> list[str]:
    """What the rivals lack and what may flatter them; and, unless only that is asked for, what is left out."""
    said = [line for name, rows in card.groupby("against", sort=False) for line in _of_rival(str(name), rows)]
    if of_issue_times or not (card["quarantined"] >= WORTH_SAYING).any():
        return said
    worst = card.loc[card["quarantined"].idxmax()]
    where = _WHERE.get(worst.get("scope"), "")
    where += "".join(f" of {key} {worst[key]}" for key in _SPLITS if key in worst)
    return [
        *said,
        f"Quarantined loads are left out: {worst['quarantined']:.0%} of the steps or energy{where}. With them, the "
        f"error is {worst['error_with_quarantined']:.2f}% to {worst['against']}'s "
        f"{worst['their_error_with_quarantined']:.2f}%.",
    ]


def _of_rival(name: str, rows: pd.DataFrame) -> Iterator[str]:
    if "scope" in rows:
        rows = rows[rows["scope"] == rows["scope"].iloc[0]]
    if (late := rows["late"].mean()) > 0:
        yield (
            f"{name}: {_share(late)} of its steps came after our origin, and are not scored. "
            "To compare those, set a later origin or an update."
        )
    elif rows["lacking"].min() == 1:
        yield f"{name} has no forecast of any step that we have scored. Check its source."
    if (undated := rows["undated"].mean()) > 0:
        yield (
            f"{name}: {_share(undated)} of its steps have no issued_at, so it may have known more than we did. "
            "Add that column."
        )


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= WORTH_SAYING else "under 1%"
