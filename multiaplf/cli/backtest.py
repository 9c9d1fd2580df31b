"""`multiaplf backtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from multiaplf.cli.console import progress_bar, say
from multiaplf.cli.options import Country, ModelName, WeatherPath, Zone
from multiaplf.cli.read import with_reading_flags

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = ["model", "entity", "hours", "mape", "mae", "rmse", "bias", "crps", "pinball", "coverage90", "mae_skill"]


@with_reading_flags
def backtest(
    *,
    loads: Annotated[str, Option(metavar="PATH", help="Loads: a file, folder or glob.")],
    weather: WeatherPath = None,
    timezone: Zone = None,
    country: Country = None,
    model: ModelName = None,
    settings: Annotated[Path | None, Option(metavar="FILE", help="A multiaplf.toml; flags override it.")] = None,
    start: Annotated[str | None, Option(metavar="DAY", help="First day reported; by default 30 days in.")] = None,
    end: Annotated[str | None, Option(metavar="DAY", help="Last day reported.")] = None,
    horizon: Annotated[str | None, Option(metavar="HOURS", help="1 to 168, or next-day; by default 24.")] = None,
    load_delay: Annotated[int | None, Option(metavar="HOURS", help="How late loads arrive, up to 72.")] = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="Write the forecasts as .csv or .parquet.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write the report as .html.")] = None,
    reading: dict[str, Any],
) -> None:
    """Forecast past days as the daily run would have, and print the scores. Needs no workspace."""
    from multiaplf.api.backtest import run_backtest, settings_with_outside
    from multiaplf.api.given import read_table
    from multiaplf.exports import check_output, write_table
    from multiaplf.settings import validated
    from multiaplf.settings.reading import ReadOptions

    check_output(output)
    if report:
        from multiaplf.report import check_path

        check_path(report)
    flags = {"timezone": timezone, "country": country, "model": model, "horizon": horizon, "load_delay": load_delay}
    chosen, outside = settings_with_outside(settings, {}, flags)
    rows = read_table(loads, "loads", chosen, validated(ReadOptions, reading, "flags"))
    with progress_bar("Backtest") as progress:
        result = run_backtest(chosen, rows, weather, outside, start, end, progress=progress)
    if output:
        write_table(result.forecasts, output)
    if report:
        say(f"The report is in {result.report(report)}.")
    _print_scores(result.metrics, chosen.models, set(rows["entity"].unique()))
    if len(result.quarantined):
        say(f"The screen kept {len(result.quarantined)} doubtful loads out of learning and scoring.")


def _print_scores(metrics: "pd.DataFrame", models: tuple[str, ...], entities: set[str]) -> None:
    if metrics.empty:
        say("No forecast has a load to be scored on yet.")
        return
    metrics = metrics.assign(rank=metrics["model"].map(models.index), is_sum=~metrics["entity"].isin(entities))
    metrics = metrics.sort_values(["rank", "is_sum", "entity"])
    shown = metrics[(metrics["rank"] == 0) | metrics["is_sum"]]
    print(shown[_SHOWN].to_string(index=False, float_format=lambda value: f"{value:.3f}", na_rep="-"), end="\n\n")
    singles = metrics[~metrics["is_sum"]]
    for model, rows in singles.groupby("model", sort=False):
        print(
            f"{model}: MAPE {rows['mape'].mean():.2f}%, 90% coverage {rows['coverage90'].mean():.1%} (entities' mean)"
        )
    main = singles[singles["rank"] == 0]
    if left_out := main["hours_left_out_of_mape"].sum():
        say(f"MAPE leaves out {left_out} hours of zero or negative load.")
    if observed := main["hours_on_observed_weather"].sum():
        say(f"In {observed / main['hours'].sum():.0%} of hours, observed weather stood in for a weather forecast.")
