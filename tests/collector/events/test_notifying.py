"""What receivers are sent, and that it waits for them."""

import base64
import json
import signal
import time

import pytest
from typer.testing import CliRunner

from bench.processes import Collector, until
from bench.receivers import Alertmanager
from flowmon.cli.main import app
from flowmon.collector.jobs.notifying import LONGEST_RETRY, REPEAT_SECONDS, SHORTEST_ALERT
from flowmon.collector.settings import CollectorSettings
from flowmon.config.loader import load_settings
from flowmon.config.types import SettingsError
from flowmon.times import format_time
from tests import needs
from tests.collector.events.support import PAGE, VICTIM, minute, on_both_databases, part
from tests.collector.support import DAY

SECRET = "T0123456789abcdef"


@pytest.fixture
def flooded(open_site, webhook):
    """Opens a site whose receiver is the webhook, and starts a flood there."""

    def open_with(receiver=None, **settings):
        chat = {"kind": "webhook", "url": f"{webhook.url}/hooks/{SECRET}"} | (receiver or {})
        site = open_site(receivers={"chat": chat}, **settings)
        site.calm_until(30)
        site.live(range(30, 33), flood=True)
        return site

    return open_with


@on_both_databases
def test_a_webhook_hears_of_the_start_and_the_end_once(flooded, webhook):
    site = flooded()
    site.deliver()
    site.live(range(33, 35), flood=True)
    site.deliver()
    site.live(range(35, 39))
    site.deliver()
    site.deliver()
    [event] = site.events()
    assert [body["status"] for body in webhook.bodies] == ["started", "ended"] and site.waiting() == {}
    for body in webhook.bodies:
        assert body["event"]["summary"] in body["text"] and f"to {VICTIM}" in body["text"]
        assert body["text"].endswith(f"\n{PAGE}/#/events/{event.id}")
    assert "after 5m" in webhook.bodies[1]["text"]
    assert webhook.requests[0].headers["Idempotency-Key"] == f'"{event.id}-started"'


def test_a_week_of_silence_is_not_called_normal(flooded, webhook):
    site = flooded({"events": ["silence"]})
    for days in (1, 8):
        site.store.now = minute(33) + days * DAY
        site.judge()
        site.deliver()
    assert "silence is taken for a retired router" in webhook.bodies[-1]["text"]


def test_notifications_wait_for_a_receiver_that_is_down(flooded, webhook, caplog):
    site = flooded()
    webhook.refusal = 500, {}
    site.deliver()
    webhook.refusal = 307, {"Location": f"{webhook.url}/elsewhere"}
    site.live(range(33, 37))
    site.deliver()
    webhook.refusal = 429, {"Retry-After": "120"}
    site.store.now += LONGEST_RETRY
    assert site.deliver() == 120
    webhook.refusal = None
    site.store.now += 119
    site.deliver()
    assert (webhook.bodies, site.waiting()) == ([], {"chat": 1})
    site.store.now += 1
    site.deliver()
    assert [body["status"] for body in webhook.bodies] == ["started", "ended"]
    assert "127.0.0.1 answered HTTP 500: answer to /hooks/..." in caplog.text and SECRET not in caplog.text


def test_names_stay_text(flooded, webhook):
    name = "<!channel> ``` @all [x](y)"
    flooded(networks={name: [f"{VICTIM}/32"]}).deliver()
    [body] = webhook.bodies
    title, block, link = body["text"].split("```")
    assert "@all [x](y)" in block and "@" not in title + link and not set("<>`") & set(block)
    assert name in [key["name"] for key in body["event"]["keys"]]


@pytest.mark.parametrize(
    ("chosen", "count"), [({"routers": "core*"}, 0), ({"routers": "edge"}, 1), ({"events": "scan,fall"}, 0)]
)
def test_a_receiver_gets_only_the_events_that_it_chose(flooded, webhook, chosen, count):
    flooded(chosen, groups={"edge": ["edge1"]}).deliver()
    assert len(webhook.bodies) == count


def test_alertmanager_is_reminded_of_an_open_event_under_the_same_labels(flooded, webhook):
    site = flooded({"kind": "alertmanager", "url": webhook.url.replace("//", "//me:secret@") + "/am/"})
    for wait in (0, SHORTEST_ALERT, REPEAT_SECONDS):
        site.store.now += wait
        site.deliver()
    site.live(range(33, 37))
    site.deliver()
    first, again, last = (alert for [alert] in webhook.bodies)
    assert first["labels"] == again["labels"] == last["labels"]
    assert first["endsAt"] > format_time(time.time()) and last["endsAt"] == format_time(minute(33))
    assert webhook.requests[0].path == "/am/api/v2/alerts"
    assert webhook.requests[0].headers["Authorization"] == f"Basic {base64.b64encode(b'me:secret').decode()}"


def test_a_real_alertmanager_that_was_down_gets_the_start_and_the_end_from_a_killed_collector(
    tmp_path, webhook
):
    program = needs.program("prometheus-alertmanager", "alertmanager")
    seconds = 10

    def put(collector, numbers, **traffic):
        client = collector.client
        for start in (now + number * seconds for number in numbers):
            client.put_part("edge1", start, "agent", part(start, seconds=seconds, **traffic))

    with Alertmanager(program, tmp_path / "alertmanager", webhook.url) as alertmanager:
        config = tmp_path / "collector.yaml"
        config.write_text(
            json.dumps({"receivers": {"am": {"kind": "alertmanager", "url": alertmanager.url}}})
        )
        with Collector(tmp_path, "--config", config) as collector:
            collector.logged("listening on")
            now = int(time.time()) // seconds * seconds
            put(collector, range(-28, -3))
            put(collector, range(-3, 0), flood=True)
            collector.logged("notifications to am will be retried: cannot connect .*: Connection refused")
            collector.stop(signal.SIGKILL)
        alertmanager.start()
        with Collector(tmp_path, "--config", config) as collector:
            until(lambda: webhook.bodies, "the start")
            put(collector, range(4))  # the collector allows for a clock that is ahead
            until(lambda: webhook.bodies[1:], "the end")
            [event], link = collector.client.events(), collector.url
    start, end = (body["alerts"][0] for body in webhook.bodies)
    assert (start["status"], end["status"], end["endsAt"]) == ("firing", "resolved", event["end"])
    assert start["labels"]["router"] == "edge1" and VICTIM in start["annotations"]["addresses"]
    assert end["annotations"]["link"] == f"{link}/#/events/{event['id']}"


def test_one_command_sends_a_test_to_each_receiver(tmp_path, webhook):
    (tmp_path / "url").write_text(f"# the NOC's channel\r\n{webhook.url}/hooks/{SECRET}\r\n", "utf-8-sig")
    (tmp_path / "token").write_text("s3cret\n")
    receivers = {
        "chat": {"kind": "webhook", "url_file": f"{tmp_path}/url", "token_file": f"{tmp_path}/token"},
        "lost": {"kind": "webhook", "url_file": f"{tmp_path}/none"},
        "tls": {"kind": "webhook", "url": f"{webhook.url.replace('http', 'https')}/{SECRET}"},
    }
    (tmp_path / "c.yaml").write_text(json.dumps({"receivers": receivers, "web_page": f"{PAGE}/"}))
    result = CliRunner().invoke(app, ["notify", "--config", f"{tmp_path}/c.yaml"])
    assert result.exit_code == 1 and SECRET not in result.output
    assert result.output.splitlines() == [
        "chat: delivered",
        f"lost: not delivered: {tmp_path}/none: No such file or directory",
        f"tls: not delivered: cannot connect to {webhook.url[7:]}: the TLS handshake failed; "
        "if it serves plain HTTP, use http://",
    ]
    [request] = webhook.requests
    assert request.headers["Authorization"] == "Bearer s3cret" and request.body["link"] == f"{PAGE}/"
    assert CliRunner().invoke(app, ["notify", "chat", "--config", f"{tmp_path}/c.yaml"]).exit_code == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"receivers: {{a: {{kind: webhook, url: hooks.example/{SECRET}}}}}",
            "a.url: expected a URL that starts",
        ),
        ("receivers: {a: {kind: webhook}}", "expected either `url` or `url_file`"),
        ("receivers: {a: {kind: slack, url: 'http://x'}}", "expected 'alertmanager' or 'webhook'"),
        ("events: {min_bits_per_second: 10MB}", "expected a rate such as"),
        ("events: {sensitivity: 0}", "sensitivity"),
        ("events: {routers: {a: {ignore: [{view: port, key: '80'}]}}}", "events.routers.a.*port"),
    ],
)
def test_bad_settings_are_named_and_no_secret_is_quoted(tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(SettingsError, match=message) as caught:
        load_settings(CollectorSettings, tmp_path / "c.yaml", {}, {})
    assert SECRET not in str(caught.value)
