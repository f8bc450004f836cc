"""The rules on made-up series. tests/demo/test_alerts.py has them on a running collector's."""

import re
from pathlib import Path

import yaml

from tests.deploy.programs import DEPLOY, ROOT, RULES, run

CASES = Path(__file__).with_name("rule_cases.yml")
ALERTS = {
    rule["alert"]: rule
    for path in RULES
    for group in yaml.safe_load(path.read_text())["groups"]
    for rule in group["rules"]
    if "alert" in rule
}


def test_promtool_accepts_the_configuration_and_rules():
    assert f"{len(RULES)} rule files found" in run(
        "promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml"
    )
    run("promtool", "check", "config", "--syntax-only", DEPLOY / "compose/prometheus.yml")
    run("promtool", "check", "rules", "--lint-fatal", *RULES)


def test_rule_cases():
    run("promtool", "test", "rules", CASES)


def test_every_alert_has_a_case_in_which_it_fires():
    cases = [
        case
        for test in yaml.safe_load(CASES.read_text())["tests"]
        for case in test.get("alert_rule_test", [])
    ]
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == set(ALERTS)


def test_every_alert_has_its_texts_and_a_runbook_entry():
    entries = re.findall(r"^### (Flowmon\w+)$", (ROOT / "docs/alerts.md").read_text(), re.MULTILINE)
    assert sorted(entries) == sorted(ALERTS)
    for name, alert in ALERTS.items():
        assert alert["labels"]["severity"] in ("warning", "critical")
        assert set(alert["annotations"]) == {"summary", "description", "link", "runbook"}
        assert alert["annotations"]["runbook"] == f"docs/alerts.md#{name.lower()}"
