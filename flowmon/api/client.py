"""A small blocking client of the collector's API, for the agent and the commands."""

import contextlib
import email.utils
import http.client
import json
import ssl
import time
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import SplitResult, quote, urlencode, urlsplit

from flowmon.api.tokens import is_token, read_token_file
from flowmon.errors import FlowmonError
from flowmon.logs import printable

if TYPE_CHECKING:
    from flowmon.sketch import Scheme

DEFAULT_COLLECTOR = "http://127.0.0.1:8470"
MAX_ANSWER_BYTES = 64 * 2**20

# With these the collector finds the request itself at fault, so repeating it cannot help. Any other failure
# may pass, and so may the same statuses from a proxy, whose settings can be mended.
_FINAL_STATUSES = frozenset({400, 409, 413, 415, 422})
_PROBLEM_TYPE = "urn:flowmon:problem:"

# TLS failures that a CA file would not mend: OpenSSL's reason names and X509_V_ERR numbers.
_NOT_TLS = ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE", "PACKET_LENGTH_TOO_LONG")
_OUT_OF_DATE = (9, 10)
_NAME_MISMATCH = (62, 64)
_NOT_AS_RFC_5280_ASKS = range(78, 95)

_Request = tuple[str, str, bytes | None, dict[str, str]]  # method, target, body, headers


class CollectorError(FlowmonError):
    """A request that failed. `status` is None without an answer.

    `kind` is the last word of the problem document's `type` (RFC 9457), such as "unknown-scheme".
    `from_proxy` is true for a refusal that is not the collector's own problem document.
    """

    def __init__(
        self,
        message: str,
        *,
        status: int | None = None,
        kind: str = "",
        retry_after: float | None = None,
        from_proxy: bool = False,
    ) -> None:
        super().__init__(printable(message))
        self.status = status
        self.kind = kind
        self.from_proxy = from_proxy
        self.retry_after = retry_after

    @property
    def retryable(self) -> bool:
        """Whether the same request can succeed later, once the collector is back or the token is mended."""
        return self.from_proxy or self.status not in _FINAL_STATUSES


class Terms(NamedTuple):
    """How a collector wants its parts made."""

    scheme: "Scheme"
    networks: dict[str, list[str]]  # the prefixes of each named network
    sketch_version: int  # the newest sketch file that it reads


class CollectorClient:
    """Keeps its connection between calls, and leaves retrying to the caller. Threads can share it.

    The token file is read for each request and the TLS files after each failure: both can be replaced
    under a running agent. Redirects are not followed, since the token would go with them.
    """

    def __init__(
        self,
        url: str = DEFAULT_COLLECTOR,
        *,
        token: str | None = None,
        token_file: Path | None = None,
        ca_file: Path | None = None,
        cert_file: Path | None = None,
        key_file: Path | None = None,
        timeout: float = 30.0,
    ) -> None:
        self._address = _split_url(url)
        self.url = self._address.geturl()
        self._token, self._token_file = token, token_file
        self._ca_file, self._cert_file, self._key_file = ca_file, cert_file, key_file
        self._timeout = timeout
        self._tls: ssl.SSLContext | None = None
        self._idle_connections: list[http.client.HTTPConnection] = []
        weakref.finalize(self, _close_all, self._idle_connections)
        if key_file and not cert_file:
            raise FlowmonError("a key file needs its certificate file")
        if (ca_file or cert_file) and self._address.scheme != "https":
            raise FlowmonError(f"a CA or certificate file is given, but {self.url} is not an https:// URL")
        self._authorization()  # so that a wrong token or TLS file fails now, not at the first request
        self._connection()

    def scheme(self) -> "Scheme":
        """The scheme to encode with now."""
        return self.terms().scheme

    def terms(self) -> Terms:
        """The first release's collector names no networks, and reads only version 1."""
        from flowmon.sketch import Scheme  # imported here so that queries start without NumPy

        answer = self.get("/api/v1/scheme")
        if "fingerprint" in answer and not answer.get("seed"):
            raise CollectorError(f"{self.url} gives the scheme's seed only for a write token", status=403)
        try:
            seed = bytes.fromhex(answer["seed"])
            scheme = Scheme(seed, answer["epsilon"], answer["ipv4_prefix"], answer["ipv6_prefix"])
            networks = {name: list(map(str, some)) for name, some in answer.get("networks", {}).items()}
            return Terms(scheme, networks, int(answer.get("sketch_version", 1)))
        except (AttributeError, KeyError, TypeError, ValueError, FlowmonError) as error:
            raise CollectorError(f"{self.url} did not answer with a scheme: {error}") from error

    def put_part(self, router: str, start: int, part_id: str, sketch: bytes) -> bool:
        """Returns once the part is committed: True if it is new, False if the collector had it already."""
        path = f"/api/v1/routers/{quote(router, safe='')}/periods/{start}/parts/{quote(part_id, safe='')}"
        return self.request("PUT", path, sketch)[0] == http.HTTPStatus.CREATED

    def events(
        self,
        router: str | None = None,
        *,
        start: int | str | None = None,
        end: int | str | None = None,
        open: bool | None = None,
    ) -> Iterator[dict[str, Any]]:
        """Every event that overlaps the time from `start` to `end`, newest first, fetched page by page."""
        params = {"router": router, "from": start, "to": end, "open": open, "limit": 1_000}
        while True:
            answer = self.get("/api/v1/events", params)
            yield from answer["events"]
            if not answer.get("next"):
                return
            params["page"] = answer["next"]

    def event(self, event_id: str) -> dict[str, Any]:
        return self.get(f"/api/v1/events/{quote(event_id, safe='')}")

    def get(self, path: str, params: Mapping[str, object] | None = None) -> dict[str, Any]:
        """`path` starts with a slash. Parameters that are None are left out."""
        given = {
            name: str(value).lower() if isinstance(value, bool) else value
            for name, value in (params or {}).items()
            if value is not None
        }
        return self.request("GET", f"{path}?{urlencode(given)}" if given else path)[1]

    def request(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        content_type: str = "application/octet-stream",
    ) -> tuple[int, dict[str, Any]]:
        """The status and JSON object of a successful answer."""
        headers = {"Accept": "application/json", "User-Agent": "flowmon", **self._authorization()}
        if body is not None:
            headers["Content-Type"] = content_type
        response, content = self._exchange((method, self._address.path + path, body, headers))
        try:
            document = json.loads(content)
        except (ValueError, RecursionError):
            document = None
        if response.status >= http.HTTPStatus.MULTIPLE_CHOICES:
            raise self._refusal(response, document if isinstance(document, dict) else {})
        if not isinstance(document, dict):  # such as a proxy's login page: nothing was stored
            raise CollectorError(
                f"{self.url} answered {response.status}, but not as a flowmon collector does"
            )
        return response.status, document

    def close(self) -> None:
        """Hangs up. The next request connects again."""
        _close_all(self._idle_connections)

    def _exchange(self, request: _Request) -> tuple[http.client.HTTPResponse, bytes]:
        try:
            # The collector may have closed an idle connection. Any request of its API can be repeated.
            with contextlib.suppress(IndexError, ConnectionError, ssl.SSLError, http.client.HTTPException):
                return self._exchange_on(self._idle_connections.pop(), request)
            return self._exchange_on(self._connection(), request)
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            self._tls = None
            raise CollectorError(f"cannot reach the collector at {self.url}: {self._cause(error)}") from error

    def _exchange_on(
        self, connection: http.client.HTTPConnection, request: _Request
    ) -> tuple[http.client.HTTPResponse, bytes]:
        with contextlib.ExitStack() as hang_up:
            hang_up.callback(connection.close)
            if connection.sock is None:
                connection.connect()
            # A server may refuse and hang up before the body is through. Its answer says why.
            with contextlib.suppress(BrokenPipeError, ConnectionResetError, ssl.SSLEOFError):
                connection.request(*request)
            with connection.getresponse() as response:
                content = response.read(MAX_ANSWER_BYTES)
                if response.status < 300 and response.length == 0 and not response.will_close:
                    self._idle_connections.append(connection)
                    hang_up.pop_all()
                return response, content

    def _cause(self, error: Exception) -> str:
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({error.verify_message}){self._trust_advice(error)}"
        if isinstance(error, ssl.SSLError) and getattr(error, "reason", None) in _NOT_TLS:
            return "it does not answer in TLS; if it serves plain HTTP, use http://"
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if isinstance(error, ConnectionRefusedError):
            return f"{cause}; is it running?"
        if isinstance(error, ConnectionResetError | ssl.SSLEOFError | http.client.BadStatusLine):
            if self._address.scheme == "http":
                return f"{cause}; if it serves TLS, use https://"
            if not self._cert_file:
                return f"{cause}; if it asks for a client certificate, give --cert-file"
        return cause

    def _trust_advice(self, error: ssl.SSLCertVerificationError) -> str:
        if error.verify_code in _NAME_MISMATCH:
            return "; use a name that the certificate lists in the URL"
        if error.verify_code in _OUT_OF_DATE:
            return "; check its dates and this machine's clock"
        if error.verify_code in _NOT_AS_RFC_5280_ASKS:
            advice = "; the CA is known, but a certificate breaks that rule: issue it again"
            return (
                advice if self._ca_file else f"{advice}, or name the CA with --ca-file, which is less strict"
            )
        return f"; is {self._ca_file} its CA?" if self._ca_file else "; a private CA needs --ca-file"

    def _refusal(self, response: http.client.HTTPResponse, problem: dict[str, Any]) -> CollectorError:
        detail = str(problem.get("detail") or problem.get("title") or response.reason)[:2000]
        if response.status == http.HTTPStatus.UNAUTHORIZED and not (self._token or self._token_file):
            detail = f"{detail.rstrip('.')}; give a token with --token-file or FLOWMON_TOKEN"
        from_proxy = not str(problem.get("type")).startswith(_PROBLEM_TYPE)
        if from_proxy and response.status == http.HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
            detail += "; raise the body limit of the proxy before the collector (nginx: client_max_body_size)"
        if location := response.getheader("Location"):
            detail += f"; it points to {location}"
        return CollectorError(
            f"{detail} (HTTP {response.status} from {self.url})",
            status=response.status,
            kind=str(problem.get("type", "")).replace(":", "/").replace("#", "/").rpartition("/")[2],
            retry_after=_seconds_until(response.getheader("Retry-After", "")),
            from_proxy=from_proxy,
        )

    def _authorization(self) -> dict[str, str]:
        token, source = self._token, "token"
        if self._token_file:
            try:
                lines = read_token_file(self._token_file)
            except OSError as error:
                raise CollectorError(f"token file {self._token_file}: {error.strerror}") from error
            if not lines:
                raise CollectorError(f"token file {self._token_file}: holds no token")
            number, token = lines[-1]  # during a rotation, the new one
            source = f"token file {self._token_file}, line {number}"
        if token is None:
            return {}
        token = token.strip()
        if not is_token(token):
            raise CollectorError(f"{source}: expected one word of printable ASCII")
        return {"Authorization": f"Bearer {token}"}

    def _connection(self) -> http.client.HTTPConnection:
        if self._address.scheme == "http":
            return http.client.HTTPConnection(self._address.netloc, timeout=self._timeout)
        tls = self._tls = self._tls or self._load_tls()
        return http.client.HTTPSConnection(self._address.netloc, timeout=self._timeout, context=tls)

    def _load_tls(self) -> ssl.SSLContext:
        loading, expected = f"CA file {self._ca_file}", "a certificate in PEM"
        try:
            context = ssl.create_default_context(cafile=self._ca_file)
            if self._ca_file:
                # Python 3.13 began to refuse a CA as `openssl req -x509` makes it, without a key usage. The
                # operator has named this one, so it is checked as by curl and earlier Pythons.
                context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if self._cert_file:
                loading = f"certificate {self._cert_file} with key {self._key_file or self._cert_file}"
                expected = "both in PEM, and the key without a passphrase"
                if not self._key_file:
                    expected += "; a key in a file of its own needs --key-file"
                context.load_cert_chain(self._cert_file, self._key_file, password="")
        except ssl.SSLError as error:
            mismatch = error.reason == "KEY_VALUES_MISMATCH"
            fault = "the key is not the certificate's" if mismatch else f"expected {expected}"
            raise CollectorError(f"cannot load {loading}: {fault}") from error
        except OSError as error:
            raise CollectorError(f"cannot load {loading}: {error.strerror}") from error
        return context


def _close_all(connections: list[http.client.HTTPConnection]) -> None:
    with contextlib.suppress(IndexError):
        while True:
            connections.pop().close()


def _split_url(url: str) -> SplitResult:
    if "@" in url:
        raise FlowmonError("the collector's URL cannot hold a user or password; use --token-file")
    try:
        address = urlsplit((url if "://" in url else f"http://{url}").rstrip("/"))
        usable = address.scheme in ("http", "https") and address.hostname and address.port != 0
    except ValueError:
        usable = False
    if not (usable and url.isascii() and url.isprintable()) or set(url) & set(" ?#"):
        raise FlowmonError(f"expected the collector's URL, such as {DEFAULT_COLLECTOR}, not {url!r}")
    return address


def _seconds_until(retry_after: str) -> float | None:
    """RFC 9110, section 10.2.3: seconds, or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return max(0.0, email.utils.parsedate_to_datetime(retry_after).timestamp() - time.time())
    except (ValueError, OverflowError):
        return None
