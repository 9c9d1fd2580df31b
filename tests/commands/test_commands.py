"""The commands as a user types them."""

import io
import logging
import os
import sys
from contextvars import copy_context

import pandas as pd
import pytest
import workspaces as ws
from typer.main import get_command
from typer.testing import CliRunner
from workspaces import ZONE, command, day, origin

import multiaplf
from multiaplf import cli

CONTRACT = "origin,timestamp,lead,entity,model,mean,std,q05,q10,q20,q30,q40,q50,q60,q70,q80,q90,q95,quality"
LISTING_IMPORTS = {"PYTHONPROFILEIMPORTTIME": "1"}
GOOD = "timestamp,entity,load\n2024-01-01T00:00Z,A,1\n2024-01-01T01:00Z,A,2\n2024-01-01T02:00Z,A,3\n"


@pytest.fixture
def typed(monkeypatch, capsys):
    """Run a command in this process; returns its exit code, stdout and stderr."""

    log = logging.getLogger("multiaplf")
    for name in ("handlers", "propagate"):  # `main` takes the logger over; give it back afterwards
        monkeypatch.setattr(log, name, getattr(log, name))

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["multiaplf", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    loads, weather = ws.data(days=25)
    loads.loc[(loads.entity == "A") & (loads.timestamp == origin(15)), "load"] = 1e9
    loads.to_csv(folder / "loads.csv", index=False)
    weather.to_parquet(folder / "weather.parquet")
    return [
        "--loads",
        folder / "loads.csv",
        "--weather",
        folder / "weather.parquet",
        "--timezone",
        ZONE,
        "--country",
        "US",
    ]


@pytest.fixture(scope="module")
def workspace(files, tmp_path_factory, prefect_server):
    folder = tmp_path_factory.mktemp("home") / "my grid"
    for words in (["init", folder, *files], ["backfill", "--workspace", folder, "--start", day(18), "--end", day(20)]):
        made = copy_context().run(CliRunner().invoke, cli.app, [*map(str, words)])
        assert (made.exit_code, made.stdout) == (0, ""), made.output
    # What Prefect prints shows only in a process of its own.
    done = command("run", "--workspace", folder, "--as-of", f"{day(22)}T10:59")
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert "Traceback" not in done.stderr
    assert "hash" not in done.stderr
    return folder


def table(text):
    return pd.read_csv(io.StringIO(text))


def imported_by(done):
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.fixture(scope="module")
def backtested(files, tmp_path_factory):
    """A backtest in a process of its own, in another system zone, with its imports listed."""
    output = tmp_path_factory.mktemp("backtest") / "out.csv"
    span = ["--start", day(18), "--end", day(21), "--output", output]
    return command("backtest", *files, *span, env=os.environ | LISTING_IMPORTS | {"TZ": "Asia/Bangkok"}), output


def test_init_backfill_run_and_export_give_what_backtest_gives_in_any_system_zone(workspace, backtested, typed):
    code, out, _ = typed("export", "forecasts", "--workspace", workspace)
    assert (code, out[: len(CONTRACT)]) == (0, CONTRACT)
    assert table(out).groupby("origin").kind.first().tolist() == [*["backfill"] * 3, "live"]
    done, output = backtested
    assert "adaptive: MAPE" in done.stdout
    assert "Against seasonal-naive, on " in done.stdout
    assert "observed weather stood in" in done.stderr
    ws.assert_same_forecasts(table(out), table(output.read_text()))


def test_a_run_exports_its_forecast_and_running_it_again_changes_nothing(workspace, typed):
    def stored():
        tables = ("pulls", "runs", "forecasts", "metrics")
        place = ws.Workspace(workspace)
        exports = {path.name: path.read_bytes() for path in workspace.glob("exports/*.csv")}
        return exports, [len(ws.query(place, f"FROM {name}")) for name in tables]

    before = stored()
    assert set(before[0]) == {"latest.csv", f"forecast-{day(21)}.csv"}
    assert set(pd.read_parquet(workspace / "exports/latest.parquet").origin) == {origin(21)}
    code, _, err = typed("run", "--workspace", workspace, "--as-of", f"{day(21)}T11:00")
    assert (code, "already issued" in err) == (0, True)
    assert stored() == before


def test_metrics_cover_every_model_entity_and_lead(workspace, typed):
    metrics = table(typed("export", "metrics", "--workspace", workspace)[1])
    assert metrics.model.unique().tolist() == ["adaptive", "multi-aplf", "seasonal-naive"]
    assert len(metrics) == 3 * 4 * 25
    assert set(metrics[metrics.lead.isna()].hours) == {72}


@pytest.mark.parametrize(
    ("words", "rows"),
    [
        (["export", "covariance"], 24 * 9),
        (["scenarios", "--count", 5, "--seed", 1], 5 * 24 * 4),
        (["peaks", "--entity", "total", "--origin", day(19)], 24),
        (["explain", "--entity", "B"], 24),
        (["quality"], 1),
        (["export", "forecasts", "--challengers", "--start", day(21)], 3 * 4 * 24),
        (["export", "metrics", "--by", "origin"], 3 * 4 * 3),
    ],
)
def test_results_come_as_csv_on_stdout(workspace, typed, words, rows):
    code, out, _ = typed(*words, "--workspace", workspace)
    assert (code, len(table(out))) == (0, rows)


@pytest.mark.slow
def test_a_run_long_after_the_loads_end_fails_with_the_commands_that_fit(workspace):
    done = command("run", "--workspace", workspace)
    assert done.returncode == 1
    assert f"--as-of {day(24)}T11:00" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("verb", ["init", "backtest"])
@pytest.mark.parametrize(
    ("content", "named"),
    [
        (None, "no such file"),
        ("", "empty"),
        ("timestamp,entity\n2024-01-01T00:00Z,A\n", "load"),
        (GOOD.replace(",2\n", ",two\n"), "line 3"),
        (GOOD + "2024-01-01T01:00Z,A,5\n", "2024-01-01"),
        (GOOD.replace(",A,", ",total,"), "total_name"),
    ],
    ids=["missing", "empty", "no-column", "text", "conflict", "total"],
)
def test_a_bad_file_gets_one_message_and_leaves_nothing_behind(tmp_path, typed, verb, content, named):
    if content is not None:
        (tmp_path / "bad.csv").write_text(content)
    folder = [tmp_path / "new"] if verb == "init" else []
    code, out, err = typed(verb, *folder, "--loads", tmp_path / "bad.csv", "--timezone", ZONE)
    [message] = [line for line in err.splitlines() if line.startswith("Error")]
    assert (code, out) == (2, "")
    assert "bad.csv" in message
    assert named in message
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["run", "--as-of", "noon"], "2017-03-01T11:00"),
        (["run", "--as-of", "2150-01-01T11:00"], "still to come"),
        (["backfill", "--start", "2024-03-02", "--end", "2024-03-01"], "Swap"),
        (["export", "forecasts", "--output", "out.xlsx"], ".parquet"),
        (["export", "forecasts", "--start", "2030-01-01"], "no forecast"),
        (["scenarios", "--count", "0"], "Ask for 1 to"),
        (["quality", "accept", "--entity", "a", "--from", "2024-02-16"], "Did you mean 'A'"),
    ],
)
def test_bad_usage_exits_with_2_and_a_remedy(workspace, typed, words, named):
    code, _, err = typed(*words, "--workspace", workspace)
    assert code == 2
    assert named in err


def test_init_never_overwrites_a_workspace(workspace, files, typed):
    code, _, err = typed("init", workspace, *files)
    assert (code, "already exists" in err) == (2, True)


def every_command(group, words=()):
    for name, each in getattr(group, "commands", {}).items():
        yield (*words, name), each
        yield from every_command(each, (*words, name))


def test_every_command_and_flag_has_help(capsys):
    for words, each in every_command(get_command(cli.app)):
        assert each.help, words
        assert [parameter.name for parameter in each.params if not parameter.help] == [], words
        assert each.main(["--help"], standalone_mode=False) == 0
        assert "Usage" in capsys.readouterr().out


@pytest.mark.slow
def test_help_imports_neither_prefect_nor_pandas():
    assert imported_by(command("--help", env=os.environ | LISTING_IMPORTS)) & {
        "typer",
        "prefect",
        "pandas",
        "numpy",
    } == {"typer"}


def test_backtest_does_not_import_prefect(backtested):
    assert imported_by(backtested[0]) & {"pandas", "prefect"} == {"pandas"}


@pytest.mark.slow
def test_reading_flags_reach_the_file_that_they_are_about(tmp_path, typed):
    loads, weather = ws.data(days=12)
    loads.rename(columns={"load": "x"}).assign(y=1.0).to_csv(tmp_path / "loads.csv", index=False)
    weather.assign(temperature=weather.temperature * 1.8 + 32).to_csv(tmp_path / "weather.csv", index=False)
    given = ["--loads", tmp_path / "loads.csv", "--weather", tmp_path / "weather.csv", "--timezone", ZONE]
    flags = ["--load-column", "x", "--temperature-unit", "F"]
    code, _, err = typed("init", tmp_path / "grid", *given, *flags)
    assert (code, "`multiaplf check`" in err) == (0, True)
    expected = multiaplf.backtest(loads, weather, timezone=ZONE, start=day(10)).forecasts["mean"].tolist()
    for way in (flags, ["--settings", tmp_path / "grid/multiaplf.toml"]):
        assert typed("backtest", *given, *way, "--start", day(10), "--output", tmp_path / "out.parquet")[0] == 0
        assert pd.read_parquet(tmp_path / "out.parquet")["mean"].tolist() == pytest.approx(expected, rel=1e-4)


def test_a_run_whose_settings_broke_tells_the_monitors(tmp_path, typed):
    (tmp_path / "multiaplf.toml").write_text('timezone = "UTC"\nhorizn = 24')
    assert typed("run", "--workspace", tmp_path)[0] == 2
    assert "Did you mean 'horizon'" in (tmp_path / "status/status.json").read_text()


def test_weather_that_will_not_be_used_is_named(tmp_path, typed):
    loads, weather = ws.data(days=3)
    loads.to_parquet(tmp_path / "loads.parquet")
    weather.assign(temperature=weather.temperature.mask(weather.index == 5, 999)).to_parquet(tmp_path / "w.parquet")
    given = ["--loads", tmp_path / "loads.parquet", "--weather", tmp_path / "w.parquet", "--timezone", ZONE]
    assert "999" in typed("init", tmp_path / "grid", *given)[2]
