"""Reads template sets: RFC 3954, 5.2 and 6.1; RFC 7011, 3.4 and 8.1."""

import struct
from dataclasses import dataclass, field
from functools import lru_cache
from weakref import WeakValueDictionary

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.layout import RecordLayout
from flowmon.flows.protocols.options import ExporterOptions
from flowmon.flows.protocols.parameters import PARAMETERS
from flowmon.flows.protocols.roles import Roles

V9_TEMPLATES, V9_OPTIONS, IPFIX_TEMPLATES, IPFIX_OPTIONS = range(4)  # set ids
V9_DEFINITIONS, IPFIX_DEFINITIONS = (V9_TEMPLATES, V9_OPTIONS), (IPFIX_TEMPLATES, IPFIX_OPTIONS)
FIRST_DATA_SET = 256

# Version 9 numbers its five scopes on their own: there, 1 is "system" and not a byte counter.
_V9_SCOPES = {1: ie.EXPORTING_PROCESS, 2: ie.INGRESS_INTERFACE, 3: ie.LINE_CARD, 4: 0, 5: ie.TEMPLATE_ID}
_MAX_RECORD = 65535
_CACHED_BYTES = 1500
_ENTERPRISE_BIT = 0x8000


class Template(RecordLayout):
    """A layout with the bytes that defined it. Exporters that sent the same bytes share one."""

    def __init__(self, set_id: int, definition: bytes, specifiers: list[tuple[int, int]]) -> None:
        super().__init__(specifiers)
        self.set_id = set_id
        self.definition = definition  # the template record, without its id
        self.options = set_id in (V9_OPTIONS, IPFIX_OPTIONS)
        scopes = _counts(set_id, definition, 0)[1]
        self.scope = frozenset(element for element, _ in specifiers[:scopes])  # what options data is about
        self._roles: dict[ExporterOptions, Roles] = {}
        self.countable = not self.options and self.roles(ExporterOptions()).countable
        self.announces_rates = self.options and any(map(self.find, (*PARAMETERS, ie.SELECTION_SEQUENCE)))
        self.names_interfaces = self.options and bool(
            self.fields.keys() & {ie.INTERFACE_NAME, ie.INTERFACE_DESCRIPTION}
        )

    def roles(self, options: ExporterOptions) -> Roles:
        if not (roles := self._roles.get(options)):
            roles = self._roles[options] = Roles(self, options)
        return roles


@dataclass
class TemplateSet:
    templates: list[tuple[int, Template | None]] = field(default_factory=list)  # None withdraws
    # The id of each template that was damaged or too wide, and as much of its definition as there was.
    unusable: list[tuple[int, bytes]] = field(default_factory=list)
    malformed: bool = False
    too_wide: int = 0


class TemplateReader:
    def __init__(self, max_fields: int) -> None:
        self._max_fields = max_fields
        self._shared: WeakValueDictionary[tuple[int, bytes], Template] = WeakValueDictionary()
        self._read_again = lru_cache(maxsize=256)(self._read)

    def read(self, set_id: int, body: bytes) -> TemplateSet:
        # Nearly every template set repeats an earlier one.
        return (self._read_again if len(body) <= _CACHED_BYTES else self._read)(set_id, body)

    def _read(self, set_id: int, body: bytes) -> TemplateSet:
        """The templates up to the first whose end cannot be found."""
        found, at, end = TemplateSet(), 0, len(body.rstrip(b"\0"))
        while at < end and len(body) - at >= 4:
            template_id, count = struct.unpack_from("!HH", body, at)
            if (
                set_id >= IPFIX_TEMPLATES
                and not count
                and (template_id >= FIRST_DATA_SET or template_id == set_id)
            ):
                found.templates.append((template_id, None))
                at += 4
                if template_id == set_id:  # all of them, which leaves no more to say (RFC 7011, 8.1)
                    break
                continue
            specifiers, after = _specifiers(set_id, body, at + 2)
            if template_id < FIRST_DATA_SET or specifiers is None:
                found.unusable.append((template_id, body[at + 2 : end]))
                found.malformed = True
                break
            if len(specifiers) > self._max_fields:
                found.too_wide += 1
                found.unusable.append((template_id, body[at + 2 : after]))
            elif template := self._template(set_id, body[at + 2 : after], specifiers):
                found.templates.append((template_id, template))
            else:
                found.unusable += [(template_id, body[at + 2 : after])] if specifiers else []
                found.malformed = True
            at = after
        return found

    def _template(self, set_id: int, definition: bytes, specifiers: list[tuple[int, int]]) -> Template | None:
        template = self._shared.get((set_id, definition)) or Template(set_id, definition, specifiers)
        if not 0 < template.shortest <= _MAX_RECORD:
            return None
        self._shared[set_id, definition] = template
        return template


def _specifiers(set_id: int, body: bytes, at: int) -> tuple[list[tuple[int, int]] | None, int]:
    """A template's fields, or None if they cannot be told, and where it ends. `at` is past its id."""
    specifiers = []
    try:
        count, scopes, at = _counts(set_id, body, at)
        if count is None:
            return None, at
        for number in range(count):
            element, width = struct.unpack_from("!HH", body, at)
            at += 4
            if set_id >= IPFIX_TEMPLATES and element & _ENTERPRISE_BIT:
                element = element & ~_ENTERPRISE_BIT | struct.unpack_from("!I", body, at)[0] << 16
                at += 4
            elif set_id == V9_OPTIONS and number < scopes:
                element = _V9_SCOPES.get(element, element)
            specifiers.append((element, width))
    except struct.error:
        return None, at
    return specifiers, at


def _counts(set_id: int, body: bytes, at: int) -> tuple[int | None, int, int]:
    """The number of fields (None if malformed), how many of them are scopes, and where they begin."""
    if set_id in (V9_TEMPLATES, IPFIX_TEMPLATES):
        return struct.unpack_from("!H", body, at)[0], 0, at + 2
    first, second = struct.unpack_from("!HH", body, at)
    if set_id == V9_OPTIONS:  # lengths in bytes
        return None if first % 4 or second % 4 else (first + second) // 4, first // 4, at + 4
    return first if second <= first else None, second, at + 4
