"""The collector's settings for events, and for the receivers that are told of them."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from flowmon import events
from flowmon.api.events import EventKind
from flowmon.config.types import CommaSeparated, Settings, UserPath

_RATE = re.compile(r"([0-9]{1,18}(?:\.[0-9]+)?(?:e[0-9]{1,2})?) ?([kKMGT]?)(?:bit/s|bps|pps|/s)?")


def _parse_rate(text: object) -> float:
    if not (found := _RATE.fullmatch(str(text).strip())):
        raise ValueError(f"expected a rate such as 5000, 20k, 100M or 1.5G, not {text!r}")
    return float(found[1]) * 1000.0 ** " KMGT".index(found[2].upper() or " ")


def check_url(text: str) -> str:
    """Its error does not quote the URL, which may be a secret."""
    try:
        address = urlsplit(text)
        usable = address.scheme in ("http", "https") and address.hostname and address.port != 0
    except ValueError:
        usable = False
    if not usable or not text.isprintable() or " " in text:
        raise ValueError("expected a URL that starts with http:// or https://")
    return text


Rate = Annotated[float, BeforeValidator(_parse_rate)]
SecretUrl = Annotated[SecretStr, AfterValidator(lambda url: SecretStr(check_url(url.get_secret_value())))]
WebPage = Annotated[str, AfterValidator(lambda url: check_url(url).rstrip("/"))]


class IgnoredKey(Settings):
    view: str
    key: str


class Threshold(IgnoredKey):
    bits_per_second: Rate | None = None
    packets_per_second: Rate | None = None


class DetectorSettings(Settings):
    """What is left out stays as it is for all routers, or else as the detector has it."""

    sensitivity: float | None = None
    min_bits_per_second: Rate | None = None
    min_packets_per_second: Rate | None = None
    min_records_per_second: Rate | None = None
    ignore: list[IgnoredKey] = Field(default_factory=list)
    thresholds: list[Threshold] = Field(default_factory=list)

    @model_validator(mode="after")
    def _suits_the_detector(self) -> Self:
        _combined([self])
        return self


class EventSettings(DetectorSettings):
    routers: dict[str, DetectorSettings] = Field(default_factory=dict)

    def of(self, names: list[str]) -> events.Settings:
        """For the router or comparison that goes by these names: its own, and those of its groups."""
        return _combined(
            [self, *(own for pattern, own in self.routers.items() if _matches([pattern], names))]
        )


def _combined(layers: list[DetectorSettings]) -> events.Settings:
    """A later layer's numbers replace an earlier one's, and their lists add up."""
    numbers: dict[str, Any] = {}
    for layer in layers:
        numbers |= layer.model_dump(exclude={"ignore", "thresholds", "routers"}, exclude_none=True)
    return events.Settings(
        **numbers,
        ignore=tuple((one.view, one.key) for layer in layers for one in layer.ignore),
        thresholds=tuple(
            events.Threshold(**one.model_dump()) for layer in layers for one in layer.thresholds
        ),
    )


class Receiver(Settings):
    kind: Literal["alertmanager", "webhook"]
    url: SecretUrl | None = None
    url_file: UserPath | None = None
    token_file: UserPath | None = None
    ca_file: UserPath | None = None
    proxy: SecretUrl | None = None
    routers: Annotated[list[str], CommaSeparated] = Field(default=["*"], min_length=1)
    events: Annotated[list[EventKind] | None, CommaSeparated] = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _has_one_url(self) -> Self:
        if (self.url is None) == (self.url_file is None):
            raise ValueError("expected either `url` or `url_file`")
        return self

    def wants(self, kind: str, names: list[str]) -> bool:
        return (self.events is None or kind in self.events) and _matches(self.routers, names)


def _matches(patterns: Iterable[str], names: list[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns for name in names)
