"""Each deployment file against the tool that judges its kind, and against the daemons' own settings."""

import json
import runpy
import shutil
import stat
import sys

import pytest
import yaml

from flowmon.agent.settings import AgentSettings
from flowmon.collector.settings import CollectorSettings
from flowmon.config.loader import load_settings
from tests import needs
from tests.deploy.programs import DEPLOY, ROOT, attempt, run

SETTINGS = {"agent": AgentSettings, "collector": CollectorSettings}


def assert_known_variables(daemon, names):
    keys = {
        name.removeprefix("FLOWMON_").lower().partition("__")[0]
        for name in names
        if name.startswith("FLOWMON_")
    }
    assert keys
    assert keys <= {"config", *SETTINGS[daemon].model_fields}


def test_dockerfile_passes_hadolint():
    assert run("hadolint", "--failure-threshold", "style", ROOT / "Dockerfile") == ""


@pytest.fixture
def compose_folder(tmp_path):
    ignore = shutil.ignore_patterns("secrets", ".env")
    shutil.copytree(DEPLOY, tmp_path / "deploy", ignore=ignore)
    shutil.copytree(ROOT / "config", tmp_path / "config")
    shutil.copy(ROOT / "Dockerfile", tmp_path)
    return tmp_path / "deploy/compose"


def compose_config(folder):
    has_plugin = shutil.which("docker") and attempt("docker", "compose", "version").returncode == 0
    program = ("docker", "compose") if has_plugin else ("docker-compose",)
    if run(*program, "version", "--short").startswith("1."):
        needs.unmet("docker-compose 2.20 or later is not installed")
    return json.loads(run(*program, "config", "--format", "json", cwd=folder))


def test_compose_brings_up_five_services_whose_files_exist(compose_folder):
    run("sh", compose_folder / "init.sh")
    config = compose_config(compose_folder)
    services = config["services"]
    assert set(services) == {"agent", "alertmanager", "collector", "grafana", "prometheus"}
    assert services["agent"]["network_mode"] == "host"
    assert services["collector"]["environment"]["FLOWMON_DATABASE"] == ""
    mounts = [mount for service in services.values() for mount in service["volumes"]]
    paths = [mount["source"] for mount in mounts if mount["type"] == "bind"]
    paths += [secret["file"] for secret in config["secrets"].values()]
    assert [path for path in paths if not (compose_folder / path).exists()] == []
    for daemon in SETTINGS:
        assert_known_variables(daemon, services[daemon]["environment"])


def test_compose_profile_points_the_collector_at_postgresql(compose_folder):
    run("sh", compose_folder / "init.sh", "postgresql")
    services = compose_config(compose_folder)["services"]
    password = (compose_folder / "secrets/postgresql-password").read_text()
    assert "postgresql" in services
    url = services["collector"]["environment"]["FLOWMON_DATABASE"]
    assert url == f"postgresql://flowmon:{password}@127.0.0.1:5432/flowmon"


def test_secrets_are_random_private_and_kept(compose_folder):
    def secrets():
        run("sh", compose_folder / "init.sh", "postgresql")
        return {path.name: path.read_text() for path in (compose_folder / "secrets").iterdir()}

    first = secrets()
    assert len(set(first.values())) == 4
    assert {len(secret) for secret in first.values()} == {48}
    assert secrets() == first
    assert (compose_folder / ".env").read_text().count("FLOWMON_DATABASE") == 1
    for private in ("secrets", ".env"):
        assert stat.S_IMODE((compose_folder / private).stat().st_mode) & 0o077 == 0


@pytest.mark.parametrize("daemon", SETTINGS)
def test_systemd_unit_is_valid_and_hardened(daemon, tmp_path):
    unit = tmp_path / f"flowmon-{daemon}.service"
    text = (DEPLOY / "systemd" / unit.name).read_text()
    unit.write_text(text.replace("/opt/flowmon/bin/flowmon", sys.executable))  # it must exist
    assert unit.name not in run("systemd-analyze", "verify", unit)  # an unknown key only warns
    run("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)  # exposure 1.5 of 10
    assert_known_variables(daemon, [line.split("=")[1] for line in text.splitlines() if "=FLOWMON_" in line])


@pytest.mark.parametrize("daemon", SETTINGS)
def test_kubernetes_manifest_fits_the_schema(daemon):
    output = run("kubernetes-validate", "--strict", DEPLOY / f"kubernetes/{daemon}.yaml")
    assert output.count(" passed ") == 3


@pytest.mark.parametrize("daemon", SETTINGS)
def test_kubernetes_config_map_holds_valid_settings(daemon, tmp_path):
    config_map = next(yaml.safe_load_all((DEPLOY / f"kubernetes/{daemon}.yaml").read_text()))
    (tmp_path / "settings.yaml").write_text(config_map["data"][f"{daemon}.yaml"])
    settings = load_settings(SETTINGS[daemon], tmp_path / "settings.yaml", {})
    probed = settings.listen if daemon == "collector" else settings.metrics_listen
    assert probed.host == ""  # probes come from outside the pod
    assert daemon == "agent" or "workers" in settings.model_fields_set  # or memory would depend on the node


# The classic dashboard model is the one that Grafana 12 provisions from files.
@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")
def test_dashboards_are_current():
    needs.module("grafana_foundation_sdk")
    built = runpy.run_path(str(DEPLOY / "grafana/build.py"))["dashboards"]()
    shipped = {path.name: path.read_text() for path in (DEPLOY / "grafana/dashboards").iterdir()}
    assert shipped == built, "run: python deploy/grafana/build.py"
    assert {json.loads(text)["uid"] for text in shipped.values()} == {"flowmon-drift", "flowmon-health"}


def test_dashboards_are_no_newer_than_the_grafana_that_compose_pins():
    newest_schema = {"12.1": 41}  # DASHBOARD_SCHEMA_VERSION in each release's DashboardMigrator.ts
    image = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]["grafana"]["image"]
    release = image.partition(":")[2].rpartition(".")[0]
    for path in (DEPLOY / "grafana/dashboards").iterdir():
        assert json.loads(path.read_text())["schemaVersion"] <= newest_schema[release]


def test_compose_sends_each_event_to_the_operators_once():
    services = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]
    variables = {
        name: text for name, text in services["collector"]["environment"].items() if "RECEIVERS" in name
    }
    [receiver] = load_settings(
        CollectorSettings, ROOT / "config/collector.yaml", {}, variables
    ).receivers.values()
    address = receiver.url.get_secret_value().removeprefix("http://")
    assert f"--web.listen-address={address}" in services["alertmanager"]["command"]
    config = DEPLOY / "compose/alertmanager.yml"
    run("amtool", "check-config", config)
    routes = {
        name: run(
            "amtool", "config", "routes", "test", f"--config.file={config}", f"alertname={name}"
        ).split()[-1]
        for name in ("FlowmonEvent", "FlowmonTrafficChanged", "FlowmonCollectorDown")
    }
    assert list(routes.values()) == ["operators", "nobody", "operators"]
