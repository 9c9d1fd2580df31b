"""Alerts through Apprise, and the test alert, to servers on loopback."""

import logging
import os
import re
from email import message_from_bytes, policy
from pathlib import Path

import apprise
import pytest
import workspaces
from aiosmtpd.controller import Controller
from apprise.plugins import discord, pagerduty
from operations.watching import watched_run
from workspaces import day

from multiaplf.errors import InputError, MultiaplfError
from multiaplf.flows.local_server import LOOPBACK, free_port
from multiaplf.operations.judging.status import Alert
from multiaplf.operations.telling import sample_alert, webhooks
from multiaplf.operations.telling.webhooks import NOTIFY_VARIABLE


@pytest.fixture
def mailbox():
    class Mailbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append((envelope.rcpt_tos, message_from_bytes(envelope.content, policy=policy.default)))
            return "250 OK"

    mails, port = Mailbox(), free_port(LOOPBACK, 0)
    mails.url = f"mailto://{LOOPBACK}:{port}?from=load@example.com&to=a@example.com,b@example.com"
    server = Controller(mails, LOOPBACK, port, server_hostname="localhost", ready_timeout=60)
    server.start()
    yield mails
    server.stop()


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    monkeypatch.setattr(webhooks, "BUDGET_SECONDS", 120)
    monkeypatch.setattr(webhooks, "_PAUSES", (0, 0))


def as_json(httpserver, path):
    return httpserver.url_for(path).replace("http://", "json://")


def test_a_failed_run_reaches_mail_chat_and_the_webhook(workspace, mailbox, receiver, httpserver, monkeypatch):
    httpserver.expect_request("/chat").respond_with_data("ok")
    monkeypatch.setenv(NOTIFY_VARIABLE, f"{mailbox.url}, {as_json(httpserver, '/chat')}")
    with pytest.raises(MultiaplfError) as failure:
        watched_run(workspace, day(80))
    title, line = f"multiaplf, plant, {day(80)}", f"[failed] The run failed: {failure.value}"
    posted = {request.path: request.get_json() for request, _ in httpserver.log}
    assert [posted["/chat"][key] for key in ("title", "message", "type")] == [title, line, "failure"]
    assert set(posted[f"/{receiver.SECRET}"]) == {"text", "workspace", "day", "alerts"}
    assert sorted(to for [to], _ in mailbox) == ["a@example.com", "b@example.com"]
    assert mailbox[0][1]["Subject"] == title
    assert "The loads run from" in mailbox[0][1].get_body(["plain"]).get_content()


def test_the_test_alert_says_who_was_not_reached_and_quotes_no_url(workspace, httpserver, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    httpserver.expect_oneshot_request("/busy-s3cr3t").respond_with_data(status=503)
    httpserver.expect_request("/busy-s3cr3t").respond_with_data("ok")
    httpserver.expect_request("/gone-s3cr3t").respond_with_data(status=404)
    urls = [as_json(httpserver, "/busy-s3cr3t"), as_json(httpserver, "/gone-s3cr3t"), "nosuch://s3cr3t"]
    monkeypatch.setenv(NOTIFY_VARIABLE, " ".join(urls))
    with pytest.raises(
        MultiaplfError, match=rf"did not reach URL 2 in {NOTIFY_VARIABLE} \(status 404\) or URL 3"
    ) as told:
        sample_alert.send(workspace, lambda *_: None, heartbeat=False)
    assert len(httpserver.log) == 3
    said = "\n".join(record.getMessage() for record in caplog.records if record.name != "werkzeug")
    assert "does not understand it" in str(told.value) and "s3cr3t" not in said + str(told.value)


def test_the_test_alert_needs_a_receiver(workspace):
    with pytest.raises(InputError, match=f"nowhere to go. Set {NOTIFY_VARIABLE}"):
        sample_alert.send(workspace, lambda *_: None, heartbeat=False)


@pytest.mark.slow
def test_the_command_calls_the_heartbeat_only_if_asked(workspace, receiver):
    sample_alert.send(workspace, lambda *_: None, heartbeat=False)
    assert receiver.beats == 0
    done = workspaces.command("test-alert", "--heartbeat", "--workspace", workspace.folder)
    assert done.returncode == 0 and done.stderr.count("Reached the URL in") == 2, done.stderr
    assert ([kind for kind, _ in receiver.alerts], receiver.beats) == (["test"] * 2, 1)
    assert not (workspace.folder / "status").exists()


def test_the_manuals_urls_parse():
    manual = (Path(__file__).parents[2] / "docs/operations.md").read_text()
    urls = re.findall(r"^\| [^|]+ \| `(\w+://.+)` \|$", manual, re.MULTILINE)
    assert len(urls) == 5 and [url for url in urls if not apprise.Apprise.instantiate(url)] == []
    assert apprise.Apprise.instantiate(urls[0]).power_automate  # or else Teams is called at a retired address


def test_long_alerts_are_cut_to_what_each_service_takes_with_the_worst_first(httpserver, monkeypatch, tmp_path):
    monkeypatch.setattr(discord.NotifyDiscord, "notify_url", httpserver.url_for("/discord"))
    monkeypatch.setitem(pagerduty.PAGERDUTY_API_LOOKUP, pagerduty.PagerDutyRegion.US, httpserver.url_for("/pagerduty"))
    httpserver.expect_request(re.compile("/.*")).respond_with_data("ok")
    monkeypatch.setenv(NOTIFY_VARIABLE, "pagerduty://key@api discord://1/cut discord://1/split?overflow=split")
    alerts = [Alert(kind="degraded", message="x" * 1000)] * 5 + [Alert(kind="undelivered", message="Nothing came.")]
    calls = webhooks.Webhooks()
    calls.alert(tmp_path, day(0), alerts)
    calls.finish()

    def posted(path):
        return [request.get_json() for request, _ in httpserver.log if request.path == path]

    [page], [chat] = posted("/pagerduty"), posted("/discord/1/cut")
    assert page["payload"]["severity"] == "critical"
    for text, longest in ((page["payload"]["summary"], 1024), (chat["content"], 2000)):
        assert longest - 100 < len(text) <= longest and re.search(r"6 alerts\s+\S*undelivered\S* Nothing came", text)
    assert sum(part["content"].count("x") for part in posted("/discord/1/split")) == 5000


def test_a_heartbeat_follows_a_redirect(workspace, receiver, httpserver, monkeypatch):
    onward = {"Location": os.environ[webhooks.HEARTBEAT_VARIABLE]}
    httpserver.expect_request("/moved").respond_with_data(status=301, headers=onward)
    monkeypatch.setenv(webhooks.HEARTBEAT_VARIABLE, httpserver.url_for("/moved"))
    sample_alert.send(workspace, lambda *_: None, heartbeat=True)
    assert receiver.beats == 1
