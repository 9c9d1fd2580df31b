"""The experiments' plots."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, HourLocator
from matplotlib.figure import Figure

from benchmarks.paper.runs import Case
from benchmarks.paper.scoring import shares_below, singles, total

COLOURS = {"adaptive": "#0072b2", "multi-aplf-published": "#d55e00", "aplf": "#cc79a7", "lightgbm": "#009e73"}


def two_days(rows: dict[str, pd.DataFrame], case: Case, path: Path) -> None:
    """The total's forecasts from the two middle origins, a panel for each model."""
    figure, panels = _panels(len(rows), sharey=True)
    for panel, (model, own) in zip(panels, rows.items(), strict=True):
        origins = own["origin"].unique()
        days = total(own[own["origin"].isin(origins[len(origins) // 2 :][:2])])
        hours = days["timestamp"].dt.tz_convert(case.spec["timezone"]).dt.tz_localize(None)
        colour = COLOURS[model]
        panel.fill_between(hours, days["q05"], days["q95"], color=colour, alpha=0.25, lw=0, label="90% interval")
        panel.plot(hours, days["mean"], color=colour, label="forecast")
        panel.plot(hours, days["load"], "k.", markersize=4, label="load")
        panel.xaxis.set(major_locator=HourLocator([11, 23]), major_formatter=DateFormatter("%H:%M\n%d %b"))
        panel.set_title(model)
    panels[0].set_ylabel(f"total of {case.name}")
    _save(figure, panels[0], path)


def errors(rows: dict[str, pd.DataFrame], name: str, path: Path) -> None:
    """The distribution of the entities' absolute errors, and the calibration of the total."""
    figure, (spread, calibration) = _panels(2)
    shares = np.linspace(0, 0.995, 200)
    calibration.plot([0, 1], [0, 1], "k:", lw=1)
    for model, own in rows.items():
        each = singles(own).query("load > 0")
        percent = 100 * (each["mean"] / each["load"] - 1).abs()
        spread.plot(percent.quantile(shares), shares, color=COLOURS[model], label=model)
        calibration.plot(shares_below(total(own)), ".-", color=COLOURS[model])
    spread.set(title=f"Errors, {name}", xlabel="absolute error, % of the load", ylabel="share of hours within it")
    calibration.set(title="Calibration of the total", xlabel="quantile level", ylabel="share of loads below it")
    _save(figure, spread, path)


def curves(table: pd.DataFrame, across: str, up: str, path: Path) -> None:
    """The table's columns are (panel, model)."""
    titles = table.columns.unique(0)
    figure, panels = _panels(len(titles), sharey=True)
    for panel, title in zip(panels, titles, strict=True):
        for model, values in table[title].items():
            panel.plot(values, "o-", markersize=4, color=COLOURS.get(model), label=model)
        panel.set(title=title, xlabel=across, xticks=table.index)
    panels[0].set(ylabel=up, ylim=(0, 1.1 * table.max(axis=None)))
    _save(figure, panels[0], path)


def _panels(count: int, *, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = list(figure.subplots(1, count, sharey=sharey, squeeze=False)[0])
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _save(figure: Figure, labelled: Axes, path: Path) -> None:
    figure.legend(*labelled.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
