"""`multiaplf backtest`."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from multiaplf.cli import options
from multiaplf.cli.console import progress_bar, say
from multiaplf.cli.reading_flags import with_reading_flags

if TYPE_CHECKING:
    import pandas as pd

    from multiaplf.api.backtest import Backtest
    from multiaplf.settings import Settings

_SHOWN = ["entity", "hours", "error", "mape", "mae", "rmse", "bias", "crps", "pinball", "coverage90", "mae_skill"]


@with_reading_flags
def backtest(
    *,
    loads: options.LoadsPath,
    weather: options.WeatherPath = None,
    timezone: options.Zone = None,
    country: options.Country = None,
    model: options.ModelName = None,
    settings: options.SettingsFile = None,
    start: options.FirstReported = None,
    end: options.LastReported = None,
    resolution: options.Resolution = None,
    origin: options.Origin = None,
    horizon: options.Horizon = None,
    load_delay: options.LoadDelay = None,
    outside: options.Outside = None,
    combine: options.Combine = False,
    output: Annotated[str | None, Option(metavar="FILE", help="Write the forecasts as .csv or .parquet.")] = None,
    report: options.ReportFile = None,
    reading: dict[str, Any],
) -> None:
    """Forecast past days as the daily run would have, and print the scores. Needs no workspace."""
    from multiaplf.api.backtest import run_backtest
    from multiaplf.api.study import Study, folder_of
    from multiaplf.exports import write_table

    check_destinations(output, report)
    flags = {
        "timezone": timezone,
        "country": country,
        "model": model,
        "load_delay": load_delay,
        "resolution": resolution,
        "origin": origin,
        "horizon": horizon,
        "combine": combine or None,
    }
    paths = options.named_paths(outside)
    chosen = study_settings(settings, flags, reading, paths)
    study = Study(chosen, loads, weather, paths, start, end, folder=folder_of(settings))
    with progress_bar("Backtest") as progress:
        result = run_backtest(study.explaining_all() if report else study, progress)
    if output:
        write_table(result.forecasts, output)
    if report:
        say(f"The report is in {result.report(report)}.")
    _print_scores(result, chosen.published_model, set(study.loads["entity"].unique()))
    if len(result.quarantined):
        say(f"The screen kept {len(result.quarantined)} doubtful loads out of learning and scoring.")


def check_destinations(output: str | None, report: Path | None) -> None:
    """Refuse a bad name before the work is done."""
    from multiaplf.exports import check_output

    check_output(output)
    if report:
        from multiaplf.report import check_path

        check_path(report)


def study_settings(
    file: Path | None, flags: dict[str, Any], reading: dict[str, Any], outside: Collection[str] = ()
) -> "Settings":
    """The file's settings under the flags."""
    from multiaplf.api.arguments import configured_options
    from multiaplf.api.study import settings_with_outside
    from multiaplf.settings import load_settings, validated
    from multiaplf.settings.read_options import ReadOptions, options_by_table

    settings = load_settings(file, **flags | {"combine": False})
    flagged = options_by_table(reading)
    sources = {}
    for table in ("loads", "weather"):
        if flagged[table]:
            validated(ReadOptions, flagged[table], "flags")
            configured = configured_options(settings, table)
            sources[table] = (dict(configured) if configured else {"path": ""}) | flagged[table]
    return settings_with_outside(file, outside, flags | sources)


def _print_scores(result: "Backtest", model: str, entities: set[str]) -> None:
    """Other forecasts' scores are on steps of their own, so they appear in the scorecard alone."""
    from multiaplf.operations.judging.accuracy import headline_error, relative_error
    from multiaplf.scorecard import described, of_vendors

    own = result._metrics.query("model == @model")
    if own.empty:
        say("No forecast has a load to be scored on yet.")
        return
    own = own.assign(is_sum=~own["entity"].isin(entities), error=100 * own["mae"] / own["mean_abs_load"])
    main = own[~own["is_sum"]]
    error = headline_error(main["mape"].mean(), relative_error(main))
    has_mape = error.startswith("MAPE")
    columns = [name for name in ("model", *_SHOWN, "cost") if name in own and (has_mape or name != "mape")]
    shown = own.sort_values(["is_sum", "entity"])[columns]
    print(shown.to_string(index=False, float_format=lambda value: f"{value:.3f}", na_rep="-"), end="\n\n")
    print(f"{model}: {error}, 90% coverage {main['coverage90'].mean():.1%} (entities' mean)", end="\n\n")
    print(described(result._card, model), flush=True)
    vendors = result.vendor_scores()
    if len(vendors):
        print(f"\n{of_vendors(vendors)}", flush=True)
    if result._settings.limits:
        print("", result.limit_warnings().to_string(index=False), sep="\n")
    _say_caveats(main, has_mape=has_mape)


def _say_caveats(scores: "pd.DataFrame", *, has_mape: bool) -> None:
    from multiaplf.operations.judging.accuracy import left_out_by_screen

    left_out = scores["hours_left_out_of_mape"].sum()
    if has_mape and left_out:
        say(f"MAPE leaves out {left_out} hours of zero or negative load.")
    if sentence := left_out_by_screen(scores):
        say(sentence)
    if observed := scores["hours_on_observed_weather"].sum():
        say(f"In {observed / scores['hours'].sum():.0%} of hours, observed weather stood in for a weather forecast.")
