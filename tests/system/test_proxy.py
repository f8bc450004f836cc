"""An agent behind a real nginx, with the manual's configuration."""

import re
import signal
import socket
import subprocess
from pathlib import Path

from bench.processes import stored_bytes, until
from tests import needs
from tests.flows.datagrams import export

MANUAL = Path(__file__).parents[2] / "docs/security.md"
PAIRS = 600  # more than fit the small limit


def configure(folder, port, collector, body_limit=None):
    [location] = re.findall(r"location / {.*?}", MANUAL.read_text(), flags=re.DOTALL)
    location = location.replace("http://127.0.0.1:8470", collector.url)
    if body_limit:
        location = re.sub(r"(?<=client_max_body_size )\w+", body_limit, location)
    scratch = "".join(
        f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid pid; error_log stderr; events {}"
        f"http {{ access_log off; {scratch} server {{ listen 127.0.0.1:{port}; {location} }} }}"
    )


def test_a_part_over_the_proxy_s_limit_waits_until_that_is_raised(collector, start_agent, exporter, tmp_path):
    command = [needs.program("nginx"), "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    agent = start_agent(f"http://127.0.0.1:{port}", "--router", "proxied")
    records = [
        (f"10.{n % 251}.{n % 241}.{n % 239}", f"10.{n % 13}.{n % 17}.1", n * n + 1) for n in range(PAIRS)
    ]
    exporter().sendto(export(10, records), agent.address)

    def through_nginx(body_limit, condition, what):
        configure(tmp_path, port, collector, body_limit)
        with subprocess.Popen(command) as nginx:
            try:
                until((tmp_path / "pid").exists, "nginx to listen")
                agent.process.send_signal(signal.SIGHUP)
                until(condition, what)
            finally:
                nginx.terminate()

    through_nginx("1k", lambda: "client_max_body_size" in agent.log(), "the refusal")
    assert stored_bytes(collector.client, "proxied") == 0
    through_nginx(None, lambda: stored_bytes(collector.client, "proxied"), "the part")
    assert stored_bytes(collector.client, "proxied") == sum(size for *_, size in records)
    assert not (agent.state / "set-aside").exists()
