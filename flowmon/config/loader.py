"""Loads a daemon's settings. Flags override `FLOWMON_*` variables, which override the YAML file."""

import difflib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from flowmon.config.types import SettingsError
from flowmon.config.yaml_text import Key, parse_yaml, read_yaml

_VARIABLE_PREFIX = "FLOWMON_"
_SECRET_KEY = re.compile("token|password|secret|seed|database")  # errors never quote these keys' values
_LONGEST_BARE_KEY = 15  # an unknown word longer than this may be a pasted token, so errors hide it
_MOST_FAULTS = 20
_SHARED_SECTION = "limits"  # both daemons have it, each with keys of its own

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
    origins: dict[Key, str] = {}  # where each value was given, such as "a.yaml, line 3"
    config = config or (Path(named) if (named := environ.get(f"{_VARIABLE_PREFIX}CONFIG")) else None)
    values = read_yaml(config, origins) if config else {}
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
        shown = error.errors(include_url=False)[:_MOST_FAULTS]
        faults = list(dict.fromkeys(_explain(model, fault, origins) for fault in shown))
        if error.error_count() > len(shown):
            faults.append(f"and {error.error_count() - len(shown):,} more")
        raise SettingsError("\n".join(faults)) from None


def _flags(flags: Mapping[str, object]) -> Iterator[tuple[Key, object, str]]:
    for name, value in flags.items():
        if value is not None and value != []:
            yield tuple(name.split(".")), value, "command line"


def _variables(model: type[BaseModel], environ: Mapping[str, str]) -> Iterator[tuple[Key, object, str]]:
    """Variables that the model lacks are left alone: they may be meant for another command."""
    for name, text in sorted(environ.items()):
        key = tuple(name.removeprefix(_VARIABLE_PREFIX).lower().split("__"))
        if not (name.startswith(_VARIABLE_PREFIX) and text and _is_meant_for(model, key)):
            continue
        value = parse_yaml(text, name, {}) if text[0] + text[-1] in ("[]", "{}") else text
        if isinstance(value, dict):
            value = {inner: item for inner, item in value.items() if _is_meant_for(model, (*key, inner))}
        yield key, value, name


def _is_meant_for(model: type[BaseModel], key: Key) -> bool:
    """A near miss of one of the model's own limits is a typing error, and is passed on to be reported."""
    if key[0] not in model.model_fields:
        return False
    if key[0] != _SHARED_SECTION or len(key) == 1:
        return True
    return bool(difflib.get_close_matches(key[1], _keys_of(model, key[:1]), cutoff=0.8))


def _explain(model: type[BaseModel], fault: ErrorDetails, origins: Mapping[Key, str]) -> str:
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


def _keys_of(model: type[BaseModel], section: Key) -> list[str]:
    for name in section:
        if field := model.model_fields.get(name):  # otherwise a list's index or a mapping's key
            model = next(_models_in(field.annotation), model)
    return list(model.model_fields)


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
