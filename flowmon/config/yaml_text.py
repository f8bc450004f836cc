"""Reads YAML as people save it, into dicts, lists and strings, and notes the line of each value."""

import codecs
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from flowmon.config.types import SettingsError

MAX_FILE_SIZE = 16 * 2**20
MAX_REPEATED_VALUES = 200_000  # aliases of aliases can make a billion out of a few lines

Key = tuple[str, ...]  # the path to a value, such as ("tls", "key_file")


def read_yaml(path: Path, origins: dict[Key, str]) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_SIZE + 1)
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_FILE_SIZE:
        raise SettingsError(f"{path}: a configuration file may have at most {MAX_FILE_SIZE // 2**20} MiB")
    values = parse_yaml(_decode(data).replace("\N{NO-BREAK SPACE}", " "), str(path), origins)
    if not isinstance(values, dict | None):
        raise SettingsError(f"{path}: expected lines of `key: value`")
    return values or {}


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def parse_yaml(text: str, source: str, origins: dict[Key, str]) -> object:
    try:
        node = yaml.compose(text, yaml.SafeLoader)
        if node is None:
            return None
        if _expanded_size(node, {}) > len(text) + MAX_REPEATED_VALUES:
            raise SettingsError(f"{source}: its aliases (`*name`) repeat over {MAX_REPEATED_VALUES:,} values")
        return _node_values(node, (), source, origins)
    except yaml.MarkedYAMLError as error:  # its own message would quote the line, which may hold a token
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise SettingsError(f"{source}, line {line}: not valid YAML: {_yaml_advice(error, text)}") from None
    except (yaml.YAMLError, RecursionError):
        raise SettingsError(f"{source}: not valid YAML: it is not text, or is nested without end") from None


def _yaml_advice(error: yaml.MarkedYAMLError, text: str) -> str:
    problem = error.problem or ""
    mark = error.context_mark if "scanning" in (error.context or "") else error.problem_mark
    character = text[mark.index : mark.index + 1] if mark else ""
    if "'\\t'" in problem:
        return "found a tab; use spaces"
    if "mapping values" in problem:
        return "check the indentation, and put quotes around a value that holds a colon and a space"
    if character and character in ":*&!?%@`":
        return f'put quotes around a value with `{character}`, as in [":2055", "*"]'
    return problem


def _expanded_size(node: yaml.Node, sizes: dict[yaml.Node, int]) -> int:
    """How many values the node has once its aliases are written out. A long text counts as several."""
    if node not in sizes:
        if isinstance(node, yaml.ScalarNode):
            sizes[node] = 1 + len(node.value) // 16
        else:
            children = node.value if isinstance(node, yaml.SequenceNode) else chain.from_iterable(node.value)
            sizes[node] = 1 + sum(_expanded_size(child, sizes) for child in children)
    return sizes[node]


def _node_values(node: yaml.Node, key: Key, source: str, origins: dict[Key, str]) -> object:
    """Turns a YAML node into dicts, lists and strings, and notes the line of each in `origins`.

    Scalars stay text for the model to read: YAML would make `no` false, and `010` and `1:2` numbers.
    """
    origins.setdefault(key, f"{source}, line {node.start_mark.line + 1}" if key else source)
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    if isinstance(node, yaml.SequenceNode):
        items = enumerate(node.value)
        return [_node_values(item, (*key, str(index)), source, origins) for index, item in items]
    values: dict[str, object] = {}
    for name_node, value_node in node.value:
        name, place = str(name_node.value), f"{source}, line {name_node.start_mark.line + 1}"
        if name in values:
            raise SettingsError(f"{place}: {name} is given twice")
        origins[(*key, name)] = place
        values[name] = _node_values(value_node, (*key, name), source, origins)
    merged = values.pop("<<", [])  # YAML's merge key, as in `<<: *defaults`
    for defaults in merged if isinstance(merged, list) else [merged]:
        if not isinstance(defaults, dict):
            raise SettingsError(f"{origins[(*key, '<<')]}: expected a mapping to merge")
        values = defaults | values
    return values
