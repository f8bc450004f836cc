import signal
import socket
import ssl
from urllib.parse import urlsplit

import pytest
import trustme

from bench.processes import Collector
from flowmon.api.client import CollectorClient, CollectorError
from flowmon.collector.http.access import Access
from flowmon.collector.settings import CollectorSettings
from flowmon.errors import FlowmonError
from tests.collector.support import MONDAY, part, refused

READER, WRITER = "reader-0123456789abcdef", "writer-0123456789abcdef"
TOKENS = [{"kind": "read", "token": READER}, {"kind": "write", "token": WRITER, "routers": ["edge*", "core"]}]


def test_every_route_with_no_token_a_wrong_one_and_one_of_the_wrong_kind(serve, caplog):
    caplog.set_level("DEBUG")
    http = serve(tokens=TOKENS, comparisons={"twins": {"a": "edge1", "b": "edge1"}})
    assert http.put("edge1", MONDAY, part(1, MONDAY, views=["dst"]), token=WRITER).status == 201
    queries = {"/api/v1/diff": "?a=edge1@latest&b=edge1@latest", "/api/v1/drift": "?router=edge1"}
    queries |= {"/api/v1/top": "?of=edge1@latest&view=dst", "/api/v1/stack": "?router=edge1&view=dst"}
    queries |= {"/api/v1/series": "?router=edge1&view=dst&key=::1", "/api/v1/search": "?q=443"}
    queries["/api/v1/routers/{router}/periods/{start}/parts"] = "?ids=p"
    tokens = [None, "wrong", READER[:-1], READER + "0", READER, WRITER]
    found = {}
    for path, operations in http.get("/openapi.json").json["paths"].items():
        for method in operations:
            url = path.format(router="edge1", start=MONDAY, id="p", name="twins") + queries.get(path, "")
            body = part(1, MONDAY, views=["dst"]) if method == "put" else None
            answers = [http.request(method.upper(), url, body, token) for token in tokens]
            found[path] = [answer.status for answer in answers]
            assert all("Bearer" in one.headers["WWW-Authenticate"] for one in answers if one.status == 401)
            if method == "get":
                assert http.request("HEAD", url).status == answers[0].status
    strangers = [401] * 4
    assert found.pop("/api/v1/routers/{router}/periods/{start}/parts/{id}") == [*strangers, 403, 200]
    assert found.pop("/api/v1/routers/{router}/periods/{start}/parts") == [*strangers, 403, 200]
    for path in ("/api/v1/scheme", "/api/v1/routers/{router}/periods"):
        assert found.pop(path) == [*strangers, 200, 200]
    assert [found.pop(path) for path in ("/healthz", "/readyz", "/openapi.json")] == [[200] * 6] * 3
    assert found.pop("/api/v1/events/{id}") == [*strangers, 404, 403]
    assert len(found) == 12 and found == {path: [*strangers, 200, 403] for path in found}
    assert http.get("/").status == 200

    seed = http.get("scheme", token=WRITER).json["seed"]
    assert "seed" not in http.get("scheme", token=READER).json
    assert "/api/v1/diff" in caplog.text
    assert not any(secret in caplog.text for secret in (READER[:-1], WRITER, seed))


def test_a_write_token_is_limited_to_its_routers(serve):
    http = serve(tokens=TOKENS)
    statuses = {
        name: http.put(name, MONDAY, part(1, MONDAY), token=WRITER).status
        for name in ("edge7", "core", "core2", "Edge7")
    }
    assert statuses == {"edge7": 201, "core": 201, "core2": 403, "Edge7": 403}
    listed = {name: http.get(f"routers/{name}/periods", token=WRITER) for name in ("edge7", "edge8", "core2")}
    assert [answer.status for answer in listed.values()] == [200, 404, 403]
    assert "edge7" not in listed["edge8"].json["detail"]
    assert "edge7" in http.get("routers/edge8/periods", token=READER).json["detail"]


def test_without_tokens_the_host_is_checked(serve):
    http = serve(allowed_hosts="Flowmon.example")
    for host in ("localhost:8470", "127.0.0.1", "[::1]:80", "flowmon.EXAMPLE.:8470"):
        assert http.request("GET", "/api/v1/scheme", headers={"Host": host}).status == 200
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example:80", "192.0.2.1", ":"):
        for path in ("/api/v1/scheme", "/"):
            assert http.request("GET", path, headers={"Host": host}).problem == (403, "unknown-host")


def test_an_anonymous_collector_answers_to_addresses_but_not_to_strange_names():
    access = Access(CollectorSettings(allow_anonymous=True))
    assert access.admit("read", None, "192.0.2.1:8470").reads
    with refused("unknown-host"):
        access.admit("read", None, "other.example")


@pytest.mark.parametrize("address", ["0.0.0.0:0", ":0", "[::]:0"])
def test_it_refuses_to_listen_beyond_loopback_without_tokens(serve, tmp_path, address):
    with pytest.raises(FlowmonError, match=r"refusing to listen .* --allow-anonymous"):
        serve(listen=address)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_is_read_however_it_was_saved(tmp_path, encoding):
    file = tmp_path / "tokens"
    file.write_text(f"# the café's\r\n\r\n {READER} \r\n{WRITER}", encoding)
    access = Access(CollectorSettings(read_token_file=file))
    assert all(access.admit("read", f"bearer {token}", None).reads for token in (READER, WRITER))


@pytest.mark.parametrize(
    ("content", "says"),
    [(None, "No such file"), ("# none\n", "holds no token"), ("\nhush hush", "line 2: a token is")],
)
def test_a_bad_token_file_is_named_but_not_quoted(tmp_path, content, says):
    file = tmp_path / "tokens"
    if content:
        file.write_text(content)
    with pytest.raises(FlowmonError, match=f"{file}.*{says}") as caught:
        Access(CollectorSettings(write_token_file=file))
    assert "hush" not in str(caught.value).removeprefix(str(file))


def test_reloading_no_tokens_lets_nobody_in():
    access = Access(CollectorSettings(tokens=TOKENS))
    access.reload(CollectorSettings())
    for header in (None, f"Bearer {READER}"):
        with refused("unauthorized"):
            access.admit("read", header, "localhost")


def write_certificate(folder, name, authority):
    """Returns the files of the certificate, its key and its CA."""
    files = [folder / f"{name}.{kind}" for kind in ("pem", "key", "ca")]
    issued = authority.issue_cert("127.0.0.1")
    for blob, file in zip(
        (issued.cert_chain_pems[0], issued.private_key_pem, authority.cert_pem), files, strict=True
    ):
        blob.write_to_path(file)
    return files


def test_tls_with_a_private_ca_and_client_certificates(serve, tmp_path):
    authority = trustme.CA()
    cert, key, ca = write_certificate(tmp_path, "server", authority)
    url = serve(tls={"cert_file": cert, "key_file": key, "client_ca_file": ca}).url
    ours, theirs = (
        write_certificate(tmp_path, "ours", authority),
        write_certificate(tmp_path, "theirs", trustme.CA()),
    )
    assert CollectorClient(url, ca_file=ca, cert_file=ours[0], key_file=ours[1]).get("/healthz")
    for options in ({"ca_file": ca}, {"ca_file": ca, "cert_file": theirs[0], "key_file": theirs[1]}):
        with pytest.raises(CollectorError, match="cannot reach"):
            CollectorClient(url, **options).get("/healthz")
    with pytest.raises(FlowmonError, match="the key is not the certificate's"):
        serve(tls={"cert_file": cert, "key_file": ours[1]})


def test_sighup_reloads_tokens_and_the_certificate_and_keeps_them_if_it_cannot(tmp_path):
    cert, key, ca = write_certificate(tmp_path, "server", trustme.CA())
    config, tokens = tmp_path / "collector.yaml", tmp_path / "tokens"
    config.write_text(
        f"read_token_file: {tokens}\ntls: {{cert_file: {cert}, key_file: {key}, client_ca_file: {ca}}}"
    )
    tokens.write_text("first-0123456789abcdef")
    with Collector(tmp_path, "--config", config) as collector:

        def routers(token):
            client = CollectorClient(collector.url, token=token, ca_file=ca, cert_file=cert, key_file=key)
            return client.get("/api/v1/routers")

        assert routers("first-0123456789abcdef")
        tokens.write_text(READER)
        write_certificate(tmp_path, "server", trustme.CA())
        collector.process.send_signal(signal.SIGHUP)
        collector.logged("reloaded the certificate")
        assert routers(READER)
        with pytest.raises(CollectorError, match="HTTP 401"):
            routers("first-0123456789abcdef")
        config.write_text(config.read_text().replace(f", client_ca_file: {ca}", ""))
        collector.process.send_signal(signal.SIGHUP)
        collector.logged("not reloaded: .*takes a restart")
        tokens.unlink()
        collector.process.send_signal(signal.SIGHUP)
        collector.logged("not reloaded: .*No such file")
        assert routers(READER)
        assert collector.stop() == 0
        assert "0123456789abcdef" not in collector.log()


def test_a_new_client_ca_ends_the_old_clients_connections_and_sessions(tmp_path, stack):
    cert, key, ca = write_certificate(tmp_path, "server", trustme.CA())
    *old, client_ca = write_certificate(tmp_path, "client", trustme.CA())
    config = tmp_path / "collector.yaml"
    config.write_text(f"tls: {{cert_file: {cert}, key_file: {key}, client_ca_file: {client_ca}}}")
    collector = stack.enter_context(Collector(tmp_path, "--config", config))

    def connect(context, session=None):
        plain = socket.create_connection(("127.0.0.1", urlsplit(collector.url).port), 60)
        return stack.enter_context(context.wrap_socket(plain, server_hostname="127.0.0.1", session=session))

    def ask(connection):
        connection.sendall(b"HEAD /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        if b" 200 " not in connection.recv(4096):
            raise ConnectionError
        return connection

    clients = []
    for version, options in [
        (ssl.TLSVersion.TLSv1_3, 0),
        (ssl.TLSVersion.TLSv1_2, 0),
        (ssl.TLSVersion.TLSv1_2, ssl.OP_NO_TICKET),
    ]:
        context = ssl.create_default_context(cafile=ca)
        context.load_cert_chain(*old)
        context.maximum_version, context.options = version, context.options | options
        connection = ask(connect(context))
        assert ask(connect(context, connection.session)).session_reused
        clients.append((context, connection.session, connection))
    new = write_certificate(tmp_path, "client", trustme.CA())
    collector.process.send_signal(signal.SIGHUP)
    collector.logged("reloaded the certificate")
    for context, session, connection in clients:
        with pytest.raises((ssl.SSLError, ConnectionError)):
            ask(connect(context, session))
        with pytest.raises((ssl.SSLError, ConnectionError)):
            ask(connection)
    assert CollectorClient(collector.url, ca_file=ca, cert_file=new[0], key_file=new[1]).get("/healthz")
