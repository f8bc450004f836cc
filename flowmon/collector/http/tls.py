"""The server's side of TLS."""

import ssl
from typing import Any, NoReturn, Self

from flowmon.collector.settings import TlsSettings
from flowmon.config.types import SettingsError


class Tls(ssl.SSLContext):
    """Listen with it. Each new connection gets a context of the newest files.

    Switching during the handshake would be too late: by then the old context has resumed its old sessions.
    """

    def __new__(cls, settings: TlsSettings) -> Self:
        return super().__new__(cls, ssl.PROTOCOL_TLS_SERVER)

    def __init__(self, settings: TlsSettings) -> None:
        self._current, self._client_ca = _load(settings)

    def reload(self, settings: TlsSettings) -> bool:
        """Returns whether the clients' CA has changed."""
        renewed, client_ca = _load(settings)
        if renewed.verify_mode != self._current.verify_mode:  # a slip must not let everyone in, or nobody
            raise SettingsError("adding or removing tls.client_ca_file takes a restart")
        changed = client_ca != self._client_ca
        self._current, self._client_ca = renewed, client_ca
        return changed

    def wrap_bio(self, *arguments: Any, **options: Any) -> ssl.SSLObject:
        return self._current.wrap_bio(*arguments, **options)


def _load(settings: TlsSettings) -> tuple[ssl.SSLContext, bytes]:
    """The context, and the content of the clients' CA file."""
    client_ca = b""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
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
