"""A run's summary as short Markdown pages, of bounded length for any portfolio."""

import html
import re
from collections.abc import Collection, Iterable, Sequence

import pandas as pd

from multiaplf.clock import local_text
from multiaplf.domain.cycle import title
from multiaplf.domain.finding import named
from multiaplf.engine.flags import MEANING, Flag
from multiaplf.exports import rounded
from multiaplf.operations.backfills import BackfillAccount
from multiaplf.operations.judging.summary import RunSummary
from multiaplf.settings import Settings

MOST_ROWS = 20
_MOST_SUMS = 5


def text(words: object) -> str:
    """Markdown that shows these very characters, on one line."""
    marked = re.sub(r"[\\`*_~|\[\]!#$@]|:(?=//)|(?<=www)\.", r"\\\g<0>", " ".join(str(words).split()), flags=re.I)
    return html.escape(marked, quote=False)


def number(value: float | None) -> str:
    if value is None or pd.isna(value):
        return "–"
    return rounded(value)


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [list(map(text, row)) for row in rows]
    lines = [heads, ["---"] * len(heads), *cells]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _unit(name: str, summary: RunSummary, settings: Settings) -> str:
    """One member is enough to tell a sum's."""
    return settings.entity(summary.sums.get(name, [name])[0]).unit or ""


def _leading(rows: pd.DataFrame, sums: Collection[str], by: str) -> tuple[pd.DataFrame, str]:
    """The first sums and then the entities with the highest `by`; and a note if that is not all."""
    first = rows.loc[[name for name in list(sums)[:_MOST_SUMS] if name in rows.index]]
    entities = rows[~rows.index.isin(sums)].sort_values(by, ascending=False)
    shown = pd.concat([first, entities.head(MOST_ROWS)])
    left_out = len(rows) - len(shown)
    return shown, f"{left_out:,} more are left out here; `multiaplf export` has them all." if left_out else ""


def forecast_page(summary: RunSummary, settings: Settings) -> str:
    issued = summary.issued
    by_entity = summary.bands.groupby("entity", sort=False)["mean"]
    peaks = summary.bands.loc[by_entity.idxmax()].set_index("entity").assign(average=by_entity.mean())
    shown, note = _leading(peaks, summary.sums, "mean")
    codes = {name: [code for code, names in summary.flagged.items() if name in names] for name in shown.index}
    rows = [
        (
            row.Index,
            _unit(row.Index, summary, settings),
            number(row.average),
            number(row.mean),
            f"{number(row.low)} to {number(row.high)}",
            f"{row.timestamp.tz_convert(settings.timezone):%a %H:%M}",
            ", ".join(codes[row.Index] or row.quality.split(";")),
        )
        for row in shown.itertuples()
    ]
    return "\n\n".join(
        [
            f"# {title(issued.cycle, issued.day).capitalize()}",
            f"Version {issued.version}, run {issued.run_id}, in {text(issued.file)}.",
            f"Times are {text(settings.timezone)}.",
            _table(
                ("Entity", "Unit", "Average", "Peak", "90% interval there", f"Peak {settings.grid.noun}", "Quality"),
                rows,
            ),
            note,
        ]
    )


def scores_page(summary: RunSummary, settings: Settings) -> str:
    scores = summary.scores
    own = scores[scores["model"] == settings.published_model].set_index("entity")
    if own.empty:
        return "# Scores\n\nNo recent forecast has loads to be scored on yet."
    shown, note = _leading(own, summary.sums, "mape")
    rows = [
        (
            row.Index,
            _unit(row.Index, summary, settings),
            row.hours,
            *map(number, (row.mape, row.mae, row.bias, row.crps, 100 * row.coverage90)),
        )
        for row in shown.itertuples()
    ]
    models = scores[~scores["entity"].isin(summary.sums)].groupby("model")[["mape", "coverage90"]].mean()
    means = [(row.Index, number(row.mape), number(100 * row.coverage90)) for row in models.itertuples()]
    return "\n\n".join(
        [
            f"# Scores of the forecast of {settings.main.day_of(own['origin'].iloc[0])}",
            "The worst entities come first. MAPE leaves out hours of zero or negative load.",
            _table(("Entity", "Unit", "Hours", "MAPE %", "MAE", "Bias", "CRPS", "In 90% interval %"), rows),
            note,
            "## Each model, averaged over entities",
            _table(("Model", "MAPE %", "In 90% interval %"), means),
        ]
    )


def quality_page(summary: RunSummary, settings: Settings) -> str:
    issued = summary.issued
    rows = [(code, len(names), named(names), MEANING[Flag[code.upper()]]) for code, names in summary.flagged.items()]
    alerts = "\n".join(f"- **{alert.kind}**: {text(alert.message)}" for alert in issued.alerts)
    newest = ""
    if issued.newest_load:
        start = local_text(issued.newest_load, settings.timezone)
        newest = f"The newest load is of the {settings.grid.noun} from {start}."
    return "\n\n".join(
        [
            f"# Data quality on {issued.day}",
            alerts or "Nothing needs attention.",
            _table(("Code", "Entities", "Which", "Meaning"), rows) if rows else "No entity is flagged.",
            newest,
        ]
    )


def backfill_page(account: BackfillAccount, settings: Settings) -> str:
    shown, note = _leading(account.scores, [settings.total_name], "mape")
    rows = [
        (row.Index, row.days, *map(number, (row.mape, 100 * row.coverage90, row.mae, row.naive_mae)))
        for row in shown.itertuples()
    ]
    has_own_units = any(entity.unit for entity in settings.entities.values())
    unit = f" ({text(settings.unit)})" if settings.unit and not has_own_units else ""
    heads = ("Entity", "Days", "MAPE %", "In 90% interval %", f"MAE{unit}", "Seasonal-naive's MAE")
    return "\n\n".join(
        [
            f"# Backfill of {account.start} to {account.end}",
            "\n".join(f"- {text(line)}" for line in [*account.sentences, *account.findings[:MOST_ROWS]]),
            f"Days are those of the origins, in {text(settings.timezone)}. The worst entities come first.",
            _table(heads, rows) if rows else "Nothing is scored yet.",
            note,
        ]
    )
