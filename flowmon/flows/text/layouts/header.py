"""Looks up columns among a header's names, or the keys of an object."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from flowmon.flows.text.layouts import names as known
from flowmon.flows.text.layouts.tools import find_tool
from flowmon.flows.text.options import quoted

NONE = "none"  # in --columns, leaves a role without a column


def column_number(text: str) -> int:
    """From 1, or 0 if the text is no number."""
    return int(text) if text.isascii() and text.isdigit() and len(text) < 6 else 0


class Header:
    """Gathers what was unclear on the way. A name in full is preferred to one under a prefix."""

    def __init__(self, names: Sequence[str], chosen: Mapping[str, str]) -> None:
        self.names, self.chosen = names, chosen
        self.spellings = [known.spellings(name) for name in names]
        self.ambiguities: list[str] = []
        self.rivals: list[str] = []
        self._columns: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)  # prefixes dropped, index
        for index, spellings in enumerate(self.spellings):
            for dropped, spelling in enumerate(spellings):
                self._columns[spelling].append((dropped, index))
        self.tool = find_tool(set(names), self._columns.keys())
        for name in self.tool.misleading.split():
            self._columns.pop(name, None)

    def matches(self, tier: frozenset[str], *, prefixed: bool = False) -> list[int]:
        """The columns that have one of these names in full, or else those that have one under a prefix."""
        found = [each for name in self._columns.keys() & tier for each in self._columns[name]]
        return sorted({index for dropped, index in found if bool(dropped) == prefixed})

    def best(self, tiers: known.Tiers, ways: Sequence[bool] = (False, True)) -> list[int]:
        """The columns that fit best. Of those in one tier, these are the least deeply nested."""
        for prefixed in ways:
            for tier in tiers:
                if found := self.matches(tier, prefixed=prefixed):
                    depth = min(self.names[index].count(".") for index in found)
                    return [index for index in found if self.names[index].count(".") == depth]
        return []

    def first(self, tiers: known.Tiers) -> int | None:
        return next(iter(self.best(tiers)), None)

    def find(self, role: str, tiers: known.Tiers, ways: Sequence[bool] = (False, True)) -> int | None:
        """The one column for a role: that which `--columns` chose, or else that which fits best."""
        return self.only(role, self.choice(role) if role in self.chosen else self.best(tiers, ways))

    def only(self, role: str, found: list[int]) -> int | None:
        if len(found) > 1:
            first, second = (f"{quoted(self.names[index])} (column {index + 1})" for index in found[:2])
            self.ambiguities.append(
                f"both {first} and {second} could be {role}; choose with --columns {role}=NUMBER"
            )
        return found[0] if found else None

    def choice(self, role: str) -> list[int]:
        wanted = self.chosen[role]
        if number := column_number(wanted):
            return [number - 1] if number <= len(self.names) else []
        found = [index for index, name in enumerate(self.names) if name.strip() == wanted]
        return found or [
            index for index, each in enumerate(self.spellings) if "" != each[0] == known.plain(wanted)
        ]

    def note_rival(self, role: str, used: int | None, tiers: known.Tiers, accounted: set[int]) -> None:
        """Warns of another column that could have had the role."""
        others = [index for tier in tiers for index in self.matches(tier) if index not in accounted]
        if used is not None and others and role not in self.chosen and not self.tool:
            read, passed = quoted(self.names[used]), quoted(self.names[others[0]])
            self.rivals.append(f"read {read} and not {passed}; --columns {role}=NAME chooses")
            accounted.add(others[0])

    def is_named(self, index: int, tier: frozenset[str]) -> bool:
        return not tier.isdisjoint(self.spellings[index])
