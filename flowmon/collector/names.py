"""What people call a view's keys: networks, interfaces, autonomous systems and services."""

from ipaddress import ip_network

from flowmon.collector.settings import CollectorSettings
from flowmon.sketch.views import Networks, View, service_name
from flowmon.sketch.views.catalog import ADDRESS_VIEWS, AS_VIEWS, INTERFACE_VIEWS, NETWORK_VIEWS
from flowmon.sketch.views.mmdb import AsDatabase
from flowmon.sketch.views.networks import DEFAULT_PREFIXES


class Names:
    """Names from the configuration and its MMDB file. They apply to history too."""

    def __init__(self, settings: CollectorSettings) -> None:
        self._settings = settings
        self._networks = Networks(settings.networks)
        self._as_database = AsDatabase(settings.as_database) if settings.as_database else None

    @property
    def has_as_database(self) -> bool:
        return self._as_database is not None

    def is_network_key(self, view: View, prefix: str) -> bool:
        """Whether it is a view of today's networks, and by those the prefix is one key."""
        if view.name not in NETWORK_VIEWS or view.networks != self._networks.digest or prefix == "unknown":
            return False
        if name := self._networks.name_of(prefix):
            return prefix in self._settings.networks[name]
        return prefix.endswith(f"/{DEFAULT_PREFIXES.ipv6 if ':' in prefix else DEFAULT_PREFIXES.ipv4}")

    def network_of(self, key: str) -> str:
        """The key of the network that holds an address. A prefix stays as it is."""
        if key == "unknown" or (asked := ip_network(key)).num_addresses > 1:
            return key
        named = (
            ip_network(prefix)
            for prefix in self._settings.networks.get(self._networks.name_of(key) or "", [])
        )
        length = DEFAULT_PREFIXES.ipv4 if asked.version == 4 else DEFAULT_PREFIXES.ipv6
        length = max((one.prefixlen for one in named if asked.network_address in one), default=length)
        return str(asked.supernet(new_prefix=length))

    def of(self, router: str, view: str, key: str) -> str | None:
        """An interface's key may name a router of its own, as `edge1/1867` does."""
        if key == "unknown":
            return None
        if view in ADDRESS_VIEWS + NETWORK_VIEWS:
            return self._networks.name_of(key)
        if view in AS_VIEWS:
            named = self._settings.as_names.get(int(key))
            return named or (self._as_database.name_of(int(key)) if self._as_database else None)
        if view in INTERFACE_VIEWS:
            owner, _, number = key.rpartition("/")
            named_here = self._settings.interfaces.get(owner or router, {})
            return named_here.get(int(number)) if number.isdecimal() else None
        return service_name(key)

    def configured(self, router: str, view: str) -> dict[str, str]:
        """By key, every name that the configuration gives in this view."""
        if view in ADDRESS_VIEWS + NETWORK_VIEWS:
            return {prefix: name for name, prefixes in self._settings.networks.items() for prefix in prefixes}
        if view in AS_VIEWS:
            return {str(number): name for number, name in self._settings.as_names.items()}
        if view in INTERFACE_VIEWS:
            return {str(number): name for number, name in self._settings.interfaces.get(router, {}).items()}
        return {}
