"""The manual's own text for a private CA and for nginx, and the image's health check, run as they stand."""

import json
import os
import random
import re
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

from bench.processes import Collector, until
from flowmon.api.client import CollectorClient, CollectorError
from flowmon.coverage import Coverage
from flowmon.sketch import FlowTable, Period
from tests import needs
from tests.deploy.programs import ROOT

MANUAL = (ROOT / "docs/security.md").read_text()


@pytest.fixture(scope="module")
def collector(tmp_path_factory):
    with Collector(tmp_path_factory.mktemp("collector")) as running:
        yield running


def block_with(words):
    [block] = [text for text in re.findall(r"```\w+\n(.*?)```", MANUAL, re.S) if words in text]
    return block.replace("DNS:collector.example.net", "IP:127.0.0.1")


def large_part():
    generator, table = random.Random(1), FlowTable()
    hosts = [f"10.{number >> 16}.{number >> 8 & 255}.{number & 255}" for number in range(100_000)]
    table.add(hosts, generator.sample(hosts, len(hosts)), [generator.getrandbits(40) for _ in hosts])
    return table.sketch(coded=False, period=Period(1_700_000_040, 60), coverage=Coverage(60)).to_bytes(
        version=1
    )


def test_a_large_part_passes_nginx_under_a_private_ca(collector, tmp_path):
    needs.program("openssl")
    subprocess.run(["sh", "-ec", block_with("openssl req")], cwd=tmp_path, check=True, capture_output=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    server = (
        block_with("proxy_pass").replace("443", f"127.0.0.1:{port}").replace("/etc/flowmon", str(tmp_path))
    )
    folders = "".join(
        f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (tmp_path / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; events {}\n"
        f"http {{ access_log off; {folders} {server.replace('http://127.0.0.1:8470', collector.url)} }}"
    )
    client = CollectorClient(f"https://127.0.0.1:{port}", ca_file=tmp_path / "ca.pem")

    def answers():
        with suppress(CollectorError):
            return client.get("/healthz")

    command = [needs.program("nginx"), "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]
    with subprocess.Popen(command) as nginx, ExitStack() as stack:
        stack.callback(nginx.kill)
        until(answers, "nginx")
        assert len(part := large_part()) > 2**20
        assert client.put_part("r", 1_700_000_040, "p", part)
        strict = ssl.create_default_context(cafile=tmp_path / "ca.pem")
        strict.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from Python 3.13 on
        with strict.wrap_socket(
            socket.create_connection(("127.0.0.1", port)), server_hostname="127.0.0.1"
        ) as tls:
            assert tls.getpeercert()["subject"] == ((("commonName", "collector"),),)


def test_the_image_s_health_check_ignores_a_proxy(collector):
    [command] = re.findall(r"HEALTHCHECK .*\\\n *CMD (.*)", (ROOT / "Dockerfile").read_text())
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        nowhere = f"http://127.0.0.1:{deaf.getsockname()[1]}"

        def is_healthy(url):
            environ = {"PATH": os.environ["PATH"], "http_proxy": nowhere, "HEALTH_URL": f"{url}/healthz"}
            check = [sys.executable, *json.loads(command)[1:]]
            return subprocess.run(check, env=environ, capture_output=True).returncode == 0

        assert is_healthy(collector.url) and not is_healthy(nowhere)
