import html
import re
import shlex
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest
import workspaces
from typer.testing import CliRunner
from workspaces import ZONE, day, origin

import multiaplf
from multiaplf import cli, synthetic
from multiaplf.errors import InputError
from multiaplf.jobs.asking import reporting, results
from multiaplf.jobs.folding.runner import Runner
from multiaplf.jobs.workspace import Workspace
from multiaplf.operations import daily_run
from multiaplf.report.packing import dense
from multiaplf.store.results import report_data


def close(drawn, true):
    np.testing.assert_allclose(drawn, true, rtol=1e-6, atol=np.ptp(np.nan_to_num(true)) / 60_000)


def output_of(*words):
    done = CliRunner().invoke(cli.app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_sections_come_in_order_with_attention_first(troubled):
    text = troubled[1].text
    ids = [
        "attention",
        "forecast",
        "explanation",
        "accuracy",
        "calibration",
        "errors",
        "days",
        "correlation",
        "quality",
    ]
    places = [text.index(f'<section id="{name}"') for name in ids]
    assert places == sorted(places)


def test_the_forecast_and_its_explanation_are_the_exported_ones(troubled):
    workspace, page = troubled
    exported = workspaces.exported(workspace, day(40), day(40))
    assert set(page.names) == set(exported["entity"])
    for name, rows in exported.groupby("entity"):
        for drawn, column in {"mean": "mean", "low": "q05", "high": "q95", "inner_low": "q20"}.items():
            close(page.values("latest", drawn, name), rows[column])
        close(
            page.values("parts", "weather", name),
            results.explanation(workspace, results.version_of(workspace), name)["weather"],
        )


def test_scores_equal_the_exported_metrics(troubled):
    workspace, page = troubled
    for row in results.metrics(workspace, None, None, "entity").itertuples():
        wanted = {name: getattr(row, name) for name in ("hours", "mape", "mae", "rmse", "bias", "crps")}
        wanted |= {"coverage": 100 * row.coverage90, "skill": 100 * row.mae_skill}
        model = page.data["models"].index(row.model)
        assert {name: page.values("scores", name, row.entity)[model] for name in wanted} == pytest.approx(wanted, 1e-5)
    for by, group in {"lead": "byLead", "origin": "trend"}.items():
        rows = results.metrics(workspace, None, None, by).query("entity == 'east' and model == 'adaptive'")
        np.testing.assert_allclose(page.values(group, "mape", "east")[0, : len(rows)], rows["mape"], atol=0.01)


def test_errors_and_calibration_match_a_count_by_hand(troubled):
    workspace, page = troubled
    loads = pd.read_parquet(workspace.folder / "loads.parquet")
    hours = workspaces.exported(workspace, day(30), day(39)).merge(loads[loads["timestamp"] < origin(40)])
    hours = hours[hours["entity"] == "B"]
    below = [100 * (hours["load"] < hours[column]).mean() for column in hours.filter(regex=r"^q\d")]
    np.testing.assert_allclose(page.values("calibration", "below", "B")[0], below, atol=0.01)
    newest, drawn = hours.drop_duplicates("timestamp", keep="last"), page.values("steps", "error", "B")
    close(drawn[np.isfinite(drawn)], newest["mean"] - newest["load"])


def test_totals_keep_units_apart_and_lack_the_hours_that_a_member_lacks(troubled):
    page = troubled[1]
    assert page.names[:3] == ["total (<i>kW</i>)", "total (MW)", "east"]
    assert page.data["entities"]["units"][:3] == ["<i>kW</i>", "MW", "MW"]
    a, b, east = (page.values("steps", "load", name) for name in ("A", "B", "east"))
    assert np.isnan(east[: page.data["origin"]]).sum() == 6
    np.testing.assert_allclose(east, a + b, rtol=1e-4)


def test_times_are_local_across_a_clock_change(troubled):
    data = troubled[1].data
    change = data["stamps"].index("2024-03-10T01:00")
    assert data["stamps"][change + 1] == "2024-03-10T03:00"
    assert data["zones"][change : change + 2] == ["EST", "EDT"]
    assert data["stamps"][data["origin"]] == "2024-03-12T11:00"


def test_caveats_and_data_quality(troubled):
    text = troubled[1].text.replace(' class="number"', "")
    assert "In all of the hours scored, observed weather" in text
    assert "10 of these 11 forecasts were made afterwards" in text
    assert "<td>A</td><td>spike</td><td>1</td><td>2024-03-08 06:00 EST</td>" in text
    missing = text.partition("Missing loads")[2]
    assert missing.count("<tr><td>") == 1
    assert "<td>B</td><td>5</td><td>2024-03-08 12:00 EST</td>" in missing
    assert "Open-Meteo" not in text


def test_users_text_stays_text(troubled, markup):
    page = troubled[1]
    assert markup in page.names
    assert "Trouble with &lt;/script&gt;&lt;img" in page.text
    assert "<img src=x" not in page.path.read_text(encoding="utf-8")


def test_a_first_run_has_loads_and_a_forecast_but_no_scores(first_run):
    page = first_run[1]
    assert "The 23-hour forecast from 2024-03-10 00:00 EST" in page.text
    assert "Nothing needs attention" in page.text
    assert "No load is missing" in page.text
    assert page.data["parts"] is page.data["correlation"] is None
    assert np.isnan(page.values("scores", "hours", "total")).all()
    assert np.isfinite(page.values("charted", "load", "total")).sum() == 4 * 24


def test_before_any_forecast_it_shows_the_trouble_and_the_credit(tmp_path, opened):
    entities = {"A": {"locations": [{"latitude": 42.0, "longitude": -71.0}]}}
    workspace = workspaces.make(tmp_path, workspaces.data()[0])
    workspace = workspaces.reconfigure(workspace, weather={"kind": "open-meteo"}, entities=entities)
    page = opened(reporting.refresh(workspace, ["The last run failed."]))
    assert page.data is None
    for words in ("The last run failed.", "no forecast yet", "Open-Meteo.com", "CC BY 4.0"):
        assert words in page.text


def test_periods_and_detail_are_bounded(troubled, monkeypatch, tmp_path, opened):
    monkeypatch.setattr(reporting, "_SCORE_DAYS", 2)
    monkeypatch.setattr(report_data, "_STEPS_DRAWN", 1)
    monkeypatch.setattr(report_data, "MOST_DETAILED", 1)
    page = opened(reporting.refresh(troubled[0], [], tmp_path / "small.html"))
    assert page.values("scores", "hours", "A")[0] == 48
    assert page.data["steps"]["load"]["shape"] == [4, 3 * 24 + 1 + 24]
    assert page.data["latest"]["mean"]["shape"] == [6, 24]


def test_a_vast_portfolios_page_keeps_the_flagged_entities_and_says_what_it_lacks(desk, tmp_path, monkeypatch, opened):
    workspace, whole = desk
    monkeypatch.setattr(report_data, "MOST_SHOWN", 2)
    page = opened(reporting.refresh(workspace, [], tmp_path / "part.html"))
    assert set(whole.names) - set(page.names) == {"Bern"}
    assert "leaves out 1 of the entities" in (tmp_path / "part.html").read_text()
    assert page.values("scores", "mae", "total").tolist() == whole.values("scores", "mae", "total").tolist()


@pytest.mark.parametrize("name", ["", "multiaplf.toml"])
def test_a_folder_or_another_kind_of_file_is_refused(first_run, name):
    workspace = first_run[0]
    with pytest.raises(InputError, match="html"):
        reporting.refresh(workspace, [], workspace.folder / name)


def test_the_command_prints_the_path(first_run, tmp_path, opened):
    printed = output_of("report", "--workspace", first_run[0].folder, "--output", tmp_path / "out.html")
    assert printed == f"{tmp_path / 'out.html'}\n"
    assert opened(tmp_path / "out.html").names == ["total", "A"]


def test_a_weeks_backtest_reports_its_own_scores_and_extra_tables(tmp_path, opened):
    period = {"start": day(8), "end": day(16)}
    result = multiaplf.backtest(*workspaces.data(days=26), timezone=ZONE, horizon=168, quantiles=[0.5], **period)
    page = opened(result._report(tmp_path / "week.html", {"<Standings>": pd.DataFrame({"a<b": [1.23456, None]})}))
    assert page.text.index("&lt;Standings&gt;") < page.text.index("1.235") < page.text.index('id="forecast"')
    assert page.data["leads"] == list(range(1, 169))
    own = result.metrics.query("model == 'adaptive' and entity == 'total'")
    assert page.values("scores", "mape", "total")[0] == pytest.approx(own["mape"].item())
    parts = sum(page.values("parts", part, "total") for part in page.data["parts"])
    np.testing.assert_allclose(parts, page.values("latest", "mean", "total"), rtol=1e-4)


def test_the_backtest_command_writes_the_report(first_run, tmp_path, opened):
    loads, report = first_run[0].folder / "loads.parquet", tmp_path / "backtest.html"
    output_of("backtest", "--loads", loads, "--timezone", ZONE, "--start", day(8), "--end", day(10), "--report", report)
    assert opened(report).values("scores", "hours", "A")[0] == 3 * 24


def test_rows_outside_the_axes_are_left_out():
    frame = pd.DataFrame({"entity": ["A", "Z"], "value": [1.0, 2.0]})
    np.testing.assert_array_equal(dense(frame, ["value"], entity=["A", "B"]), [[1], [np.nan]])


@pytest.mark.parametrize(("zone", "horizon", "leads"), [(ZONE, "next-day", range(14, 38)), ("Asia/Kolkata", 1, [1])])
def test_retired_silent_and_negative_entities_across_the_autumn_change(tmp_path, opened, zone, horizon, leads):
    names = ("retired", "silent", "solar")
    loads, _ = synthetic.generate(names, date(2024, 10, 12), date(2024, 11, 5), timezone=zone)
    loads.loc[loads["entity"] == "solar", "load"] *= -1
    loads = loads[(loads["entity"] != "silent") | (loads["timestamp"] < pd.Timestamp("2024-11-01", tz=zone))]
    entities = {"retired": {"active_until": "2024-10-25", "groups": ["gone"]}}
    period = {"start": "2024-10-20", "end": "2024-11-04"}
    result = multiaplf.backtest(loads, timezone=zone, horizon=horizon, entities=entities, **period)
    page = opened(result.report(tmp_path / "odd.html"))
    assert page.names == ["total", "gone", "retired", "silent", "solar"]
    assert np.isfinite(page.values("steps", "error", "retired")).any()
    assert page.data["leads"] == list(leads)
    assert page.data["stamps"][page.data["origin"]] == "2024-11-04T11:00"
    assert np.isnan(page.values("latest", "mean", "retired")).all()
    assert page.values("scores", "left_out", "solar")[0] == page.values("scores", "hours", "solar")[0] > 0
    assert f'<td>silent</td><td class="number">{3 * 24 + 11 + (zone == ZONE)}</td>' in page.text
    assert "<td>stale</td>" in page.text
    assert "silent" in str(page.data["decisions"])


@pytest.mark.slow
def test_a_failure_shows_even_if_the_settings_are_broken_and_goes_with_the_recovery(desk, tmp_path, opened):
    folder = shutil.copytree(desk[0].folder, tmp_path / "desk")
    settings, update = (folder / "multiaplf.toml").read_text(), desk[0].settings.cycles[1].origin(date(2024, 11, 4))
    (folder / "multiaplf.toml").write_text('timezone = "<Mars>"')
    with pytest.raises(InputError):
        daily_run.run(folder, update, Runner())
    page = opened(folder / "report/index.html")
    assert "The last run failed" in page.text and "&lt;Mars&gt;" in page.text and page.data == desk[1].data
    (folder / "multiaplf.toml").write_text(settings)
    assert daily_run.run(folder, update, Runner()).is_repeat
    assert "The last run failed" not in opened(folder / "report/index.html").text


@pytest.mark.slow
def test_a_late_meter_has_a_date_and_the_advice_can_be_pasted(desk, tmp_path):
    workspace, page = desk
    [late] = [each for each in page.data["decisions"] if each["kind"] == "stale"]
    assert late["names"] == ["Łódź"] and "No load has come since 2024-11-03 20:00 EST" in late["text"]
    assert "No load has come" not in page.text and "`" not in page.text
    commands = [shlex.split(html.unescape(code)) for code in re.findall("<code>(multiaplf .*?)</code>", page.text)]
    assert all(words[-2:] == ["--workspace", str(workspace.folder)] for words in commands)
    [accept] = {tuple(words) for words in commands if words[1:3] == ["quality", "accept"]}
    copy = shutil.copytree(workspace.folder, tmp_path / "desk")
    assert not workspaces.query(Workspace(copy), "FROM quarantine").empty
    done = workspaces.command(*accept[1:-1], copy)
    assert done.returncode == 0 and "of 'Zürich'" in done.stderr, done.stderr
    assert workspaces.query(Workspace(copy), "FROM quarantine").empty


def test_another_period_gets_its_own_file(troubled, opened):
    workspace, current = troubled
    page = opened(reporting.of_period(workspace, day(33), day(35)))
    assert page.path.name == f"{day(33)}-to-{day(35)}.html" and opened(current.path).data == current.data
    assert f"ends with the forecast of {day(35)}" in page.text and "data-expires" not in page.text
    own = workspaces.exported(workspace, day(35), day(35)).query("entity == 'A'")
    close(page.values("latest", "mean", "A"), own["mean"])
    # With the forecast that reaches into the first day, and without the start of B's gap.
    assert page.values("scores", "hours", "B")[0] == 4 * 24 - 3
    with pytest.raises(InputError, match="has no forecast from"):
        reporting.of_period(workspace, None, day(3))


@pytest.mark.slow
def test_a_total_has_its_actual_load_before_a_member_joins_and_after(tmp_path, opened):
    loads, _ = workspaces.data(("A", "B"), days=14)
    loads = loads[(loads.entity == "A") | (loads.timestamp >= origin(9))]
    workspace = workspaces.make(tmp_path, loads, model="seasonal-naive")
    workspaces.backfill(workspace, day(7), day(12))
    actual = opened(reporting.refresh(workspace, [])).values("charted", "load", "total")[:-24]
    counted = loads[(loads.entity == "A") | (loads.timestamp >= origin(10))]  # from its first forecast
    expected = counted[counted.timestamp < origin(12)].groupby("timestamp")["load"].sum()
    np.testing.assert_allclose(actual, expected[-len(actual) :], rtol=1e-4)


def test_a_large_portfolios_scorecard_is_left_to_the_command(troubled, opened, tmp_path, monkeypatch):
    monkeypatch.setattr("multiaplf.scorecard.card._MOST_ENTITIES_WITH_NO_RIVAL", 2)
    for by_hand in (False, True):
        page = opened(reporting.refresh(troubled[0], [], tmp_path / "page.html", by_hand=by_hand))
        assert bool(page.data["scorecard"]) == by_hand
