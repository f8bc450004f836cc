import re
from ipaddress import ip_network
from pathlib import Path

from flowmon.agent.settings import AgentSettings, ExporterSettings, LimitSettings
from flowmon.config.loader import load_settings
from flowmon.flows.protocols import ExporterOptions

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "config/agent.yaml"
KEYS = {*AgentSettings.model_fields, *ExporterSettings.model_fields, *LimitSettings.model_fields}


def test_the_example_shows_the_defaults():
    assert dict(load_settings(AgentSettings, EXAMPLE, environ={})) == dict(
        AgentSettings(limits=dict(LimitSettings()))
    )


def test_the_commented_lines_of_the_example_load_too(tmp_path):
    text = re.sub(r'(?m)^( *)# ( *"?[a-z0-9_./:]+"?:(?: |$))', r"\1\2", EXAMPLE.read_text())
    (tmp_path / "all.yaml").write_text(text)
    settings = load_settings(AgentSettings, tmp_path / "all.yaml", environ={})
    assert settings.model_fields_set == AgentSettings.model_fields.keys() - {"token"}
    assert settings.flow_addresses() == AgentSettings().flow_addresses()
    assert [each.address for each in settings.flow_addresses()] == [("", 2055), ("", 4739), ("", 6343)]
    assert len(settings.exporters) == 3


def test_the_manual_has_every_key():
    words = set(re.findall(r"`(?:limits\.)?(\w+)`", (ROOT / "docs/agent.md").read_text()))
    assert KEYS - words == set()


def test_a_router_is_named_by_the_flag_then_the_map_then_its_address():
    exporters = {"10.0.0.0/8": {"router": "wide"}, "::ffff:10.0.0.1": {"router": "narrow"}}
    settings = AgentSettings(exporters=exporters)
    names = [settings.router_of(address) for address in ("10.0.0.1", "10.0.0.2", "2001:db8::1", None)]
    assert names == ["narrow", "wide", "2001:db8::1", "stdin"]
    assert AgentSettings(exporters=exporters, router="one").router_of("10.0.0.1") == "one"


def test_naming_one_exporter_keeps_the_options_of_its_network():
    settings = AgentSettings(
        exporters={
            "10.0.0.1": {"router": "a", "default_rate": 2},
            "10.0.0.0/8": {"default_rate": 5, "direction": "egress"},
        }
    )
    assert settings.for_exporters_in(ip_network("10.0.0.1")).options() == ExporterOptions(2, None, "egress")
