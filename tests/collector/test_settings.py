import re
from pathlib import Path

import pytest

from flowmon.collector.http.problems import STATUS
from flowmon.collector.http.routes import ROUTES
from flowmon.collector.refusals import Cause
from flowmon.collector.settings import CollectorSettings, Limits
from flowmon.config.loader import load_settings
from flowmon.config.types import SettingsError

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "config" / "collector.yaml"


def test_the_example_shows_the_defaults():
    assert (
        load_settings(CollectorSettings, EXAMPLE, environ={}).model_dump() == CollectorSettings().model_dump()
    )


def test_the_example_shows_every_key(tmp_path):
    file = tmp_path / "uncommented.yaml"
    file.write_text(re.sub(r"(?m)^# (?=\w+:( |$)|  )", "", EXAMPLE.read_text()))
    settings = load_settings(CollectorSettings, file, environ={})
    assert settings.model_fields_set == CollectorSettings.model_fields.keys()
    assert settings.limits.model_fields_set == Limits.model_fields.keys()
    assert settings.members(settings.comparisons["transit"].a) == ["edge1", "edge2"]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("retension: {periods: 1d}", "retension: unknown key; did you mean retention"),
        ("retention: {periods: 100d}", "periods <= hours <= days"),
        ("retention: {periods: 8, hours: 90, days: 730}", "retention.periods: expected a unit, such as 8d"),
        ("limits: {window: 1100}", "limits.window: expected a unit"),
        ("scheme: {epsilon: 0.5}", "scheme.epsilon: .*0.25"),
        ("groups: {a: [b], b: [c]}", "b is a group"),
        ("groups: {a: ['b@c']}", "not a valid name"),
        ("comparisons: {twins: {a: x}}", "comparisons.twins.b: is required"),
        ("tokens: [{kind: Read}]", "either `token` or `file`"),
        ("tokens: [{kind: read, token: hush, routers: [a]}]", "only a write token"),
        ("tokens: [hush]", "tokens.0"),
        ("tokens: [{kind: write, file: w, routers:edge1}]", "unknown key; .*`routers: VALUE`"),
        ("tokens: [{kind: write, file: w, routers: a, b}]", "tokens.0.b: unknown key"),
        ("tokens: [{kind: write, token:hush}]", "`token: VALUE`"),
        ("tokens: [{kind: write, file: w, routers: }]", "tokens.0.routers: has no value"),
        ("tokens: [{kind: write, file: w, routers: []}]", "tokens.0.routers: .*at least 1"),
        ("tls: {cert_file: c, key_file: k, client_ca_file: }", "tls.client_ca_file: has no value"),
        ("networks: {a: 192.0.2.1/24}", "networks.a.0: .*did you mean 192.0.2.0/24"),
        ("networks: {a: [192.0.2.0-9]}", "networks.a.0: expected a prefix"),
        ("networks: {a: 10.0.0.0/8, b: [10.0.0.0/255.0.0.0]}", "10.0.0.0/8 is in two networks"),
        ("interfaces: {edge1: {xe-0/0/1: 1867}}", "interfaces.edge1.xe-0/0/1: expected a valid integer"),
        ("tls:", "tls: has no value"),
        ("write_token_file:", "write_token_file: has no value"),
        ("groups: {edge: }", "groups.edge: expected a valid list"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, says):
    file = tmp_path / "collector.yaml"
    file.write_text(text)
    with pytest.raises(SettingsError, match=f"collector.yaml.*{says}") as caught:
        load_settings(CollectorSettings, file, environ={})
    assert "hush" not in str(caught.value).removeprefix(str(file))


def test_the_manual_lists_every_route_and_cause():
    manual = (ROOT / "docs" / "api.md").read_text()
    routes = re.findall(r"(?m)^\| `(GET|PUT) (\S+)` \| (\w+) \|", manual)
    assert routes == [(route.method, route.path, route.need) for route in ROUTES]
    causes = re.findall(r"(?m)^\| (\d{3}) \| `(\S+)` \|", manual)
    assert causes == [(str(STATUS[cause]), cause.word) for cause in Cause]
