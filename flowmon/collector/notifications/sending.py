"""Posts notices to a receiver. A webhook's URL is its secret, so no error quotes one."""

import asyncio
import os
import ssl
import time
from collections.abc import Sequence
from http import HTTPStatus
from pathlib import Path

import aiohttp
from yarl import URL

from flowmon.api.events import Event, EventKey
from flowmon.api.tokens import is_token, read_token_file
from flowmon.collector.event_settings import Receiver, check_url
from flowmon.collector.notifications.messages import Notice, alertmanager_alert, webhook_body
from flowmon.errors import FlowmonError
from flowmon.logs import printable
from flowmon.times import HOUR

TIMEOUT_SECONDS = 10
# How long Alertmanager keeps an open event without hearing of it. A restart must not look like its end.
ALERT_LIFETIME = HOUR

_ALERTS_PATH = "/api/v2/alerts"
_QUOTED_ANSWER = 200


class Undelivered(FlowmonError):
    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(printable(cause))
        self.retry_after = retry_after


def send(receiver: Receiver, notices: Sequence[Notice], lifetime: float = ALERT_LIFETIME) -> None:
    """Returns once the receiver has accepted them all."""
    url = _url(receiver)
    if receiver.kind == "alertmanager":
        url = url.with_path(url.path.rstrip("/").removesuffix(_ALERTS_PATH) + _ALERTS_PATH)
        alerts = [alertmanager_alert(notice, time.time() + lifetime) for notice in notices]
        asyncio.run(_post(receiver, url, alerts, {}))
        return
    for notice in notices:
        key = {"Idempotency-Key": f'"{notice.event.id}-{notice.status}"'}
        asyncio.run(_post(receiver, url, webhook_body(notice), key))


def send_test(receiver: Receiver, web_page: str) -> None:
    """Sends the start of a made-up event. Alertmanager resolves it by itself after two minutes."""
    now = int(time.time())
    event = Event(
        id=f"test-{os.urandom(4).hex()}",
        router="flowmon-test",
        kind="rise",
        summary="This is a test, and nothing is wrong",
        reason="Someone ran flowmon notify.",
        start=now - 60,
        detected=now,
        end=None,
        settled=False,
        seconds=60,
        keys=[EventKey(view="dst", key="192.0.2.80", measure="bytes", usual=0, peak=0)],
    )
    send(receiver, [Notice(event, event.kind, ended=False, link=f"{web_page}/")], lifetime=120)


def check_files(receiver: Receiver) -> None:
    """Raises Undelivered if a file that the receiver names cannot be used."""
    _authorization(receiver, _url(receiver))
    if receiver.ca_file:
        _trusted(receiver.ca_file)


async def _post(receiver: Receiver, url: URL, body: object, headers: dict[str, str]) -> None:
    headers = {"User-Agent": "flowmon", **headers, **_authorization(receiver, url)}
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=TIMEOUT_SECONDS)) as session,
            session.post(
                url,
                json=body,
                headers=headers,
                ssl=_trusted(receiver.ca_file) if receiver.ca_file else True,
                proxy=receiver.proxy.get_secret_value() if receiver.proxy else None,
                allow_redirects=False,  # only the configuration says where events go
            ) as response,
        ):
            if response.status >= HTTPStatus.MULTIPLE_CHOICES:
                raise await _refusal(response, url)
    except TimeoutError:
        raise Undelivered(f"{url.host} did not answer within {TIMEOUT_SECONDS} s") from None
    except aiohttp.ClientConnectorCertificateError as error:
        why = getattr(error.certificate_error, "verify_message", "")
        raise Undelivered(f"the certificate of {url.host} is not trusted ({why}); see `ca_file`") from None
    except aiohttp.ClientConnectorError as error:
        raise Undelivered(f"cannot connect to {error.host}:{error.port}: {_cause(error.os_error)}") from None
    except aiohttp.ClientHttpProxyError as error:
        raise Undelivered(f"the proxy answered HTTP {error.status}") from None
    except (aiohttp.ClientError, ValueError) as error:
        raise Undelivered(f"the request to {url.host} failed: {type(error).__name__}") from None


def _cause(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake failed; if it serves plain HTTP, use http://"
    return os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or "no route"


async def _refusal(response: aiohttp.ClientResponse, url: URL) -> Undelivered:
    answer = " ".join((await response.content.read(4096)).decode(errors="replace").split())
    for secret in (*url.raw_parts[1:], *url.parts[1:], *url.query.values()):  # error pages repeat the URL
        if len(secret) >= 8:
            answer = answer.replace(secret, "...")
    wait = response.headers.get("Retry-After", "")
    return Undelivered(
        f"{url.host} answered HTTP {response.status}: {answer[:_QUOTED_ANSWER] or response.reason}",
        retry_after=min(int(wait[:9]), HOUR) if wait.isdecimal() else 0,
    )


def _url(receiver: Receiver) -> URL:
    if not receiver.url_file:
        assert receiver.url
        return URL(receiver.url.get_secret_value())
    try:
        return URL(check_url(_last_line(receiver.url_file)))
    except ValueError as error:
        raise Undelivered(f"{receiver.url_file}: {error}") from None


def _authorization(receiver: Receiver, url: URL) -> dict[str, str]:
    if not receiver.token_file:
        return {}
    if url.user or url.password:
        raise Undelivered("the URL holds a user or password, so there can be no `token_file` as well")
    if not is_token(token := _last_line(receiver.token_file)):
        raise Undelivered(f"{receiver.token_file}: expected one word of printable ASCII")
    return {"Authorization": f"Bearer {token}"}


def _last_line(path: Path) -> str:
    """Read for each request, so that a secret can be replaced under a running collector."""
    try:
        lines = read_token_file(path)
    except OSError as error:
        raise Undelivered(f"{path}: {error.strerror}") from None
    if not lines:
        raise Undelivered(f"{path}: is empty")
    return lines[-1][1]


def _trusted(ca_file: Path) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise Undelivered(f"{ca_file}: expected a certificate in PEM") from None
    except OSError as error:
        raise Undelivered(f"{ca_file}: {error.strerror}") from None
    # Python 3.13 would refuse an ordinary private CA from `openssl req -x509`.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
