"""A collector behind TLS with a private CA, client certificates and tokens."""

import json
import signal
import subprocess

import pytest
import trustme

from bench.processes import FLOWMON, PATIENCE, Collector, stored_bytes, until
from flowmon.api.client import CollectorClient, CollectorError
from tests.flows.datagrams import export

WRITE, READ, WRONG = "write-" + "w" * 30, "read-" + "r" * 30, "wrong-" + "x" * 30


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    ca, stranger = trustme.CA(), trustme.CA()
    ca.cert_pem.write_to_path(folder / "ca.pem")
    stranger.cert_pem.write_to_path(folder / "other-ca.pem")
    stranger.issue_cert("agent.example").private_key_and_cert_chain_pem.write_to_path(folder / "stranger.pem")
    for name, subject in (("collector", "127.0.0.1"), ("client", "agent.example")):
        issued = ca.issue_cert(subject)
        issued.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
        issued.private_key_pem.write_to_path(folder / f"{name}.key")
    (folder / "read.token").write_text(READ + "\n")
    return folder


@pytest.fixture(scope="module")
def secured(files):
    tls = {"cert_file": "collector.pem", "key_file": "collector.key", "client_ca_file": "ca.pem"}
    settings = {
        "tls": {key: str(files / name) for key, name in tls.items()},
        "tokens": [{"kind": "write", "token": WRITE, "routers": ["edge*"]}, {"kind": "read", "token": READ}],
    }
    (files / "collector.yaml").write_text(json.dumps(settings))
    with Collector(files / "collector", "--config", files / "collector.yaml") as collector:
        yield collector


def credentials(files):
    return {"ca_file": files / "ca.pem", "cert_file": files / "client.pem", "key_file": files / "client.key"}


def test_a_mended_token_delivers_what_waited_and_only_for_its_routers(
    secured, files, start_agent, exporter, tmp_path
):
    token_file = tmp_path / "token"
    token_file.write_text(WRONG)
    flags = [f"--{key.replace('_', '-')}={path}" for key, path in credentials(files).items()]
    config = "exporters: {127.0.4.1: {router: edge1}, 127.0.4.2: {router: core1}}"
    agent = start_agent(secured.url, *flags, "--token-file", token_file, config=config)
    for address in ("127.0.4.1", "127.0.4.2"):
        exporter(address).sendto(export(9, [("192.0.2.1", "192.0.2.2", 1234)]), agent.address)
    agent.logged("HTTP 401")
    until(agent.spooled, "a part to wait")

    token_file.write_text(WRITE + "\r\n")
    agent.process.send_signal(signal.SIGHUP)
    reader = CollectorClient(secured.url, token=READ, **credentials(files))
    until(lambda: stored_bytes(reader, "edge1") == 1234, "the parts of edge1")
    agent.logged("holding back router core1.*HTTP 403")
    assert agent.stop() == 0
    assert stored_bytes(reader, "core1") == 0
    assert {path.stem.rpartition("_")[2] for path in agent.spooled()} == {"core1"}

    query = [*FLOWMON, "query", "edge1@latest", "edge1@latest", "--json", "--collector", secured.url, *flags]
    answer = subprocess.run(
        [*query, "--token-file", files / "read.token"], capture_output=True, timeout=PATIENCE
    )
    assert json.loads(answer.stdout)["l1"] == 0
    seed = json.loads((agent.state / "scheme.json").read_text())["seed"]
    assert not any(secret in agent.log() + secured.log() for secret in (WRITE, READ, WRONG, seed))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ca_file": None}, "certificate is not trusted"),
        ({"ca_file": "other-ca.pem"}, "certificate is not trusted"),
        ({"cert_file": None, "key_file": None}, "certificate"),
        ({"cert_file": "stranger.pem", "key_file": None}, "cannot reach"),
    ],
)
def test_both_ends_check_the_certificate(secured, files, changes, cause):
    tls = credentials(files) | {key: name and files / name for key, name in changes.items()}
    with pytest.raises(CollectorError, match=cause) as raised:
        CollectorClient(secured.url, token=WRITE, **tls).scheme()
    assert raised.value.retryable


def test_the_certificate_must_be_for_the_host_asked(secured, files):
    url = secured.url.replace("127.0.0.1", "localhost")
    with pytest.raises(CollectorError, match="mismatch"):
        CollectorClient(url, token=WRITE, **credentials(files)).scheme()


def test_a_read_token_gets_no_seed(secured, files):
    with pytest.raises(CollectorError, match="only for a write token"):
        CollectorClient(secured.url, token=READ, **credentials(files)).scheme()
