import pytest
from typer.testing import CliRunner

from multiaplf import cli


@pytest.fixture
def shell():
    """Runs a command that needs no Prefect, in this process, and returns what it printed."""

    def run(workspace, *words):
        arguments = [*map(str, words), "--workspace", str(workspace.folder)]
        done = CliRunner().invoke(cli.app, arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return run
