import os

import pytest
import typer
from typer.testing import CliRunner
from workspaces import command

from multiaplf.cli.read import read
from multiaplf.settings.read_options import ReadOptions
from multiaplf.settings.spellings import as_flags

app = typer.Typer()
app.command()(read)


def run(tmp_path, text, *flags):
    (tmp_path / "hall.csv").write_text(text)
    return CliRunner().invoke(app, [str(tmp_path / "hall.csv"), "--timezone", "Europe/Berlin", *flags])


def test_rows_go_to_stdout_and_inferences_to_stderr(tmp_path):
    result = run(tmp_path, "Zeit;A;B\n31.01.2024 02:00;1,5;2\n31.01.2024 01:00;3;4\n", "--load-column", "A")
    assert result.stdout == "timestamp,entity,load\n2024-01-31T00:00:00Z,A,3.0\n2024-01-31T01:00:00Z,A,1.5\n"
    assert "the decimal mark is a comma" in result.stderr


@pytest.mark.slow
def test_output_is_utf8_under_any_locale(tmp_path):
    (tmp_path / "a.csv").write_bytes("time,Zürich\n2024-01-31 00:00,1\n".encode())
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert "Zürich" in command("read", tmp_path / "a.csv", "--timezone", "UTC", env=ascii_only, encoding="utf-8").stdout


def test_weather(tmp_path):
    result = run(tmp_path, "time,temp\n2024-01-31 01:00,50\n", "--weather", "--temperature-unit", "F")
    assert result.stdout == "timestamp,temperature\n2024-01-31T00:00:00Z,10.0\n"


def test_every_setting_has_the_flag_that_messages_name():
    flags = {parameter.name: parameter.opts[0] for parameter in typer.main.get_command(app).params}
    for key in ReadOptions.model_fields:
        assert as_flags({key: True}) == f"pass {flags[f'reading_{key}']}"
