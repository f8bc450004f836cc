"""Prometheus, the rules and the dashboards against a running `flowmon demo`."""

import json
import re
import subprocess
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from flowmon.demo.incidents import FLOOD
from tests import needs
from tests.demo.running import eventually
from tests.deploy.programs import DEPLOY, ROOT, RULES, run

VARIABLES = {"$router": ".+", "$view": ".+", "$against": "previous", "$__rate_interval": "1m"}
# It has no receivers, no TLS and no forwarding.
NOT_IN_THE_DEMO = {
    "flowmon_collector_notifications_total": {"receiver", "outcome"},
    "flowmon_collector_outbox": {"receiver"},
    "flowmon_collector_certificate_expiry_timestamp_seconds": {"file"},
    "flowmon_agent_forwarded_datagrams_total": {"target", "outcome"},
}


def fetch(url):
    with urlopen(url, timeout=60) as response:
        return response.read().decode()


@pytest.fixture(scope="module")
def prometheus(demo, tmp_path_factory):
    """A function that calls its API. It has the shipped files, with the demo's ports and no waiting."""
    folder = tmp_path_factory.mktemp("prometheus")
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    targets = [demo.client.url.removeprefix("http://")], demo.agent_metrics
    for job, addresses in zip(config["scrape_configs"], targets, strict=True):
        job["static_configs"] = [{"targets": addresses}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    (folder / "rules").mkdir()
    for path in RULES:
        (folder / "rules" / path.name).write_text(path.read_text())
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:0"]
    command, log = [needs.program("prometheus"), *flags], folder / "log"
    with log.open("w") as stderr, subprocess.Popen(command, cwd=folder, stderr=stderr) as process:
        try:
            eventually(lambda: "ready to receive" in log.read_text())
            address = re.search(r'"Listening on".* address=(\S+)', log.read_text())[1]
            yield lambda path, **params: json.loads(
                fetch(f"http://{address}/api/v1/{path}?{urlencode(params)}")
            )["data"]
        finally:
            process.kill()


@pytest.fixture(scope="module")
def expositions(demo):
    """Drift is exported only while it is recent, and a busy machine may take a while to catch up."""

    def with_drift():
        text = fetch(f"{demo.client.url}/metrics")
        names = "flowmon_drift_ratio", "flowmon_view_drift_ratio", "flowmon_comparison_ratio"
        return all(f"\n{name}{{" in text for name in names) and text

    return [eventually(with_drift), fetch(f"http://{demo.agent_metrics[0]}/metrics")]


def test_promtool_accepts_the_metrics(expositions):
    for text in expositions:
        run("promtool", "check", "metrics", input=text)


def test_the_reference_lists_every_metric_with_its_labels(expositions):
    rows = re.findall(r"^\| `(flowmon_\w+)` \|(.*?)\|", (ROOT / "docs/metrics.md").read_text(), re.MULTILINE)
    documented = {name: set(re.findall(r"\w+", labels)) for name, labels in rows}
    served = {
        family.name + "_total" * (family.type == "counter"): set(family.samples[0].labels) - {"le"}
        for text in expositions
        for family in text_string_to_metric_families(text)
        if family.name.startswith("flowmon_") and family.samples
    }
    assert documented == served | NOT_IN_THE_DEMO
    in_rules = {name for path in RULES for name in re.findall(r"(?<![:\w])flowmon_\w+", path.read_text())}
    assert {re.sub("_seconds_(bucket|count)$", "_seconds", name) for name in in_rules} <= set(documented)


def test_the_open_flood_fires_its_alert(prometheus):
    def changed():
        alerts = prometheus("alerts")["alerts"]
        return [
            each["labels"]["router"]
            for each in alerts
            if each["labels"]["alertname"] == "FlowmonTrafficChanged"
        ]

    assert eventually(changed) == [FLOOD.router]


@pytest.mark.parametrize(
    "path", sorted((DEPLOY / "grafana/dashboards").iterdir()), ids=lambda path: path.stem
)
def test_every_dashboard_query_returns_data(prometheus, path):
    dashboard = json.loads(path.read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", [])]
    assert queries
    for query in queries:
        filled = re.sub(r"\$\w+", lambda variable: VARIABLES[variable[0]], query)
        print(filled)  # shown if it times out
        eventually(lambda query=filled: prometheus("query", query=query)["result"], seconds=60)
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            metric, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            assert prometheus(f"label/{label}/values", **{"match[]": metric})


def test_every_rule_evaluates_in_prometheus(prometheus):
    def healths():
        return {rule["health"] for group in prometheus("rules")["groups"] for rule in group["rules"]}

    eventually(lambda: "unknown" not in healths() and prometheus("query", query="sum(up) == 6")["result"])
    assert healths() == {"ok"}
