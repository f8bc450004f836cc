"""What the collector asks of parts: its scheme, its named networks, and the files that it can read."""

import logging

from flowmon.agent.state import StateFolder
from flowmon.api.client import CollectorClient
from flowmon.errors import FlowmonError
from flowmon.sketch import Scheme, fileformat
from flowmon.sketch.views import Networks

log = logging.getLogger(__name__)


class CollectorTerms:
    """Kept in the state folder too, for an agent that starts while its collector is away."""

    def __init__(self, client: CollectorClient, state: StateFolder) -> None:
        self._client = client
        self._state = state
        self.scheme = state.load_scheme()
        self.networks = Networks()
        self.sketch_version = fileformat.VERSION
        self._prefixes: dict[str, list[str]] = {}
        self._name_networks(state.load_networks())

    def refresh(self) -> Scheme:
        terms = self._client.terms()
        self._name_networks(terms.networks)
        if terms.sketch_version < self.sketch_version:
            log.warning("the collector is too old for views, so it gets the pairs alone; upgrade it")
        self.sketch_version = min(terms.sketch_version, fileformat.VERSION)
        if terms.scheme != self.scheme:
            self.scheme = terms.scheme
            log.info("encoding with the collector's scheme %s", terms.scheme.fingerprint)
        self._state.save_networks(self._prefixes)
        self._state.save_scheme(terms.scheme)
        return terms.scheme

    def _name_networks(self, prefixes: dict[str, list[str]]) -> None:
        if prefixes != self._prefixes:
            self._prefixes = prefixes
            try:
                self.networks = Networks(prefixes)
            except FlowmonError as error:
                log.warning("ignoring the collector's networks: %s", error)
            else:
                log.info("summing by the collector's %d named networks", len(prefixes))
