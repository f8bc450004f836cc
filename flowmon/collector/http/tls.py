"""The server's side of TLS."""

import logging
import ssl
import time
from pathlib import Path
from typing import Any, NoReturn, Self

from flowmon.collector.settings import TlsSettings
from flowmon.config.types import SettingsError
from flowmon.logs import ThrottledLog
from flowmon.times import DAY, format_time

log = logging.getLogger(__name__)

WARN_BEFORE_EXPIRY = 14 * DAY

# What to tell the operator, by a piece of OpenSSL's name for the fault.
_HANDSHAKE_ADVICE = {
    "HTTP_REQUEST": "the client speaks plain HTTP; its URL must begin with https://",
    "PEER_DID_NOT_RETURN": "the client has no certificate, and tls.client_ca_file asks for one",
    "CERTIFICATE_VERIFY_FAILED": "the client's certificate is not valid under tls.client_ca_file",
    "CERTIFICATE_EXPIRED": "by the client's clock, the collector's certificate has expired",
    "UNKNOWN_CA": "the client does not trust the CA of the collector's certificate",
    "BAD_CERTIFICATE": "the client rejects the collector's certificate; check the host names in it",
}


class Tls(ssl.SSLContext):
    """Listen with it. Each new connection gets a context of the newest files.

    Switching during the handshake would be too late: by then the old context has resumed its old sessions.
    """

    def __new__(cls, settings: TlsSettings) -> Self:
        return super().__new__(cls, ssl.PROTOCOL_TLS_SERVER)

    def __init__(self, settings: TlsSettings) -> None:
        self._current, self._client_ca = _load(settings)
        self.expiries = _expiries(settings)

    def reload(self, settings: TlsSettings) -> bool:
        """Returns whether the clients' CA has changed."""
        renewed, client_ca = _load(settings)
        if renewed.verify_mode != self._current.verify_mode:  # a slip must not let everyone in, or nobody
            raise SettingsError("adding or removing tls.client_ca_file takes a restart")
        changed = client_ca != self._client_ca
        self._current, self._client_ca = renewed, client_ca
        self.expiries = _expiries(settings)
        return changed

    def warn_of_expiry(self) -> None:
        """It is no reason to stop: clients that pin the certificate still connect."""
        now = time.time()
        for key, expiry in self.expiries.items():
            if expiry < now + WARN_BEFORE_EXPIRY:
                verb = "expired" if expiry < now else "expires"
                log.warning("tls.%s %s at %s; renew it and send SIGHUP", key, verb, format_time(expiry))

    def wrap_bio(self, *arguments: Any, **options: Any) -> ssl.SSLObject:
        return self._current.wrap_bio(*arguments, **options)


class _Connection(ssl.SSLObject):
    """Logs why a handshake failed, which asyncio keeps to itself."""

    throttled = ThrottledLog(interval=60)

    def do_handshake(self) -> None:
        try:
            super().do_handshake()
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError, ssl.SSLEOFError):
            raise
        except ssl.SSLError as error:
            reason = error.reason or "unknown"
            advice = next((text for piece, text in _HANDSHAKE_ADVICE.items() if piece in reason), "")
            detail = getattr(error, "verify_message", reason.lower().replace("_", " "))
            self.throttled.warn(detail, "a TLS handshake failed (%s)%s", detail, advice and f": {advice}")
            raise


def _expiries(settings: TlsSettings) -> dict[str, float]:
    """By the setting's key. A chain is as good as its first end, and a file of CAs lasts until its last."""
    ends = {"cert_file": min(_ends(settings.cert_file), default=None)}
    if settings.client_ca_file:
        ends["client_ca_file"] = max(_ends(settings.client_ca_file), default=None)
    return {key: end for key, end in ends.items() if end is not None}


def _ends(path: Path) -> list[float]:
    from cryptography.x509 import load_pem_x509_certificates  # only a collector with TLS waits for it

    try:
        return [one.not_valid_after_utc.timestamp() for one in load_pem_x509_certificates(path.read_bytes())]
    except (OSError, ValueError) as error:  # OpenSSL is more lenient, and has taken the file
        log.warning("cannot tell when %s expires: %s", path, error)
        return []


def _load(settings: TlsSettings) -> tuple[ssl.SSLContext, bytes]:
    """The context, and the content of the clients' CA file."""
    client_ca = b""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.sslobject_class = _Connection
    subject = f"tls.cert_file {settings.cert_file} and tls.key_file {settings.key_file}"
    try:
        context.load_cert_chain(settings.cert_file, settings.key_file, password=_no_passphrase)
        if settings.client_ca_file:
            subject = f"tls.client_ca_file {settings.client_ca_file}"
            client_ca = settings.client_ca_file.read_bytes()
            context.load_verify_locations(settings.client_ca_file)
            context.verify_mode = ssl.CERT_REQUIRED
    except ssl.SSLError as error:
        fault = (
            "the key is not the certificate's" if error.reason == "KEY_VALUES_MISMATCH" else "expected PEM"
        )
        raise SettingsError(f"{subject}: {fault}") from None
    except OSError as error:
        raise SettingsError(f"{subject}: {error.strerror}") from None
    return context, client_ca


def _no_passphrase() -> NoReturn:
    """OpenSSL would ask on the terminal, and a daemon would hang."""
    raise SettingsError("tls.key_file is encrypted; give the key without a passphrase")
