"""`multiaplf compare`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from multiaplf.cli import options
from multiaplf.cli.backtest import check_destinations, study_settings
from multiaplf.cli.console import progress_bar, say
from multiaplf.cli.reading_flags import with_reading_flags
from multiaplf.errors import MultiaplfError

if TYPE_CHECKING:
    from multiaplf.api.compare import Comparison, ModelResult

_MODEL_HELP = (
    "Give it once for each model; the others are tested against the first. Any model of `backtest`, or a peer: "
    "chronos-2, lightgbm, mlr, mtgp, nhits or var."
)
_LEGEND = (
    "error (absolute) and pinball are in % of mean |load|; scores are means over entities, but for sum_coverage90.\n"
    "rank goes by error. "
    "p: Diebold-Mariano test of the daily losses against {first}'s; below 0.05, the gap is unlikely to be chance."
)


@with_reading_flags
def compare(
    *,
    loads: options.LoadsPath,
    model: Annotated[list[str], Option(metavar="NAME", help=_MODEL_HELP)],
    weather: options.WeatherPath = None,
    timezone: options.Zone = None,
    country: options.Country = None,
    settings: options.SettingsFile = None,
    start: options.FirstReported = None,
    end: options.LastReported = None,
    resolution: options.Resolution = None,
    origin: options.Origin = None,
    horizon: options.Horizon = None,
    load_delay: options.LoadDelay = None,
    outside: options.Outside = None,
    combine: options.Combine = False,
    every: Annotated[int, Option(metavar="N", min=1, max=365, help="Score every model on one origin in N.")] = 1,
    output: Annotated[str | None, Option(metavar="FILE", help="Write the table as .csv or .parquet.")] = None,
    report: options.ReportFile = None,
    reading: dict[str, Any],
) -> None:
    """Backtest several models on the same origins and data, and print their accuracy, calibration and CPU time."""
    from multiaplf.api.compare import Comparison, check_contenders, readable, standings
    from multiaplf.api.study import folder_of
    from multiaplf.exports import write_table
    from multiaplf.settings.schema import COMBINED, WORKSPACE_MODELS

    check_destinations(output, report)
    flags: dict[str, Any] = {
        "timezone": timezone,
        "country": country,
        "load_delay": load_delay,
        "resolution": resolution,
        "origin": origin,
        "horizon": horizon,
    }
    if combine:
        # The first of our own models is the one that is combined.
        flags |= {"combine": True, "model": next((name for name in model if name in WORKSPACE_MODELS), None)}
        model = list(dict.fromkeys([COMBINED, *model]))
    paths = options.named_paths(outside)
    chosen = study_settings(settings, flags, reading, paths)
    check_contenders(model, chosen)
    if every % 7 == 0:
        say(f"Warning: with --every {every}, all origins fall on one day of the week.")
    comparison = Comparison(chosen, loads, weather, paths, start, end, every, folder=folder_of(settings))
    results = []
    for name in model:
        with progress_bar(name) as progress:
            results.append(comparison.run(name, progress=progress))
    results = comparison.on_shared_steps(results)
    table = standings(results)
    print(readable(table).to_string(index=False), flush=True)
    say(_LEGEND.format(first=model[0]))
    _say_caveats(comparison, results, every)
    if output:
        write_table(table, output)
    if report and any(result.outputs for result in results):
        comparison.report(results, report)
        say(f"The report is in {report}.")
    if failed := [result.complaint for result in results if result.failure]:
        raise MultiaplfError("\n  ".join(failed))


def _say_caveats(comparison: "Comparison", results: "list[ModelResult]", every: int) -> None:
    if any(result.lacking for result in results):
        say("All are scored on the steps that all have; lacking is the share of steps that a model left out.")
    for caveat in comparison.caveats(results):
        say(caveat)
    if every > 1:
        say(f"Every model is scored on the same sample: one origin in {every}. The peers forecast only those.")
    if any(result.metrics is not None and result.metrics["hours_on_observed_weather"].any() for result in results):
        say("Observed weather stood in for a weather forecast, for every model alike.")
