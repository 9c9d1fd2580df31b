"""The command line. Commands import what they need when they run, so that `--help` stays instant."""

import sys

import typer

from multiaplf.cli import backtest, read
from multiaplf.cli.console import log_to_stderr, say
from multiaplf.errors import MultiaplfError

app = typer.Typer(
    help="Day-ahead probabilistic electricity-load forecasts for many entities at once.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(backtest.backtest)
app.command()(read.read)


def main() -> None:
    log_to_stderr()
    try:
        app()
    except MultiaplfError as error:
        say(f"Error: {error}")
        sys.exit(error.exit_code)
    except OSError as error:
        say(
            f"Error: {error.filename or 'a file'}: {error.strerror or error}. Check its permissions and the free space."
        )
        sys.exit(1)
