"""Meters' exports, judged by their numbers: each is read rightly, or refused with an option that then works."""

import numpy as np
import pandas as pd
import pytest

from multiaplf.errors import InputError, Question
from multiaplf.sources.files import read_bytes

STAMPS = pd.date_range("2025-05-09", periods=3 * 96, freq="15min")  # Friday to Sunday
HOUR = STAMPS.hour.to_numpy()
RANDOM = np.random.default_rng(0)
USED = RANDOM.uniform(0.1, 0.9, len(STAMPS)).round(3)  # kWh in each quarter-hour
OTHER = RANDOM.uniform(0.1, 0.9, len(STAMPS)).round(3)
BY_DAY = (HOUR >= 7) & (HOUR < 22)
SOLAR = OTHER * ((HOUR >= 9) & (HOUR < 17))
WARMTH = (12 - 5 * np.cos(np.arange(len(STAMPS)) * 2 * np.pi / 96)).round(1)
HOURLY = USED.reshape(-1, 4).sum(axis=1)
METER = "735999100000000017"


def counted(energy, start=5000):
    return (start + energy.cumsum() - energy).round(3)


def wide(columns):
    return pd.DataFrame({"Tid": STAMPS} | columns).to_csv(index=False)


def long(column, series, **constants):
    frames = [pd.DataFrame({"Tid": STAMPS, column: name, "kWh": values} | constants) for name, values in series.items()]
    return pd.concat(frames).dropna().to_csv(index=False)


def assert_is_the_meter(batch):
    """The last hour of a count lacks its end."""
    assert batch.rows["entity"].nunique() == 1
    np.testing.assert_allclose(batch.rows.sort_values("timestamp")["load"][:71], HOURLY[:71], atol=0.002)


DAY_AND_NIGHT = USED * BY_DAY, USED * ~BY_DAY
READ = {
    "a count": wide({"Mätarställning": counted(USED)}),
    "a count, newest first": pd.DataFrame({"Tid": STAMPS, "Stan": counted(USED)})[::-1].to_csv(index=False),
    "counts of two tariffs, and export": wide(
        {"Import T1 kWh": counted(USED * BY_DAY), "Import T2 kWh": counted(USED * ~BY_DAY), "Export": counted(SOLAR)}
    ),
    "tariff columns": wide({"HT kWh": DAY_AND_NIGHT[0], "NT kWh": DAY_AND_NIGHT[1]}),
    "columns that are empty in turn": wide(
        {"Päivä kWh": np.where(BY_DAY, USED, np.nan), "Yö kWh": np.where(BY_DAY, np.nan, USED)}
    ),
    "rows of registers in turn": long(
        "Strefa", {"dzienna": np.where(BY_DAY, USED, np.nan), "nocna": np.where(BY_DAY, np.nan, USED)}
    ),
    "OBIS codes": long("Kennzahl", {"1-1:1.29.0": USED, "1-1:2.29.0": SOLAR}),
    "gas by its unit": long("Enhet", {"kWh": USED, "m³": OTHER}).replace("Enhet,kWh", "Enhet,Mängd"),
    "ids and calendar columns": wide(
        {"Anläggning": METER, "År": 2025, "Kuu": 5, "Viikko": 19, "Tunti": HOUR, "Rad": range(288), "Mängd": USED}
        | {"Enhet": "kWh"}
    ),
    "a temperature by its unit": wide({"Notkun kWh": USED, "Hiti (°C)": WARMTH}),
    "a stamp of upload": wide({"Laddad": STAMPS.floor("D") + pd.Timedelta("29:13:07"), "kWh": USED}).replace(
        "Tid,Laddad", "Mätt,Timestamp of upload"
    ),
}


@pytest.mark.parametrize("kind", READ)
def test_one_meter_is_read_as_one_load(read, kind):
    assert_is_the_meter(read(READ[kind]))


ENERGY = {"quantity": "energy"}
ASKED = {
    "registers": (wide({"Gündüz": DAY_AND_NIGHT[0], "Gece": DAY_AND_NIGHT[1]}), "take turns", {"series": "sum"}),
    "export": (wide({"Çekiş": USED, "Veriş": SOLAR}), "may be solar", {"load_columns": ["Çekiş"]}),
    "rows of export": (long("Yön", {"Çekiş": USED, "Veriş": SOLAR}), "may be solar", {"only": ["Yön=Çekiş"]}),
    "channels": (long("Kanal", {"Bir": USED, "İki": OTHER}, Sayaç=METER), "one meter", {"only": ["Kanal=Bir"]}),
    "gas": (long("Type", {"Rafmagn": USED, "Gas": OTHER}), "may or may not", {"only": ["Type=Rafmagn"]}),
    "a temperature": (wide({"Çekiş": USED, "Sıcaklık": WARMTH}), "as a temperature", {"load_columns": ["Çekiş"]}),
    "a price": (wide({"Çekiş": USED, "Fiyat": (30 * OTHER).round(1)}), "fewer decimals", {"load_columns": ["Çekiş"]}),
    "a meter's directions": (
        long("type", {"D": USED, "R": OTHER}, meter="M1"),
        "conflicting duplicates",
        {"only": ["type=D"]},
    ),
    "a meter's flows": (long("Dir", {"D": USED, "R": OTHER}, meter="M1"), "one meter", {"only": ["Dir=D"]}),
    "a short id": (wide({"Abone": 4711, "Çekiş": USED}), "as a code", {"load_columns": ["Çekiş"]}),
    "a count beside a load": (wide({"Sayaç": counted(USED), "Güç": USED}), "only rise", {"load_columns": ["Güç"]}),
    "a count called load": (
        pd.DataFrame({"timestamp": STAMPS, "entity": "A", "load": counted(USED)}).to_csv(index=False),
        "only rise",
        {"quantity": "count"},
    ),
    "two tables": (
        "".join(f"Meter report\nChannel {n}\n\n{wide({'kWh': values})}\n" for n, values in enumerate((OTHER, USED))),
        "2 tables for the same times",
        {"only": ["section=2"]},
    ),
}


@pytest.mark.parametrize("kind", ASKED)
def test_what_the_numbers_leave_open_is_asked_about(read, kind):
    text, cause, options = ASKED[kind]
    with pytest.raises(Question, match=cause) as asked:
        read(text)
    assert options in [answer.options for answer in asked.value.answers]
    for answer in asked.value.answers:
        rows = read(text, **answer.options).rows.set_index(["timestamp", "entity"])["load"]
        stamp, entity, load = answer.rows[0].split(",")
        assert rows[pd.Timestamp(stamp), entity] == pytest.approx(float(load))
    assert_is_the_meter(read(text, **ENERGY | options))


def test_series_that_only_seem_one_meters_can_be_kept_apart(read):
    assert read(ASKED["registers"][0], series="separate").rows["entity"].nunique() == 2


def test_the_registers_of_several_meters_are_added_for_each(read):
    registers = dict(zip("ab", DAY_AND_NIGHT, strict=True))
    text = long("type", registers, meter="M1") + long("type", registers, meter="M2").partition("\n")[2]
    loads = read(text, series="sum").rows.groupby("entity")["load"].sum()
    assert loads.to_dict() == pytest.approx({"M1": USED.sum(), "M2": USED.sum()})


def test_a_table_of_solar_export_before_the_loads_is_left_out(read):
    assert_is_the_meter(read("".join(f"Meter report\n\n{wide({'kWh': values})}\n" for values in (-SOLAR, USED))))


@pytest.mark.parametrize(("resolution", "steps"), [("15min", 1), ("30min", 2)])
def test_a_count_gives_mean_power_at_a_finer_resolution(resolution, steps):
    rows = read_bytes(READ["a count"].encode(), "a.csv", "loads", timezone="UTC", resolution=resolution).rows
    np.testing.assert_allclose(rows["load"][:100], 4 * USED.reshape(-1, steps).mean(axis=1)[:100], atol=0.005)


def test_a_count_that_starts_again_drops_out_or_has_a_gap_invents_no_load(read):
    counts = np.concatenate([(day.cumsum()).round(3) for day in USED.reshape(3, -1)])  # stamped at each end
    counts[40], counts[120:140] = 0, np.nan
    rows = read(pd.DataFrame({"Tid": STAMPS + pd.Timedelta("15min"), "Idag": counts}).to_csv(index=False)).rows
    whole = rows[~rows["partial"]]
    hours = (whole["timestamp"] - STAMPS[0].tz_localize("UTC")) // pd.Timedelta(hours=1)
    assert len(whole) >= 62
    np.testing.assert_allclose(whole["load"], HOURLY[hours], atol=0.002)


ODD_LOADS = {
    "charger": 7.0 * (RANDOM.random(len(STAMPS)) < 0.1),
    "lights": 40.0 * ~BY_DAY,
    "day shift": 1000.0 * BY_DAY,
    "night shift": 1000.0 * ~BY_DAY,
    "server": np.full(len(STAMPS), 250000.0),
    "idle": np.zeros(len(STAMPS)),
    "net": USED - 3 * SOLAR,
    "pump": np.where(np.arange(len(STAMPS)) < 100, 5.0, 500.0),
    "panels": SOLAR,
}


@pytest.mark.parametrize("column", ["entity", "site"])
def test_odd_loads_in_a_table_that_names_its_entities_are_all_kept(read, column):
    text = long(column, ODD_LOADS).replace("Tid", "timestamp").replace("kWh", "load")
    means = read(text).rows.groupby("entity")["load"].mean()
    assert means.to_dict() == pytest.approx({name: load.mean() for name, load in ODD_LOADS.items()})


FUELS = {"Atom": np.full(len(STAMPS), 900.0), "Sol": 300 * SOLAR, "Vind": 500 * OTHER}
DEMAND = 3000 + 100 * WARMTH


def test_demand_beside_fuels_that_are_known_is_the_one_load(read):
    rest = (DEMAND - sum(FUELS.values())) / 2
    text = wide({"Demand": DEMAND, "Nuclear": FUELS["Atom"], "Wind": FUELS["Vind"], "Peat": rest, "Other": rest})
    assert read(text).rows.groupby("entity")["load"].mean().tolist() == [pytest.approx(DEMAND.mean())]


def test_demand_beside_parts_that_do_not_move_with_it_is_asked_about(read):
    with pytest.raises(InputError, match="--load-column"):
        read(wide({"Demand": DEMAND, **FUELS, "Kul": DEMAND - sum(FUELS.values())}))
    zones = read(wide({"Demand": DEMAND, "North": 0.6 * DEMAND + OTHER, "South": 0.4 * DEMAND - OTHER})).rows
    assert set(zones["entity"]) == {"North", "South"}


def nem12(channels, end="900\n"):
    lines = ["100,NEM12,202505130101,MDP,RETAILER"]
    for channel, (unit, energy) in channels.items():
        lines.append(f"200,6001234567,E1E2B1,{channel},{channel},N1,M1,{unit},15,")
        for day, values in zip(STAMPS[::96], energy.reshape(3, -1), strict=True):
            lines.append(f"300,{day:%Y%m%d},{','.join(map(str, values))},A,,,20250513010101,")
    return "\n".join(lines) + "\n" + end


def test_nem12_adds_the_channels_drawn_and_keeps_market_time(read):
    channels = {"B1": ("kWh", SOLAR), "E1": ("kWh", DAY_AND_NIGHT[0]), "E2": ("Wh", 1000 * DAY_AND_NIGHT[1])}
    batch = read(nem12(channels), "Australia/Perth")
    assert_is_the_meter(batch)
    assert batch.rows["timestamp"].min() == pd.Timestamp("2025-05-09 00:00+10:00")
    with pytest.raises(InputError, match="cut off"):
        read(nem12(channels, end="")[:-200])


def weather(degrees, header="T"):
    return pd.DataFrame({"Tid": STAMPS[::4], header: degrees[::4]}).to_csv(index=False)


@pytest.mark.parametrize(("header", "colder"), [("T", 0), ("Temp (0.1 °C)", 10)])
def test_tenths_of_a_degree_that_show_as_such(read, header, colder):
    rows = read(weather((10 * (WARMTH - colder)).round(), header), "Europe/Oslo", "weather").rows
    np.testing.assert_allclose(rows["temperature"], WARMTH[::4] - colder, atol=1e-9)


@pytest.mark.parametrize("colder", [9, 13, -15])
def test_tenths_that_may_be_another_unit_are_asked_about(read, colder):
    text = weather((10 * (WARMTH - colder)).round())
    try:
        rows = read(text, "Europe/Oslo", "weather").rows
    except InputError as error:
        assert "--temperature-unit C/10" in str(error)
        rows = read(text, "Europe/Oslo", "weather", temperature_unit="C/10").rows
    np.testing.assert_allclose(rows["temperature"], WARMTH[::4] - colder, atol=1e-9)


def test_a_temperature_that_changes_its_unit_is_refused_but_a_front_is_not(read):
    cold, is_late = WARMTH - 10, np.arange(len(STAMPS)) >= 200
    with pytest.raises(InputError, match=r"leaps from .* at 2025-05-11T02:00Z, as if between °C and °F"):
        read(weather(np.where(is_late, 1.8 * cold + 32, cold), "temperature"), table="weather")
    assert len(read(weather(cold + 14 * is_late, "temperature"), table="weather").rows) == 72


def test_two_dates_that_both_serve_are_asked_about(read):
    days = {"Laskutettu": STAMPS.date + pd.Timedelta(days=2), "Pvm": STAMPS.date, "Klo": STAMPS.time, "kWh": USED}
    text = pd.DataFrame(days).to_csv(index=False)
    with pytest.raises(Question, match="48 hours apart"):
        read(text)
    assert read(text, time_column="Pvm").rows["timestamp"].min().date() == STAMPS[0].date()
