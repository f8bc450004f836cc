"""Loads a daemon's settings. Flags override `FLOWMON_*` variables, which override the YAML file."""

import codecs
import difflib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from flowmon.config.types import SettingsError

_VARIABLE_PREFIX = "FLOWMON_"
_SECRET_KEY = re.compile("token|password|secret|seed|database")  # errors never quote these keys' values
_LONGEST_BARE_KEY = 15  # an unknown word longer than this may be a pasted token, so errors hide it

_Key = tuple[str, ...]  # the path to a value, such as ("tls", "key_file")
_Model = TypeVar("_Model", bound=BaseModel)


def load_settings(
    model: type[_Model],
    config: Path | None = None,
    flags: Mapping[str, object] | None = None,
    environ: Mapping[str, str] = os.environ,
) -> _Model:
    """Merges the sources and checks the result. An error names the key and where its value came from.

    `flags` is by key, with None for a flag that was not given. A key within a section is `section.key`
    there, and `FLOWMON_SECTION__KEY` as a variable.
    """
    origins: dict[_Key, str] = {}  # where each value was given, such as "a.yaml, line 3"
    config = config or (Path(named) if (named := environ.get(f"{_VARIABLE_PREFIX}CONFIG")) else None)
    values = _read_file(config, origins) if config else {}
    for key, value, origin in (*_variables(model, environ), *_flags(flags or {})):
        section = values
        for name in key[:-1]:
            if not isinstance(section.get(name), dict):
                section[name] = {}
            section = section[name]
        section[key[-1]] = value
        origins = {known: place for known, place in origins.items() if known[: len(key)] != key}
        origins[key] = origin
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = dict.fromkeys(_explain(model, fault, origins) for fault in error.errors())
        raise SettingsError("\n".join(faults)) from None


def _flags(flags: Mapping[str, object]) -> Iterator[tuple[_Key, object, str]]:
    for name, value in flags.items():
        if value is not None and value != []:
            yield tuple(name.split(".")), value, "command line"


def _variables(model: type[BaseModel], environ: Mapping[str, str]) -> Iterator[tuple[_Key, object, str]]:
    """Variables that the model lacks are left alone: they may be meant for another command."""
    for name, text in sorted(environ.items()):
        key = tuple(name.removeprefix(_VARIABLE_PREFIX).lower().split("__"))
        if name.startswith(_VARIABLE_PREFIX) and key[0] in model.model_fields and text:
            is_collection = text[0] + text[-1] in ("[]", "{}")
            yield key, _parse_yaml(text, name, {}) if is_collection else text, name


def _read_file(path: Path, origins: dict[_Key, str]) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None
    values = _parse_yaml(_decode(data).replace("\N{NO-BREAK SPACE}", " "), str(path), origins)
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


def _parse_yaml(text: str, source: str, origins: dict[_Key, str]) -> object:
    try:
        node = yaml.compose(text, yaml.SafeLoader)
        return None if node is None else _node_values(node, (), source, origins)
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


def _node_values(node: yaml.Node, key: _Key, source: str, origins: dict[_Key, str]) -> object:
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


def _explain(model: type[BaseModel], fault: ErrorDetails, origins: Mapping[_Key, str]) -> str:
    """One of pydantic's errors as `a.yaml, line 3: period: what is wrong`."""
    key = tuple(str(step) for step in fault["loc"] if step != "[key]")
    origin = next((origins[key[:end]] for end in range(len(key), -1, -1) if key[:end] in origins), "settings")
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        name, advice = _unknown_key(key[-1], _keys_of(model, key[:-1]), bare=fault["input"] is None)
        key, message = (*key[:-1], name), f"unknown key; {advice}"
    elif fault["type"] in ("model_type", "dict_type"):
        message = "expected `key: value` lines, indented beneath it"
    elif fault["type"] != "value_error":
        message = message.replace("Input should be", "expected").replace("Field required", "is required")
        if isinstance(fault["input"], str) and not _SECRET_KEY.search(".".join(key)):
            message = f"{message.partition(', unable to')[0]}, not {fault['input']!r}"
    return ": ".join(filter(None, (origin, ".".join(key), message)))


def _unknown_key(typed: str, known: list[str], *, bare: bool) -> tuple[str, str]:
    """The part of the key that is safe to show, and advice.

    A `bare` key has no value. It may be `token:SECRET` typed without a space, so only its start is shown.
    """
    name = re.split(r"[:=\s]", typed)[0] if bare else typed
    if name in known:
        return f"{name}...", f"put a colon and a space between key and value: `{name}: VALUE`"
    if close := difflib.get_close_matches(name.lower(), known, n=1):
        return name, f"did you mean {close[0]}?"
    return "..." if bare and len(name) > _LONGEST_BARE_KEY else name, f"expected {', '.join(known)}"


def _keys_of(model: type[BaseModel], section: _Key) -> list[str]:
    for name in section:
        if field := model.model_fields.get(name):  # otherwise a list's index or a mapping's key
            model = next(_models_in(field.annotation), model)
    return list(model.model_fields)


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
