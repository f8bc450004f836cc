"""The collector's settings. config/collector.yaml explains each."""

import os
import socket
from collections.abc import Iterable
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from flowmon.api.names import check_name
from flowmon.collector.event_settings import EventSettings, Receiver, WebPage
from flowmon.config.types import (
    Address,
    AnyCase,
    CommaSeparated,
    Duration,
    HostPort,
    LogLevel,
    NotEmpty,
    Settings,
    Size,
    UserPath,
    default_state_dir,
)
from flowmon.sketch.views import Networks
from flowmon.times import DAY


def _with_unit(text: object) -> object:
    """`days: 730` would be twelve minutes, and delete the history."""
    if str(text).strip().replace(".", "").isdecimal():
        raise ValueError(f"expected a unit, such as {text}d for days or {text}h for hours")
    return text


def _prefix(text: str) -> str:
    try:
        network = ip_network(text.strip(), strict=False)
    except ValueError:
        raise ValueError(f"expected a prefix such as 192.0.2.0/24 or 2001:db8::/32, not {text!r}") from None
    if network.network_address != ip_network(text.strip().partition("/")[0]).network_address:
        raise ValueError(f"{text} has bits set beyond its length; did you mean {network}?")
    return str(network)


def _without_as(text: object) -> object:
    return str(text).upper().removeprefix("AS")


Label = Annotated[str, Field(min_length=1, max_length=128)]  # for people: any text
Prefixes = Annotated[list[Annotated[str, AfterValidator(_prefix)]], CommaSeparated, Field(min_length=1)]
Number = Annotated[int, Field(ge=0, lt=2**32)]  # an ifIndex or an AS
Name = Annotated[str, AfterValidator(lambda name: check_name(name, "name"))]
Names = Annotated[list[Name], CommaSeparated, Field(min_length=1)]
Count = Annotated[int, Field(ge=1)]
Age = Annotated[Duration, BeforeValidator(_with_unit), Field(ge=1, le=1000 * 365 * DAY)]


class SchemeSettings(Settings):
    epsilon: float = Field(default=0.05, ge=0.01, le=0.25)
    ipv4_prefix: int = Field(default=32, ge=0, le=32)
    ipv6_prefix: int = Field(default=128, ge=0, le=128)


class ComparisonSettings(Settings):
    a: Names
    b: Names
    normalize: bool = False


class Retention(Settings):
    periods: Age = 8 * DAY
    hours: Age = 90 * DAY
    days: Age = 730 * DAY
    size: Annotated[Size, Field(ge=2**20)] | None = None

    @model_validator(mode="after")
    def _coarser_lasts_longer(self) -> Self:
        if not self.periods <= self.hours <= self.days:
            raise ValueError("expected periods <= hours <= days (by default 8d, 90d and 730d)")
        return self


class Limits(Settings):
    part_size: Annotated[Size, Field(ge=1, le=2**29)] = 32 * 2**20
    parts_per_period: Count = 1_000
    routers: Count = 20_000
    clock_skew: Duration = 300
    upload_time: Annotated[Duration, Field(gt=0)] = 120
    upload_memory: Annotated[Size, Field(ge=1)] = 64 * 2**20
    queries: Count = 32
    window: Age = 1100 * DAY
    query_sketches: Count = 100_000
    query_size: Size = 4 * 2**30
    matrix_routers: Count = 64


class TokenSettings(Settings):
    kind: Annotated[Literal["read", "write"], AnyCase]
    token: SecretStr | None = None
    file: UserPath | None = None
    routers: Annotated[list[str], CommaSeparated, NotEmpty] = Field(default=["*"], min_length=1)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if (self.token is None) == (self.file is None):
            raise ValueError("expected either `token` or `file`")
        if self.kind == "read" and self.routers != ["*"]:
            raise ValueError("a read token sees every router; only a write token takes `routers`")
        return self


class TlsSettings(Settings):
    cert_file: UserPath
    key_file: UserPath
    client_ca_file: Annotated[UserPath | None, NotEmpty] = None


def _lower(hosts: list[str]) -> list[str]:
    return [host.lower() for host in hosts]


def _one_for_each_core() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 16)


class CollectorSettings(Settings):
    listen: Address = HostPort("127.0.0.1", 8470)
    database: Annotated[SecretStr | None, BeforeValidator(lambda url: url or None)] = None
    bucket: Annotated[str | None, BeforeValidator(lambda url: url or None)] = None
    state_dir: UserPath = Field(default_factory=lambda: default_state_dir("collector"))
    log_level: LogLevel = "info"
    scheme: SchemeSettings = SchemeSettings()
    groups: dict[Name, Names] = Field(default_factory=dict)
    comparisons: dict[Name, ComparisonSettings] = Field(default_factory=dict)
    networks: dict[Label, Prefixes] = Field(default_factory=dict)
    interfaces: dict[Name, dict[Number, Label]] = Field(default_factory=dict)
    as_names: dict[Annotated[Number, BeforeValidator(_without_as)], Label] = Field(default_factory=dict)
    as_database: UserPath | None = None
    baseline_periods: int = Field(default=12, ge=2, le=1_000)
    events: EventSettings = EventSettings()
    receivers: dict[Name, Receiver] = Field(default_factory=dict)
    web_page: WebPage | None = None
    retention: Retention = Retention()
    workers: int = Field(default_factory=_one_for_each_core, ge=1, le=64)
    limits: Limits = Limits()
    # May be empty, or taking the last entry away would fail to reload and leave it in force.
    tokens: list[TokenSettings] = Field(default_factory=list)
    read_token_file: Annotated[UserPath | None, NotEmpty] = None
    write_token_file: Annotated[UserPath | None, NotEmpty] = None
    tls: Annotated[TlsSettings | None, NotEmpty] = None
    allow_anonymous: bool = False
    allowed_hosts: Annotated[list[str], CommaSeparated, AfterValidator(_lower)] = Field(default_factory=list)

    @model_validator(mode="after")
    def _groups_hold_routers(self) -> Self:
        for group, members in self.groups.items():
            if nested := self.groups.keys() & members:
                raise ValueError(f"groups.{group}: {min(nested)} is a group; a group lists routers only")
        return self

    @model_validator(mode="after")
    def _a_prefix_has_one_name(self) -> Self:
        Networks(self.networks)
        return self

    @property
    def database_url(self) -> str:
        return self.database.get_secret_value() if self.database else str(self.default_database)

    @property
    def default_database(self) -> Path:
        return self.state_dir / "flowmon.db"

    @property
    def token_sources(self) -> list[TokenSettings]:
        """`tokens`, and what the two shorthands stand for."""
        sources = list(self.tokens)
        if self.read_token_file:
            sources.append(TokenSettings(kind="read", file=self.read_token_file))
        if self.write_token_file:
            sources.append(TokenSettings(kind="write", file=self.write_token_file))
        return sources

    def members(self, names: Iterable[str]) -> list[str]:
        """The routers that these routers and groups come to, each once."""
        return list(dict.fromkeys(router for name in names for router in self.groups.get(name, [name])))

    def with_groups(self, routers: list[str]) -> list[str]:
        """These routers' names, and those of the groups that any of them is in."""
        return routers + [
            group for group, members in self.groups.items() if any(name in members for name in routers)
        ]

    def web_page_at(self, port: int) -> str:
        """What links start with: `web_page`, or else the address that the collector listens on."""
        host = socket.gethostname() if self.listen.host in ("", "0.0.0.0", "::") else self.listen.host
        return self.web_page or f"{'https' if self.tls else 'http'}://{HostPort(host, port)}"
