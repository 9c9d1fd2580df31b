"""Every web source against a server that fails in each common way."""

import logging
import time
from dataclasses import replace
from urllib.parse import quote_plus

import pandas as pd
import pytest
from services.replies import KEY, Answer, utc

from multiaplf.errors import InputError, SourceError
from multiaplf.sources import spans
from multiaplf.sources.services import timing, web

SOURCES = {
    "nyiso": {"kind": "nyiso"},
    "aemo": {"kind": "aemo", "regions": ["VIC1"]},
    "eia": {"kind": "eia", "authority": "PJM"},
    "entsoe": {"kind": "entsoe", "zones": {"DK1": "10YDK-1--------W"}},
    "open-meteo": {"kind": "open-meteo", "key_env": "EIA_API_KEY"},
    "url": {"kind": "url", "url_env": "FEED_URL"},
}
FAULTS = {
    "429": Answer("slow down", 429),
    "500": Answer(f"<h1>Oops</h1> at /?key={KEY}", 500),
    "cut off": lambda answer: replace(answer, cut=True),
    "empty": Answer(""),
    "web page": Answer("<!DOCTYPE html><html><body>Down for maintenance</body></html>"),
}
FEED = "timestamp,entity,load\n" + "".join(f"2020-02-01T{hour:02}:00Z,A,{hour + 50}\n" for hour in range(24))


@pytest.fixture
def pull_day(pull, server, monkeypatch):
    server.now = utc("2020-02-02T04")
    server.files["/feed.csv"] = Answer(FEED)
    monkeypatch.setenv("FEED_URL", f"{server.url}/feed.csv?code={quote_plus(KEY)}")
    settings = {"entities": {"A": {"locations": [{"latitude": 1, "longitude": 2}]}}}
    return lambda kind, **request: pull(SOURCES[kind], "2020-02-01T06", "2020-02-02", settings=settings, **request)


@pytest.mark.parametrize("kind", SOURCES)
def test_each_passing_fault_is_retried(pull_day, server, kind):
    clean = pull_day(kind)
    assert len(clean.rows) >= 18
    for faults in (list(FAULTS.values())[:3], list(FAULTS.values())[3:]):
        server.faults = faults
        batch = pull_day(kind)
        pd.testing.assert_frame_equal(batch.rows, clean.rows)
        assert (server.faults, batch.problems) == ([], [])


@pytest.mark.parametrize("kind", SOURCES)
def test_each_lasting_fault_is_one_error_without_the_key(pull_day, server, caplog, kind):
    caplog.set_level(logging.DEBUG)
    for fault in FAULTS.values():
        server.faults = [fault] * timing.ATTEMPTS
        with pytest.raises(SourceError, match=f"^{kind}.*4 tries") as caught:
            pull_day(kind)
        assert (caught.value.__cause__, caught.value.__context__) == (None, None)
        assert "h1dd3n" not in str(caught.value) + caplog.text


@pytest.mark.parametrize("kind", ["nyiso", "aemo", "eia", "entsoe", "open-meteo"])
def test_a_reply_that_breaks_off_but_arrives_whole_is_retried(pull_day, server, kind):
    server.faults = [lambda answer: Answer(answer.body[:-25] + "Unexpected error while streaming data")]
    assert not pull_day(kind).rows.empty
    assert len(server.calls) == 2


@pytest.mark.parametrize("kind", ["eia", "entsoe"])
def test_a_wrong_key_is_not_retried_or_repeated(pull_day, server, monkeypatch, kind):
    variable = f"{kind.upper()}_API_KEY"
    monkeypatch.setenv(variable, "wr0ng" * 60)
    with pytest.raises(SourceError, match=f"HTTP 40[13].*{variable}") as caught:
        pull_day(kind)
    assert "wr0ng" not in str(caught.value)
    assert len(server.calls) == 1
    monkeypatch.delenv(variable)
    with pytest.raises(InputError, match=f"{variable} is not set"):
        pull_day(kind)


def test_entsoes_404_is_an_outage_and_casts_no_doubt_on_the_token(pull_day, server):
    server.faults = [Answer("Not found", 404)] * (timing.ATTEMPTS + 1)
    with pytest.raises(SourceError, match=r"down, or has moved.*base_url.*4 tries") as caught:
        pull_day("entsoe")
    assert "token" not in str(caught.value) and not pull_day("entsoe").rows.empty


def test_a_key_does_not_follow_a_redirect(pull_day, server):
    server.faults = [Answer(status=302, headers={"Location": f"{server.url}/elsewhere"})]
    with pytest.raises(SourceError, match="HTTP 302"):
        pull_day("eia")
    assert len(server.calls) == 1


def test_other_code_still_logs_its_requests(pull_day, server, caplog):
    caplog.set_level(logging.INFO)
    web.httpx.get(f"{server.url}/feed.csv")
    assert "feed.csv" in caplog.text


def test_waits_double_or_follow_retry_after(pull_day, server, waits):
    server.faults = [FAULTS["500"]] * 3
    pull_day("eia")
    later = "Sun, 02 Feb 2020 04:00:40 GMT"
    server.faults = [*(Answer(status=429, headers={"Retry-After": wait}) for wait in ("17", later)), FAULTS["429"]]
    pull_day("eia")
    assert waits == [1, 2, 4, 17, 40, 30]


def test_a_wait_that_would_pass_the_deadline_is_not_taken(pull_day, server, waits):
    server.faults = [Answer(status=429, headers={"Retry-After": "120"})]
    with pytest.raises(SourceError, match=r"rate limit.*1 try"):
        pull_day("eia", deadline=time.monotonic() + 60)
    assert waits == []


def test_a_slow_drip_ends_at_the_deadline(pull_day, server):
    server.faults = [lambda answer: replace(answer, drip=True)]
    with pytest.raises(SourceError, match="time for pulling ran out"):
        pull_day("eia", deadline=time.monotonic() + 0.3)


def test_a_closed_port(pull_day, server):
    server.close()
    with pytest.raises(SourceError, match="ConnectError"):
        pull_day("entsoe")


def test_a_reply_over_the_limit_is_refused_at_once(pull_day, server, monkeypatch):
    monkeypatch.setattr(web, "MAX_REPLY_BYTES", 100)
    with pytest.raises(SourceError, match="over 100 bytes"):
        pull_day("url")
    assert len(server.calls) == 1


def test_out_of_time_a_daily_run_has_the_newest_hours_and_says_what_it_lacks(pull, server, monkeypatch):
    def spend(limit, cost, deadline):
        now = deadline if server.calls else 0
        monkeypatch.setattr(timing, "monotonic", lambda: now)

    # Time moves only between requests, so the machine's speed decides nothing.
    monkeypatch.setattr(timing.RateLimit, "take", spend)
    batch = pull(SOURCES["eia"], "2026-04-01", "2026-07-15T15", origin=utc("2026-07-15T15"), deadline=600)
    assert batch.rows["timestamp"].max() == utc("2026-07-15T14")
    assert "ran out" in batch.problems[0]
    assert "2026-04-01 to 2026-05-02 up to" in batch.warnings[0]
    assert spans.without((utc("2026-04-01"), server.now), batch.lacking)[0][0] == utc("2026-07-03")


def test_one_zones_trouble_leaves_the_others(pull, server):
    server.faults = [Answer("Forbidden", 403)]
    batch = pull({"kind": "aemo", "regions": ["NSW1", "SA1"]}, "2020-01-05", "2020-01-06")
    assert set(batch.rows["entity"]) == {"SA1"}
    assert ["202001_NSW1.csv: refused with HTTP 403" in problem for problem in batch.problems] == [True]


def test_a_service_that_is_down_is_not_asked_for_every_piece(pull, server):
    server.faults = [FAULTS["500"]] * 100
    with pytest.raises(SourceError):
        pull(SOURCES["entsoe"], "2020-01-01", "2021-01-01")
    assert len(server.calls) == 3 * timing.ATTEMPTS


def test_the_rate_limit_waits_for_the_oldest_call_to_age(monkeypatch, waits):
    monkeypatch.setattr(timing, "monotonic", lambda: sum(waits))
    limit = timing.RateLimit(10, seconds=60)
    for cost in (4, 4, 4, 6):
        limit.take(cost, None)
    assert waits == [60]
    with pytest.raises(timing.OutOfTimeError):
        limit.take(1, deadline=90)
