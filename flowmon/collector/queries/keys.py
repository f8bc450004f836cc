"""What a question's `key` stands for, and how much of a view that is."""

from ipaddress import collapse_addresses, ip_network

from flowmon.collector.names import Names
from flowmon.collector.refusals import Cause, Refusal
from flowmon.sketch import InputError
from flowmon.sketch.views import MEASURES, Bounds, View
from flowmon.sketch.views.catalog import ADDRESS_VIEWS, INTERFACE_VIEWS, NETWORK_VIEWS
from flowmon.sketch.views.keys import canonical, parse_key


def key_bounds(names: Names, view: View, key: str) -> Bounds:
    """As `View.lookup`, but a network never stands for the named ones inside it, as those are keys too."""
    found = view.lookup(key)
    if not any(found.low.values()) or not names.is_network_key(view, key):
        return found
    if (view.keys == parse_key(view.name, key)).all(axis=1).any():
        return found
    ceiling = dict(zip(MEASURES, view.ceiling, strict=True))
    return Bounds(dict.fromkeys(view.measures, 0), {measure: ceiling[measure] for measure in view.measures})


def _sum_of_keys(names: Names, view: View, keys: list[str]) -> Bounds:
    found = [key_bounds(names, view, key) for key in keys]
    return Bounds(
        {measure: sum(one.low[measure] for one in found) for measure in view.measures},
        {
            measure: min(sum(one.high[measure] for one in found), most)
            for measure, most in view.totals.items()
        },
    )


class OneKey:
    """A key or a prefix. An interface's key may name its router, as `edge1/1867` does."""

    def __init__(self, names: Names, view: str, text: str, router: str) -> None:
        self._names, self.text = names, text
        self._owner, _, self._key = text.rpartition("/") if view in INTERFACE_VIEWS else ("", "", text)
        self.name = self._configured_name = names.of(router, view, text)

    def bounds(self, router: str, view: View) -> Bounds:
        if self._owner not in ("", router):
            return _sum_of_keys(self._names, view, [])
        self.name = self._configured_name or view.names.get(self._key, self.name)
        return key_bounds(self._names, view, self._key)

    def require_known(self) -> None:
        """Any key may be asked for, whether or not it has had traffic."""


class NamedKeys:
    """All the keys that have one name, in the configuration or in a router's own views."""

    def __init__(self, names: Names, view: str, name: str, routers: list[str], why_no_key: str) -> None:
        self._names, self._why_no_key = names, why_no_key
        self.text = self.name = name
        self._configured = {router: names.configured(router, view) for router in routers}
        self._keys = {router: self._with_name(self._configured[router]) for router in routers}
        self._is_known = any(self._keys.values())
        self._outermost = _outermost(self._keys[routers[0]]) if view in ADDRESS_VIEWS + NETWORK_VIEWS else []

    def _with_name(self, names: dict[str, str]) -> list[str]:
        return [key for key, name in names.items() if name.casefold() == self.name.casefold()]

    def bounds(self, router: str, view: View) -> Bounds:
        keys = self._keys[router]
        if view.names:
            keys = self._with_name({**view.names, **self._configured[router]})
            self._is_known |= bool(keys)
        elif self._outermost and not self._names.is_network_key(view, keys[0]):
            keys = self._outermost  # each sums all that is inside it, and no address may count twice
        return _sum_of_keys(self._names, view, keys)

    def require_known(self) -> None:
        """Call it once the views have been read, since they carry names too."""
        if not self._is_known:
            raise Refusal(Cause.BAD_REQUEST, f"{self._why_no_key}; and nothing has that name")


def _outermost(prefixes: list[str]) -> list[str]:
    networks = [ip_network(prefix) for prefix in prefixes]
    ipv4 = collapse_addresses(one for one in networks if one.version == 4)
    ipv6 = collapse_addresses(one for one in networks if one.version == 6)
    return [str(one) for one in (*ipv4, *ipv6)]


def asked_key(names: Names, view: str, text: str, routers: list[str]) -> OneKey | NamedKeys:
    """Text that spells no key is taken for a name."""
    try:
        key = canonical(view, text)
    except InputError as error:
        return NamedKeys(names, view, text.strip(), routers, str(error))
    if view in INTERFACE_VIEWS:
        owner, _, number = key.rpartition("/")
        if owner and owner not in routers:  # as in xe-0/0/1
            return NamedKeys(names, view, text.strip(), routers, f"{owner} is not among the routers")
        if not owner and len(routers) > 1:
            advice = f"write {routers[0]}/{number}, or the interface's name"
            raise Refusal(Cause.BAD_REQUEST, f"interface numbers belong to one router: {advice}")
    return OneKey(names, view, key, routers[0])
