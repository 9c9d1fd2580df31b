"""The command line. Commands import what they need when they run, so that `--help` stays instant."""

import gc
import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from multiaplf import __version__
from multiaplf.cli import (
    backtest,
    check,
    compare,
    entities,
    operating,
    quality,
    read,
    report,
    results,
    running,
    serve,
    setup,
    worth,
)
from multiaplf.cli.console import log_to_stderr, say
from multiaplf.cli.desk import adjust, review, what_if
from multiaplf.errors import MultiaplfError

app = typer.Typer(
    help="Day-ahead probabilistic electricity-load forecasts for many entities at once.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Start": (setup.demo, setup.init, check.check, read.read, backtest.backtest, compare.compare),
    "Run": (running.run, running.deliver, running.backfill, running.relearn, serve.serve),
    "Results": (report.report, results.explain, results.scenarios, results.peaks, operating.query),
    "Worth": (worth.scorecard, worth.trial),
    "Operate": (
        operating.status,
        operating.test_alert,
        setup.adopt,
        operating.rollback,
        operating.backup,
        operating.restore,
    ),
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.add_typer(results.export, name="export", rich_help_panel="Results")
app.add_typer(quality.quality, name="quality", rich_help_panel="Operate")
app.add_typer(entities.entities, name="entities", rich_help_panel="Operate")
app.add_typer(adjust, name="adjust", rich_help_panel="Desk")
app.command(rich_help_panel="Desk")(review)
app.command(rich_help_panel="Desk")(what_if)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"multiaplf {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def main() -> None:
    # Importing the libraries makes a million lasting objects, which the default setting would search again and again.
    gc.set_threshold(100_000)
    log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # the locale's encoding may lack the letters of an entity's name
    code = _run_command()
    if server := sys.modules.get("multiaplf.flows.server"):  # loaded only by the commands that run flows
        server.exit_if_undelivered(code)
    gc.freeze()  # or leaving would search those objects too
    sys.exit(code)


def _run_command() -> int:
    try:
        app()
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except MultiaplfError as error:
        say(f"Error: {error}")
        return error.exit_code
    except OSError as error:
        say(
            f"Error: {error.filename or 'a file'}: {error.strerror or error}. Check its permissions and the free space."
        )
        return 1
    return 0
