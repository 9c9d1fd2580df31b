"""What really happens to loads is followed."""

import numpy as np
import pandas as pd
import pytest
from quality.screening import DAY, flagged, office, replay, zone

from multiaplf.quality import HELD, Verdict

HOURS = np.arange(80 * DAY)
SUN = np.maximum(np.sin(2 * np.pi * (HOURS - 6) / DAY), 0)


def course(days, factors):
    return np.interp(HOURS / DAY, days, factors)


CLEAN = {
    "heat wave": zone(80) * course([30, 32, 36, 37], [1, 1.9, 1.9, 1]),
    "lockdown": zone(80) * course([30, 33], [1, 0.4]),
    "storm outage": zone(80) * course([30, 30.3, 31, 38], [1, 0.3, 0.3, 1]),
    "tripling": zone(80) * np.where(HOURS < 30 * DAY + 5, 1, 3),
    "fall to a third": zone(80) * np.where(HOURS < 30 * DAY + 5, 1, 1 / 3),
    "solar that grows": zone(80, size=5) - SUN * course([20, 60], [0, 14]),
    "solar switched on": zone(80, size=5) - SUN * np.where(HOURS < 30 * DAY, 0, 11),
    "minus five to five": np.round(1 - 2 * SUN) * 5,
    "generation": -zone(80) * SUN,
    "coarse office": office(80),
    "coarse office closed for ten days": np.where((HOURS // DAY - 30) // 10 == 0, 2, office(80)),
    "zero outside working hours": office(80, base=0),
    "always constant": np.full(len(HOURS), 7.0),
    "always zero": np.zeros(len(HOURS)),
    "commissioned late": zone(80) * (HOURS > 40 * DAY),
    "erratic plant": np.repeat(np.random.default_rng(0).uniform(0, 100, len(HOURS) // 4), 4) * zone(80, size=1),
}


@pytest.mark.parametrize("name", CLEAN)
def test_nothing_is_ever_set_aside(name):
    assert [flagged(verdicts) for verdicts in replay(CLEAN[name])] == [[], []]


def test_a_step_just_before_the_origin_is_released_next_day():
    loads = zone(40)
    loads[30 * DAY - 2 :] *= 3
    at_first, at_last = replay(loads)
    assert flagged(at_first) == [30 * DAY - 2, 30 * DAY - 1]
    assert not at_last.any()


def test_a_plant_may_idle_for_a_season_and_start_again():
    loads = zone(130) * np.interp(np.arange(130 * DAY), [720, 723, 2400, 2401], [1, 0.05, 0.05, 1])
    at_first, at_last = replay(loads)
    assert not at_last.any()
    assert not HELD & set(at_first)


def test_a_new_nightly_stop_becomes_a_habit():
    loads = zone(60)
    loads[(HOURS[: len(loads)] > 30 * DAY) & np.isin(HOURS[: len(loads)] % DAY, [2, 3, 4])] = 0
    verdicts = replay(loads)[0]
    assert verdicts[30 * DAY + 2] == Verdict.DROPOUT
    assert not verdicts[35 * DAY :].any()


@pytest.mark.parametrize("days_off", [1, 2])
@pytest.mark.parametrize("since", [0, 40])
def test_a_weekly_stop_becomes_a_habit(days_off, since):
    hours = np.arange(120 * DAY)
    loads = np.where(((hours + 7) // DAY % 7 < days_off) & (hours >= since * DAY), 0, zone(120))
    assert not replay(loads)[0][(since + 21) * DAY :].any()


def real(shared, name, first, last):
    table = pd.read_parquet(shared / "data" / name / "loads.parquet")
    return table.pivot(index="timestamp", columns="entity", values="load").asfreq("h").astype(float)[first:last]


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("isone-2003-2019", "2011-06", "2012-12"),  # Irene, the October snowstorm and Sandy
        ("isone-2018-2024", "2020-01", "2020-12"),  # the lockdown
        ("australia-nem", "2013-10", "2014-03"),  # the heat wave of January
        ("sydney-netload", "2021-07", "2022-06"),
    ],
)
def test_real_storms_heat_and_solar_raise_no_alarm(shared, name, first, last):
    assert not np.any(replay(real(shared, name, first, last).to_numpy().T))


def test_the_real_warts_of_pjm_are_found(shared):
    loads = real(shared, "pjm-2018-2024", "2019-01", "2021-12")[["AEP", "CE", "DOM", "RECO"]]
    verdicts = pd.DataFrame(replay(loads.to_numpy().T)[1].T, loads.index, loads.columns)
    spikes = verdicts.stack().loc[lambda codes: codes == Verdict.SPIKE].index
    assert [f"{entity} {stamp:%F %H}" for stamp, entity in spikes] == [
        "AEP 2019-12-01 20",
        "CE 2019-12-12 21",
        "CE 2020-09-03 20",
        "DOM 2021-10-19 02",
        "DOM 2021-10-19 03",
    ]
    assert verdicts.RECO["2019-04-12":][loads.RECO.notna()].all()
