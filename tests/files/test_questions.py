"""Nothing is dropped, summed or moved on a word alone; and each option that a question names works as pasted."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from multiaplf.cli.read import read as read_command
from multiaplf.errors import InputError, Question
from multiaplf.settings import load_settings
from multiaplf.sources.files import read_path

app = typer.Typer()
app.command()(read_command)

HOURS = pd.date_range("2025-02-03", periods=72, freq="h")
LATER = HOURS + pd.Timedelta("3h")
A, B, C, D = np.random.default_rng(0).uniform(100, 900, (4, len(HOURS))).round(1)


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def wide(columns):
    return csv(time=HOURS, **columns)


def run(path, *words):
    return CliRunner().invoke(app, [str(path), *words], catch_exceptions=False).stdout


def readings(path, *words):
    """What `read` gives: at once, or by each option that its question names. Each shows the rows that it promised."""
    try:
        return [pd.read_csv(io.StringIO(run(path, *words)))]
    except Question as question:
        pasted = [shlex.split(line.partition(", pass ")[2]) for line in str(question).splitlines() if ", pass " in line]
        found = [pd.read_csv(io.StringIO(run(path, *words, *option))) for option in pasted]
        for rows, answer in zip(found, question.answers, strict=True):
            lines = rows.iloc[:, :4].to_csv(index=False, float_format="%.7g").replace(":00Z", "Z").splitlines()
            assert {*answer.rows} <= {*lines}
        return found


def by_entity(rows):
    return [own["load"].tolist() for _, own in rows.groupby("entity", sort=False)]


BLOCKS = (
    "2025/2/3 23:55 UPDATE\nsupply,slot\n2100,14:00\n\n"
    + csv(DATE=HOURS.date, TIME=HOURS.time, Demand=A, Forecast=B)
    + "\ntomorrow,slot\n2080,14:00\n\n"
    + csv(DATE=HOURS.date, TIME=HOURS.time, Supply=C)
)
WITH_A_TOTAL = csv(Fra=HOURS, Til=HOURS + pd.Timedelta("1h"), kWh=A, Type="Time")
ASKED = {
    "places named like measures": (
        wide({"Town Hall": A, "Pump Station": B, "Capacity Building": C, "Wind Hill (MW)": D}),
        [C, B, A, D],
    ),
    "places in capitals": (wide({"LIBRARY": A, "PRICE HALL": B, "EXPORT DOCK": C}), [C, A, B]),
    "a place named like a forecast": (wide({"North": A, "Forecast Centre": B}), [B, A]),
    "places named just like measures": (wide({"North": A, "Wind": B, "Capacity": C}), [C, A, B]),
    "rows of places named like measures": (
        pd.DataFrame({"time": HOURS, "Power House": A, "Solar": B, "Wind": C})
        .melt("time", var_name="Building", value_name="kWh")
        .to_csv(index=False),
        [A, B, C],
    ),
    "a place without the others' unit": (wide({"Hall (kW)": A, "Mill (kW)": B, "Shed": C}), [A, B, C]),
    "a place beside a load": (wide({"Load": A, "Mill": B}), [A, B]),
    "a flow beside a load": (wide({"ACTUAL_XYZ": A, "IMPORT_EAST": B, "EXPORT_EAST": C}), [A]),
    "a measure named like a place": (wide({"north": A, "south": B, "wind_north": C}), [A, B]),
    "a total of more than these": (wide({"North": A, "South": B, "Grand Total": A + B + C}), [A, B]),
    "later stamps": (csv(Date=HOURS.date, Start=HOURS.time, Timestamp=LATER, kWh=A), [A]),
    "later stamps in UTC": (csv(Time=HOURS, Seen=HOURS.tz_localize("UTC") + pd.Timedelta("3h"), kWh=A), [A]),
    "later stamps that are named UTC": (csv(Time=HOURS, Received_UTC=LATER, kWh=A), [A]),
    "later stamps beside a date's parts": (
        csv(Year=HOURS.year, Month=HOURS.month, Day=HOURS.day, Hour=HOURS.hour, Stamp=LATER, kWh=A),
        [A],
    ),
    "later times of day": (csv(Date=HOURS.date, Seen=LATER.time, Start=HOURS.time, kWh=A), [A]),
    "a start that looks like an end": (csv(Stamp=HOURS - pd.Timedelta("1h"), Start=HOURS, kWh=A), [A]),
    "a period's total": (WITH_A_TOTAL + "2025-02-03 00:00:00,2025-05-03 00:00:00,99999,Kvartal\n", [A]),
    "a period's total at a time of its own": (
        WITH_A_TOTAL + "2025-02-01 00:00:00,2025-05-01 00:00:00,99999,Kvartal\n",
        [A],
    ),
    "blocks with other columns": (BLOCKS, [A]),
    "a meter that is exchanged": (
        wide({"kWh": (A.cumsum() - A + np.where(np.arange(72) < 71, 90000, 50000)).round(1)}),
        [A[:70]],
    ),
}


@pytest.mark.parametrize("kind", ASKED)
def test_one_answer_gives_the_loads(tmp_path, kind):
    text, loads = ASKED[kind]
    (path := tmp_path / "meter.csv").write_text(text)
    with pytest.raises(Question):
        run(path, "--timezone", "UTC")
    found = readings(path, "--timezone", "UTC")
    assert len(found) == 1 or "period's total" not in kind
    from_the_start = [by_entity(rows) for rows in found if rows["timestamp"][0] == "2025-02-03T00:00:00Z"]
    assert any(len(each) == len(loads) and all(map(np.allclose, each, loads)) for each in from_the_start)


@pytest.mark.parametrize("zone", ["", "Z"])
def test_the_tidy_form_is_never_reinterpreted(read, zone):
    stamps = pd.date_range("2025-02-03 00:15", periods=3 * 96, freq="15min")
    rows = read(csv(timestamp=stamps.strftime(f"%Y-%m-%dT%H:%M{zone}"), entity="A", load=stamps.hour)).rows
    assert rows["load"].tolist() == rows["timestamp"].dt.hour.tolist()


def test_a_timestamp_that_runs_as_ends_do_is_asked_about(tmp_path):
    stamps = pd.date_range("2025-02-03 00:15", periods=3 * 96, freq="15min")
    (path := tmp_path / "meter.csv").write_text(
        csv(timestamp=stamps, North=2 * stamps.hour + 1, South=stamps.minute + 99)
    )
    as_starts, as_ends = (rows.query("entity == 'North'")["load"] for rows in readings(path, "--timezone", "UTC"))
    assert (as_starts.tolist()[:2], as_ends.tolist()[:2]) == ([1, 3], [1.5, 3.5])


@pytest.mark.parametrize("wrong", [(np.arange(72) // 13) * 2000.0, (np.arange(72) % 5 == 2) * 1e9], ids=["falls", "0"])
def test_a_count_with_many_faults_is_never_read_as_energy(tmp_path, wrong):
    (path := tmp_path / "meter.csv").write_text(wide({"Reading": (50_000 + A.cumsum() - wrong).clip(0).round(1)}))
    assert 100 <= readings(path, "--timezone", "UTC")[0]["load"].median() <= 900


def test_a_unit_beside_each_number_is_the_columns(read):
    text = "time,Usage\n2025-02-03 00:00,2 kWh\n2025-02-03 00:30,3 kWh\n"
    assert read(text).rows["load"].tolist() == [5]
    with pytest.raises(InputError, match="line 4: '3000 Wh'"):
        read(text + "2025-02-03 01:00,3000 Wh\n")


@pytest.mark.parametrize("wrong", [[-40_000], [-1], [9_000], [-9_000] * 3], ids=str)
def test_a_count_with_wrong_readings_gives_its_rises(tmp_path, wrong):
    counts = 50_000 + A.cumsum() - A
    counts[30 : 30 + len(wrong)] = counts[29] + np.array(wrong)
    (path := tmp_path / "meter.csv").write_text(wide({"Mains (kWh)": counts.round(1)}))
    rows = readings(path, "--timezone", "UTC")[0]
    hours = (pd.to_datetime(rows["timestamp"]).dt.tz_localize(None) - HOURS[0]) // pd.Timedelta("1h")
    is_sound = ~hours.between(30, 28 + len(wrong))
    assert len(rows) >= 67
    np.testing.assert_allclose(rows["load"][is_sound], A[hours[is_sound]], atol=0.11)


@pytest.mark.parametrize(
    "names",
    [
        ["TEMPERATURA DO AR (°C)", "TEMPERATURA DO PONTO DE ORVALHO (°C)", "TEMPERATURA MÁXIMA NA HORA (°C)"],
        ["Temperatura powietrza", "Temperatura punktu rosy", "Temperatura maksymalna"],
    ],
)
def test_one_stations_temperatures_are_no_stations(tmp_path, names):
    (path := tmp_path / "station.csv").write_text(wide(dict(zip(names, (A / 50, B / 50, C / 50), strict=True))))
    rows = readings(path, "--timezone", "UTC", "--weather")[0]
    assert "entity" not in rows
    np.testing.assert_allclose(rows["temperature"], A / 50)


def test_the_limit_of_rows_above_a_table_is_named(read):
    assert len(read("A title\n" * 190 + wide({"load": A})).rows) == 72
    with pytest.raises(InputError, match="first 200 rows, which is the limit"):
        read("A title\n" * 205 + wide({"load": A}))


def test_a_run_goes_on_by_the_likeliest_answer_and_says_so(read):
    batch = read(wide({"Load": A, "Mill": B}), strict=False)
    assert (by_entity(batch.rows), len(batch.unsure)) == ([A.tolist()], 1)
    assert ["--series separate" in problem for problem in batch.problems] == [True]


@pytest.mark.parametrize(("header", "step", "ratio"), [("value", "energy", 4), ("usage", "power", 1)])
def test_a_change_of_step_shows_whether_values_are_energy(read, header, step, ratio):
    quarters = pd.date_range("2025-02-06", periods=2 * 96, freq="15min")
    values = np.r_[np.full(72, 400.0), np.full(len(quarters), 400 / ratio)]
    assert set(read(csv(time=HOURS.append(quarters), **{header: values})).rows["load"]) == {400}


def facts(shared, folder):
    for fact in json.loads((shared / folder / "facts.json").read_text()):
        yield shared / folder / fact["file"], ["--timezone", fact["timezone"], *fact["args"]], fact


def test_awkward_exports_are_read_at_once_or_by_their_first_answer(shared):
    for path, words, fact in facts(shared, "more-files"):
        rows = readings(path, *words)[0]
        rows = rows[rows["timestamp"] == fact["hour"].replace(" ", "T") + ":00Z"]
        assert rows.get("load", rows.get("temperature")).tolist() == [pytest.approx(fact["value"])], path


def assert_pasted_layout_reads_alike(path, words, folder):
    (folder / "multiaplf.toml").write_text(f'timezone = "{words[1]}"\n' + run(path, *words, "--layout"))
    settings, table = load_settings(folder / "multiaplf.toml"), "weather" if "--weather" in words else "loads"
    [source] = getattr(settings, table)
    pasted = read_path(source.path, table, timezone=settings.timezone, options=source).rows
    value, rows = "load" if table == "loads" else "temperature", readings(path, *words)[0]
    assert pasted[value].dropna().sort_values().tolist() == pytest.approx(rows[value].sort_values().tolist())
    assert pasted.dropna(subset=value)["timestamp"].min() == pd.Timestamp(rows["timestamp"].min())
    return source


def test_a_layout_is_printed_as_settings(tmp_path):
    (path := tmp_path / "a.csv").write_text("Zeit;Zürich;Bern\n31/01/2024 02:00;1,5;2\n")
    source = assert_pasted_layout_reads_alike(path, ["--timezone", "Europe/Zurich"], tmp_path)
    assert (source.date_order, source.decimal, source.load_columns) == ("day-first", "comma", ("Zürich", "Bern"))


@pytest.mark.slow
def test_each_meter_exports_printed_layout_reads_it_alike(shared, tmp_path):
    for path, words, _ in facts(shared, "meter-files"):
        assert_pasted_layout_reads_alike(path, words, tmp_path)
