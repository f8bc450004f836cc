import email.utils
import ssl
import subprocess
import threading
import time
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer, ThreadingHTTPServer

import pytest
import trustme

from flowmon.api.client import CollectorClient, CollectorError
from flowmon.errors import FlowmonError
from tests import needs


class Scripted(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.path, self.headers["Authorization"], body))
        status, headers, answer = self.server.answer
        self.send_response(status)
        for header in ({"Content-Length": len(answer)} | headers).items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(answer)

    do_PUT = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.url, server.requests, server.answer = (
            f"http://127.0.0.1:{server.server_port}",
            [],
            (201, {}, b"{}"),
        )
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def failure(server, *answer):
    server.answer = answer
    with pytest.raises(CollectorError) as raised:
        CollectorClient(server.url).put_part("r", 0, "id", b"sketch")
    return raised.value


def test_requests_keep_the_path_prefix_and_carry_the_current_token(server, tmp_path):
    (tmp_path / "token").write_text("\ufefffirst\r\n")
    client = CollectorClient(server.url + "/flowmon/", token_file=tmp_path / "token")
    assert client.put_part("::1", 60, "id", b"sketch")
    (tmp_path / "token").write_text("second")
    client.get("/x", {"a": "r@1+2", "normalize": True, "group": None})
    assert server.requests == [
        ("/flowmon/api/v1/routers/%3A%3A1/periods/60/parts/id", "Bearer first", b"sketch"),
        ("/flowmon/x?a=r%401%2B2&normalize=true", "Bearer second", b""),
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_last_token_of_a_collector_s_file_is_sent(server, tmp_path, encoding):
    (tmp_path / "token").write_bytes("# édge\r\nold\r\n\r\n new \r\n# end\r\n".encode(encoding))
    CollectorClient(server.url, token_file=tmp_path / "token").get("/")
    assert server.requests == [("/", "Bearer new", b"")]


@pytest.mark.parametrize(
    ("text", "cause"), [("# none\n", "holds no token"), ("a\nb c", "line 2: expected one")]
)
def test_a_token_file_without_a_usable_token_is_refused(server, tmp_path, text, cause):
    (tmp_path / "token").write_text(text)
    with pytest.raises(CollectorError, match=cause):
        CollectorClient(server.url, token_file=tmp_path / "token")


def test_only_the_collector_s_own_refusal_of_the_request_itself_is_final(server):
    def final(body):
        statuses = (301, 400, 401, 403, 404, 408, 409, 413, 422, 429, 500, 503)
        return [status for status in statuses if not failure(server, status, {}, body).retryable]

    assert final(b'{"type": "urn:flowmon:problem:any"}') == [400, 409, 413, 422]
    assert final(b"<html>a proxy's page</html>") == final(b'{"type": "about:blank", "title": "No"}') == []


def test_a_plain_openssl_ca_is_trusted_where_python_is_strict(tmp_path, monkeypatch):
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for arguments in (
        f"req -x509 {key} -subj /CN=CA -keyout ca.key -out ca.pem",
        f"req {key} -subj /CN=collector -keyout key.pem -out request",
        "x509 -req -in request -CA ca.pem -CAkey ca.key -set_serial 1 -extfile names -out cert.pem",
    ):
        subprocess.run(
            [needs.program("openssl"), *arguments.split()], cwd=tmp_path, check=True, capture_output=True
        )
    default_context = ssl.create_default_context

    def as_in_python_3_13(cafile):  # with the CA among the system's, too
        context = default_context(cafile=cafile or tmp_path / "ca.pem")
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.requests, server.answer = [], (200, {}, b"{}")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"https://127.0.0.1:{server.server_port}"
        assert CollectorClient(url, ca_file=tmp_path / "ca.pem").get("/") == {}
        with pytest.raises(CollectorError, match=r"the CA is known, but .* --ca-file"):
            CollectorClient(url).get("/")
        with pytest.raises(CollectorError, match=r"is .*other.pem its CA"):
            CollectorClient(url, ca_file=tmp_path / "other.pem").get("/")
        server.shutdown()


def test_a_problem_document_gives_the_cause(server):
    error = failure(server, 422, {}, b'{"type": "urn:flowmon:problem:unknown-scheme", "detail": "who\\n?"}')
    assert (error.status, error.kind) == (422, "unknown-scheme")
    assert str(error).startswith(r"who\n? (HTTP 422")


@pytest.mark.parametrize("answer", [({}, b"<html>Log in</html>"), ({"Content-Length": 99}, b'{"rou')])
def test_success_from_something_else_or_cut_short_is_no_commit(server, answer):
    assert failure(server, 200, *answer).retryable


def test_retry_after_is_seconds_or_a_date(server):
    assert failure(server, 429, {"Retry-After": "7"}, b"").retry_after == 7
    later = email.utils.formatdate(time.time() + 3600, usegmt=True)
    assert 3000 < failure(server, 503, {"Retry-After": later}, b"").retry_after <= 3600
    assert failure(server, 503, {"Retry-After": "soon"}, b"").retry_after is None


def test_a_redirect_is_not_followed(server):
    assert "points to" in str(failure(server, 307, {"Location": server.url + "/elsewhere"}, b""))
    assert len(server.requests) == 1


def test_a_connection_is_used_again_and_replaced_when_the_server_has_closed_it():
    ports = []

    class Lasting(Scripted):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            ports.append(self.client_address[1])
            super().do_GET()
            self.close_connection = len(ports) == 2

    with ThreadingHTTPServer(("127.0.0.1", 0), Lasting) as server:
        server.requests, server.answer = [], (200, {}, b"{}")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        client = CollectorClient(f"127.0.0.1:{server.server_port}")
        assert [client.get("/") for _ in range(4)] == [{}] * 4
        client.close()
        server.shutdown()
    assert ports[0] == ports[1] != ports[2] == ports[3]


def test_a_server_that_never_answers_times_out():
    with (
        HTTPServer(("127.0.0.1", 0), Scripted) as deaf,
        pytest.raises(CollectorError, match="timed out") as raised,
    ):
        CollectorClient(f"127.0.0.1:{deaf.server_port}", timeout=0.05).get("/")
    assert raised.value.retryable


@pytest.mark.parametrize(
    ("url", "options", "cause"),
    [
        ("ftp://localhost", {}, "expected the collector's URL"),
        ("http://localhost:port", {}, "expected the collector's URL"),
        ("http://me:hunter2@localhost", {}, "cannot hold a user or password"),
        ("http://localhost", {"token": "hunter2\r\nX: y"}, "one word"),
        ("http://localhost", {"ca_file": "ca.pem"}, "not an https"),
        ("https://localhost", {"ca_file": "missing.pem"}, "CA file missing.pem"),
        ("https://localhost", {"key_file": "key.pem"}, "needs its certificate"),
    ],
)
def test_bad_settings_are_refused_before_any_request(url, options, cause):
    with pytest.raises(FlowmonError, match=cause) as raised:
        CollectorClient(url, **options)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("name", "dates", "trusted", "advice"),
    [
        ("elsewhere.example", {}, True, "use a name that the certificate lists"),
        ("127.0.0.1", {"not_after": datetime(2020, 1, 1)}, True, "check its dates"),
        ("127.0.0.1", {}, False, "ca.pem its CA"),
    ],
)
def test_advice_on_a_certificate_fits_its_fault(tmp_path, name, dates, trusted, advice):
    ca, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    ca.issue_cert(name, **dates).configure_cert(context)
    (ca if trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(CollectorError, match=advice):
            CollectorClient(f"https://127.0.0.1:{server.server_port}", ca_file=tmp_path / "ca.pem").get("/")


def test_https_to_a_plain_server_suggests_http():
    class Plain(Scripted):
        def handle(self):
            self.request.recv(2**16)
            self.wfile.write(b"HTTP/1.0 400 Bad Request\r\n\r\n")

    with HTTPServer(("127.0.0.1", 0), Plain) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(CollectorError, match="use http://"):
            CollectorClient(f"https://127.0.0.1:{server.server_port}").get("/")


def test_a_certificate_without_its_key_says_so(server, tmp_path):
    ca, url, cert = trustme.CA(), server.url.replace("http", "https"), tmp_path / "cert.pem"
    ca.issue_cert("a.example").cert_chain_pems[0].write_to_path(cert)
    ca.private_key_pem.write_to_path(tmp_path / "other.key")
    with pytest.raises(CollectorError, match="needs --key-file"):
        CollectorClient(url, cert_file=cert)
    with pytest.raises(CollectorError, match="not the certificate's"):
        CollectorClient(url, cert_file=cert, key_file=tmp_path / "other.key")
