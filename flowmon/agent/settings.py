"""The agent's settings. `config/agent.yaml` explains each one."""

from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

from pydantic import AfterValidator, Field, PlainValidator, PositiveInt, SecretStr

from flowmon.api.client import DEFAULT_COLLECTOR, CollectorClient
from flowmon.api.names import check_name
from flowmon.config.types import (
    AnyCase,
    CommaSeparated,
    Duration,
    HostPort,
    LogLevel,
    NotEmpty,
    PeriodLength,
    Settings,
    Size,
    UserPath,
    default_state_dir,
    parse_host_port,
)
from flowmon.flows.protocols import Direction, ExporterOptions, Limits
from flowmon.flows.protocols.options import MAX_RATE, Nat, OutBytes, Tunnels
from flowmon.sketch.views import VIEWS, fields_for, parse_views

if TYPE_CHECKING:
    from flowmon.sketch.views.mmdb import AsDatabase

DEFAULT_PORTS = (2055, 4739, 6343)  # NetFlow by custom, IPFIX and sFlow by registration

_DECODER_LIMITS = Limits()


def _parse_network(text: object) -> IPv4Network | IPv6Network:
    try:
        network = ip_network(str(text).strip(), strict=False)
    except ValueError:
        raise ValueError(f"expected an address or a network such as 192.0.2.0/24, not {text!r}") from None
    if isinstance(network, IPv6Network) and (mapped := network.network_address.ipv4_mapped):
        return IPv4Network((mapped, network.prefixlen - 96))
    return network


def _parse_address_or_off(text: object) -> HostPort | None:
    return None if str(text).lower() == "off" else parse_host_port(text)


def _parse_views(given: object) -> tuple[str, ...]:
    return parse_views(map(str, given) if isinstance(given, list | tuple) else str(given))


class FlowAddress(NamedTuple):
    """An entry of `listen`."""

    address: HostPort
    transport: str | None = None  # udp or tcp; None for UDP, and TCP too if that port is free


def _parse_flow_address(text: object) -> FlowAddress:
    transport, marked, address = str(text).strip().rpartition("://")
    if marked and transport.lower() not in ("udp", "tcp"):
        raise ValueError(f"expected HOST:PORT, udp://HOST:PORT or tcp://HOST:PORT, not {text!r}")
    return FlowAddress(parse_host_port(address), transport.lower() or None)


ListenAddress = Annotated[FlowAddress, PlainValidator(_parse_flow_address)]
ForwardAddress = Annotated[
    HostPort, PlainValidator(lambda text: parse_host_port(str(text).removeprefix("udp://")))
]
Network = Annotated[IPv4Network | IPv6Network, PlainValidator(_parse_network)]
RouterName = Annotated[str, AfterValidator(lambda name: check_name(name))]
Rate = Annotated[int, Field(ge=1, le=MAX_RATE)]


class ExporterSettings(Settings):
    router: RouterName | None = None
    default_rate: Rate | None = None
    override_rate: Rate | None = None
    direction: Annotated[Direction, AnyCase] = "both"
    nat: Annotated[Nat, AnyCase] = "outside"
    tunnels: Annotated[Tunnels, AnyCase] = "outer"
    out_bytes: Annotated[OutBytes, AnyCase] = "ignore"

    def options(self) -> ExporterOptions:
        return ExporterOptions(**self.model_dump(exclude={"router"}))


class LimitSettings(Settings):
    pairs: PositiveInt = 2_000_000
    long_flows: PositiveInt = 1_000_000
    connections: PositiveInt = 256
    exporters: PositiveInt = _DECODER_LIMITS.exporters
    streams: PositiveInt = _DECODER_LIMITS.streams
    templates: PositiveInt = _DECODER_LIMITS.templates
    fields: PositiveInt = _DECODER_LIMITS.fields
    samplers: PositiveInt = _DECODER_LIMITS.samplers
    flows: PositiveInt = _DECODER_LIMITS.flows

    def for_decoder(self) -> Limits:
        return Limits(**self.model_dump(exclude={"pairs", "long_flows", "connections"}))


class AgentSettings(Settings):
    listen: Annotated[list[ListenAddress], CommaSeparated, Field(min_length=1)] | None = None
    receive_buffer: Annotated[Size, Field(ge=2**12, lt=2**30)] = 16 * 2**20
    allow: Annotated[list[Network], CommaSeparated, NotEmpty] = Field(default_factory=list)
    forward: Annotated[list[ForwardAddress], CommaSeparated] = Field(default_factory=list)
    forward_source: Annotated[Literal["agent", "exporter"], AnyCase] = "agent"
    stdin: bool = False
    columns: str | None = None

    router: RouterName | None = None
    exporters: dict[Network, ExporterSettings] = Field(default_factory=dict)
    sampling: bool = True
    views: Annotated[tuple[str, ...], PlainValidator(_parse_views)] = VIEWS
    as_database: UserPath | None = None
    spread: bool = True
    period: PeriodLength = 60
    silent_after: Duration = 300.0
    limits: LimitSettings = LimitSettings()

    collector: str = DEFAULT_COLLECTOR
    token: SecretStr | None = None
    token_file: UserPath | None = None
    ca_file: Annotated[UserPath | None, NotEmpty] = None
    cert_file: UserPath | None = None
    key_file: UserPath | None = None

    state_dir: UserPath = Field(default_factory=lambda: default_state_dir("agent"))
    spool_limit: Annotated[Size, Field(ge=2**16)] = 2**30
    metrics_listen: Annotated[HostPort | None, PlainValidator(_parse_address_or_off)] = HostPort(
        "127.0.0.1", 8471
    )
    log_level: LogLevel = "info"

    def flow_addresses(self) -> list[FlowAddress]:
        """With `stdin` there is no default: the program that feeds the agent has the usual ports."""
        return self.listen or (
            [] if self.stdin else [FlowAddress(HostPort("", port)) for port in DEFAULT_PORTS]
        )

    def record_fields(self) -> frozenset[str]:
        """What has to be decoded, beside addresses and bytes."""
        return fields_for(self.views) | ({"duration"} if self.spread else set())

    def open_as_database(self) -> "AsDatabase | None":
        if self.as_database is None:
            return None
        from flowmon.sketch.views.mmdb import AsDatabase  # here, to save memory without one

        return AsDatabase(self.as_database)

    def allows(self, exporter: str) -> bool:
        return not self.allow or any(ip_address(exporter) in network for network in self.allow)

    def named_routers(self) -> set[str]:
        if self.router:
            return {self.router}
        return {exporter.router for exporter in self.exporters.values() if exporter.router}

    def router_of(self, exporter: str | None) -> str:
        """Only a record on standard input can lack an exporter."""
        if exporter is None:
            return self.router or "stdin"
        return self.router or self.for_exporters_in(ip_network(exporter)).router or exporter

    def counted_as(self, exporter: str, sender: str) -> str:
        """An sFlow agent behind a relay counts as the relay, if only the relay has a name in `exporters`."""
        named = [
            address for address in (exporter, sender) if self.for_exporters_in(ip_network(address)).router
        ]
        return named[0] if named else exporter

    def for_exporters_in(self, network: Network) -> ExporterSettings:
        """The settings for a network: each comes from the longest prefix in `exporters` that sets it."""
        keys: dict[str, object] = {}
        for length in range(network.prefixlen + 1 if self.exporters else 0):
            if wider := self.exporters.get(network.supernet(new_prefix=length)):
                keys |= wider.model_dump(exclude_unset=True)
        return ExporterSettings.model_validate(keys)

    def client(self) -> CollectorClient:
        return CollectorClient(
            self.collector,
            token=self.token.get_secret_value() if self.token else None,
            token_file=self.token_file,
            ca_file=self.ca_file,
            cert_file=self.cert_file,
            key_file=self.key_file,
        )
