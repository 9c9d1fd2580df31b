"""What `init` asks, and what a workspace does with the layouts that it keeps."""

import json
import os
import pty
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import workspaces as ws
from files import stored
from typer.testing import CliRunner

from multiaplf import cli
from multiaplf.domain.finding import Kind
from multiaplf.errors import Question
from multiaplf.jobs import creating
from multiaplf.jobs.fetching import pulling
from multiaplf.jobs.workspace import Workspace
from multiaplf.settings import load_settings
from multiaplf.sources.files import read_bytes
from multiaplf.sources.layouts import Kept, Layouts

ONE_DAY = "time,load\n" + "".join(f"03/02/2024 {hour}:00,{100 + hour % 5}\n" for hour in range(24))


def multiaplf(*words):
    return CliRunner().invoke(cli.app, [*map(str, words), "--timezone", ws.ZONE], catch_exceptions=False)


@pytest.mark.slow
def test_in_a_terminal_init_asks_and_goes_on(tmp_path):
    (tmp_path / "loads.csv").write_text(ONE_DAY)
    ours, theirs = pty.openpty()
    os.write(ours, b"9\n1\n2\n")  # no such answer; the day first; not the clock that is assumed
    words = [sys.executable, "-m", "multiaplf", "init", "grid", "--loads", "loads.csv", "--timezone", ws.ZONE]
    subprocess.run(words, cwd=tmp_path, stdin=theirs, stdout=theirs, stderr=theirs, timeout=120, check=True)
    said = os.read(ours, 1 << 16).decode()
    os.close(ours), os.close(theirs)
    assert "2024-02-03T05:00Z,loads,100" in said
    assert "multiaplf check" in said
    [source] = Workspace(tmp_path / "grid").settings.loads
    assert source.reading_options() == {"date_order": "day-first", "clock": "standard"}


def test_elsewhere_it_refuses_and_names_the_flags_that_work(tmp_path):
    (tmp_path / "loads.csv").write_text(ONE_DAY)
    (tmp_path / "weather.csv").write_text(ONE_DAY.replace("load", "temp (°F)"))
    words = ["init", tmp_path / "grid", "--loads", tmp_path / "loads.csv", "--weather", tmp_path / "weather.csv"]
    for remedy in ("--date-order day-first", "--weather-option date_order=day-first"):
        with pytest.raises(Question, match=remedy):
            multiaplf(*words)
        assert not (tmp_path / "grid").exists()
        words += remedy.split()
    assert multiaplf(*words).exit_code == 0


def test_what_the_files_cannot_show_is_put_to_the_user(tmp_path):
    quarters = pd.date_range("2024-01-08", periods=96, freq="15min")
    stored.write(tmp_path / "loads.csv", pd.DataFrame({"time": quarters, "value": quarters.minute + 1}))
    stored.write(tmp_path / "weather.csv", pd.DataFrame({"timestamp": quarters.tz_localize("UTC"), "temperature": 23}))
    truth = [{"quantity": "energy"}, {"clock": "standard"}, {"temperature_unit": "F"}]

    def ask(question, assumed):
        return next((answer for answer in question.answers if answer.options in truth), assumed)

    paths = str(tmp_path / "loads.csv"), str(tmp_path / "weather.csv")
    workspace, _ = creating.from_files(tmp_path, *paths, {"timezone": ws.ZONE}, {}, ask=ask)
    assert stored.pull(workspace, 0) == []
    assert set(stored.loads(workspace).values()) == {94}
    assert ws.query(workspace, "SELECT DISTINCT value FROM weather")["value"].tolist() == [pytest.approx(-5)]


@pytest.mark.slow
def test_a_repeated_path_is_another_source(tmp_path):
    loads, weather = ws.data(["A", "B"], days=20)
    words = []
    for table, rows in {"loads": loads, "weather": weather}.items():
        for name in "AB":
            stored.write(tmp_path / f"{table}{name}.csv", rows[rows.entity == name])
            words += [f"--{table}", tmp_path / f"{table}{name}.csv"]
    multiaplf("init", tmp_path, *words)
    workspace = Workspace(tmp_path)
    assert stored.pull(workspace, 19) == []
    assert set(ws.query(workspace, "FROM weather").entity) == {"A", "B"}
    multiaplf("backtest", *words, "--model", "aplf", "--start", ws.day(17), "--output", tmp_path / "out.csv")
    forecasts = pd.read_csv(tmp_path / "out.csv").query("model == 'aplf'")
    assert set(zip(forecasts.entity, forecasts.weather, strict=True)) >= {("A", "observed"), ("B", "observed")}


@pytest.mark.slow
def test_a_workspace_combines_as_a_backtest_does(tmp_path):
    loads = ws.data(["A"], days=24)[0]
    stored.write(tmp_path / "loads.csv", loads)
    stored.write(tmp_path / "vendor.csv", loads.assign(load=loads.load * 1.02).rename(columns={"load": "mean"}))
    words = ["--loads", tmp_path / "loads.csv", "--outside", f"vendor={tmp_path / 'vendor.csv'}", "--combine"]
    multiaplf("init", tmp_path, *words)
    multiaplf("backtest", *words, "--start", ws.day(22), "--end", ws.day(22), "--output", tmp_path / "out.parquet")
    workspace = Workspace(tmp_path)
    ws.backfill(workspace, ws.day(22), ws.day(22))
    wanted = pd.read_parquet(tmp_path / "out.parquet").query("model == 'combined'")
    assert ws.exported(workspace)["mean"].tolist() == pytest.approx(wanted["mean"].tolist(), rel=1e-6)


def test_a_new_option_overrides_the_kept_layout_and_leaves_the_rest_of_it(tmp_path):
    (tmp_path / "loads.csv").write_text(ONE_DAY.replace("03/02", "13/02"))
    workspace, _ = creating.from_files(tmp_path, str(tmp_path / "loads.csv"), None, {"timezone": ws.ZONE}, {})
    (tmp_path / "loads.csv").write_text(ONE_DAY)
    for options, last in (({"stamps": "end"}, "2024-02-04 03:00Z"), ({"decimal": "point"}, "2024-02-04 04:00Z")):
        workspace = ws.reconfigure(workspace, loads=[{"path": "loads.csv", **options}])
        assert stored.pull(workspace, 3) == []
        assert max(stored.loads(workspace)) == (pd.Timestamp(last), "loads")


def market_time(first, days):
    """People's mornings, stamped in standard time."""
    stamps = pd.date_range(first, periods=24 * days, freq="h")
    hour = stamps.tz_localize("Etc/GMT+5").tz_convert(ws.ZONE).hour
    load = 100 + 50 * ((hour >= 7) & (hour < 18)) + 20 * (hour == 6) + np.random.default_rng(0).normal(0, 1, len(hour))
    return pd.DataFrame({"time": stamps, "load": load}).to_csv(index=False).encode()


@pytest.mark.parametrize("days", [20, 30], ids=["a day after the change", "once the mornings show it"])
def test_an_assumed_clock_is_checked_again_when_the_clocks_change(days):
    first = Layouts()
    read_bytes(market_time("2024-02-20", 10), "a.csv", "loads", timezone=ws.ZONE, layouts=first)
    kept = Layouts(Kept(first.to_json()))
    batch = read_bytes(market_time("2024-02-20", days), "a.csv", "loads", timezone=ws.ZONE, layouts=kept, strict=False)
    [finding] = batch.findings
    assert (finding.kind, 'clock = "standard"' in finding.text) == (Kind.ASSUMED, True)
    assert (len(batch.rows), kept.to_json()) == (24 * days - 1, first.to_json())


def test_a_cold_month_that_turns_out_to_be_fahrenheit_is_told_and_can_be_adopted(tmp_path):
    loads, weather = ws.data(["A"], days=20)
    weather["temperature"] = np.linspace(10, 80, len(weather)).round(1)
    workspace = ws.make(tmp_path, loads, weather[: 24 * 5])
    assert stored.pull(workspace, 5) == []
    ws.supply(workspace, weather=weather)
    assert "temperature unit was 'C', and is now 'F'" in stored.pull(workspace, 19)[0]
    pulling.adopt(workspace)
    assert stored.pull(workspace, 19) == []


def first_version(columns, **shown):
    return Layouts(Kept(json.dumps([{"columns": columns, "shown": shown, "assumed": {"entity_column": ""}}])))


def test_a_layout_of_the_first_version_reads_as_it_did():
    kept = first_version(["time", "load"], time=["time"], values=["load"], date_order="day-first", stamps="end")
    rows = read_bytes(ONE_DAY.encode(), "a.csv", "loads", timezone="UTC", layouts=kept).rows
    assert rows["timestamp"].min() == pd.Timestamp("2024-02-02 23:00Z")
    assert Layouts(Kept(kept.to_json())).all == kept.all


def test_a_tidy_file_that_the_first_version_took_for_ends_is_read_as_starts():
    kept = first_version(["timestamp", "load"], time=["timestamp"], values=["load"], stamps="end")
    rows = read_bytes(b"timestamp,load\n2024-02-03 01:00,5\n", "a.csv", "loads", timezone="UTC", layouts=kept).rows
    assert rows["timestamp"].tolist() == [pd.Timestamp("2024-02-03 01:00Z")]


def test_a_presets_combination_has_no_challenger_in_it(tmp_path):
    creating.from_preset(tmp_path, "nyiso", {})
    assert load_settings(tmp_path / "multiaplf.toml").components == ("adaptive", "operator")
