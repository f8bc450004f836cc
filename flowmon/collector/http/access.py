"""Who may do what: bearer tokens, or without them a check of the Host header."""

import hashlib
import hmac
import ipaddress
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

from flowmon.api.tokens import is_token, read_token_file
from flowmon.collector.refusals import Cause, Refusal
from flowmon.collector.settings import CollectorSettings, TokenSettings
from flowmon.config.types import SettingsError

log = logging.getLogger(__name__)

SHORT_TOKEN = 16
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:]*?)\.?)(?::[0-9]*)?")

Need = Literal["none", "read", "write", "either"]


@dataclass(frozen=True, slots=True)
class Grant:
    reads: bool
    writes: tuple[str, ...]  # patterns of router names

    def require_router(self, router: str) -> None:
        if not any(fnmatchcase(router, pattern) for pattern in self.writes):
            raise Refusal(Cause.FORBIDDEN, f"this token may not write for the router {router}")


class Access:
    def __init__(self, settings: CollectorSettings) -> None:
        self._settings = settings
        self.needs_tokens = bool(settings.token_sources)
        self._tokens = _read_tokens(settings, allow_empty=False)

    def reload(self, settings: CollectorSettings) -> int:
        """Takes the new tokens, all or none, and returns how many. Taking the last away lets nobody in."""
        self._tokens = _read_tokens(settings, allow_empty=True)
        self.needs_tokens |= bool(settings.token_sources)
        return len(self._tokens)

    def admit(self, need: Need, authorization: str | None, host: str | None) -> Grant:
        if not self.needs_tokens:
            self._check_host(host)
            return Grant(reads=True, writes=("*",))
        if need == "none":
            return Grant(reads=False, writes=())
        grant = self._grant_for(authorization)
        if need == "read" and not grant.reads:
            raise Refusal(Cause.FORBIDDEN, "this is a write token; reading takes a read token")
        if need == "write" and not grant.writes:
            raise Refusal(Cause.FORBIDDEN, "this is a read token; uploading takes a write token")
        return grant

    def _grant_for(self, authorization: str | None) -> Grant:
        scheme, _, token = (authorization or "").strip().partition(" ")
        if scheme.lower() != "bearer" or not token:
            raise Refusal(
                Cause.UNAUTHORIZED, "this collector needs a token: send `Authorization: Bearer TOKEN`"
            )
        # Digests are of one length, and every one is compared, so the time tells nothing about any token.
        offered = _digest(token.strip())
        matches = [grant for digest, grant in self._tokens if hmac.compare_digest(digest, offered)]
        if not matches:
            raise Refusal(Cause.UNAUTHORIZED, "the token is not one of this collector's")
        patterns = tuple(pattern for grant in matches for pattern in grant.writes)
        return Grant(reads=any(grant.reads for grant in matches), writes=patterns)

    def _check_host(self, header: str | None) -> None:
        """A web page could point its own name at this address, and read us through a visitor's browser."""
        if header is None:  # HTTP/1.0, as from a load balancer's probe; no browser speaks it
            return
        found = _HOST.fullmatch(header.lower())
        host = (found[1] or found[2]) if found else ""
        named = host and host in (self._settings.listen.host.lower(), *self._settings.allowed_hosts)
        if not (named or is_loopback(host) or (self._settings.allow_anonymous and _address(host))):
            raise Refusal(
                Cause.UNKNOWN_HOST,
                f"without tokens this collector does not answer to the name {header[:200]!r}; "
                "add it to allowed_hosts, or set tokens",
            )


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _read_tokens(settings: CollectorSettings, *, allow_empty: bool) -> list[tuple[bytes, Grant]]:
    found = []
    for number, source in enumerate(settings.token_sources):
        grant = Grant(source.kind == "read", tuple(source.routers) if source.kind == "write" else ())
        tokens = list(_tokens_in(source, f"tokens.{number}"))
        if not tokens and not allow_empty:
            raise SettingsError(f"{source.file}: holds no token; make one with `openssl rand -hex 32`")
        for place, token in tokens:
            if not is_token(token):
                raise SettingsError(f"{place}: a token is one word of printable ASCII")
            if len(token) < SHORT_TOKEN:
                log.warning("%s: a token of under %d characters can be guessed", place, SHORT_TOKEN)
            found.append((_digest(token), grant))
    return found


def _tokens_in(source: TokenSettings, key: str) -> Iterator[tuple[str, str]]:
    """Each token, after where it stands."""
    if source.token:
        yield key, source.token.get_secret_value()
    elif source.file:
        try:
            lines = read_token_file(source.file)
        except OSError as error:
            raise SettingsError(f"{source.file}: {error.strerror}") from None
        for number, token in lines:
            yield f"{source.file}, line {number}", token
