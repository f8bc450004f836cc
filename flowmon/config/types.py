"""The base of every section of settings, and the types of their values."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    model_validator,
)

from flowmon.config.durations import parse_duration, parse_period
from flowmon.errors import FlowmonError

_SIZE_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


class SettingsError(FlowmonError, ValueError):
    """A setting that is wrong or unknown."""


def _refuse_empty(value: object) -> object:
    if value is None or (isinstance(value, str) and not value.strip(", ")):
        raise ValueError("has no value; give one, or remove the key to do without this protection")
    return value


# Marks a key that restricts access, such as `allow`. Left empty by mistake, it would let everyone in.
NotEmpty = BeforeValidator(_refuse_empty)


class Settings(BaseModel):
    """The base of a daemon's settings and of each section in them."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_default(cls, values: object) -> object:
        """Drops known keys that have no value, so that their defaults apply.

        Unknown keys stay, to be refused: YAML reads the typo `{routers:edge1}` as a key with no value.
        """
        if not isinstance(values, dict):
            return {} if values is None else values
        optional = {name for name, field in cls.model_fields.items() if NotEmpty not in field.metadata}
        return {name: value for name, value in values.items() if value is not None or name not in optional}


class HostPort(NamedTuple):
    """Where to listen. An empty host means every address."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_host_port(text: object) -> HostPort:
    found = re.fullmatch(r"(?:(?:\[([^\s\[\]]+)\]|([^\s:/\[\]]*)):)?([0-9]{1,5})", str(text).strip())
    if not found or int(found[3]) > 65535:
        raise SettingsError(f"expected HOST:PORT, such as 127.0.0.1:8470, [::1]:8470 or :8470, not {text!r}")
    if ":" not in found[0]:
        raise SettingsError(f"expected HOST:PORT: 127.0.0.1:{found[3]}, or :{found[3]} for every address")
    return HostPort(found[1] or found[2], int(found[3]))


def parse_size(text: object) -> int:
    """Bytes, from `4096`, `500MB` (powers of 1000) or `16MiB` (powers of 1024).

    pydantic's ByteSize will not do: it refuses `16Mi`, and reads `4.1MB` as 4,099,999.
    """
    found = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]+)?) ?(?:([kmgt])(i?))?b?", str(text).strip().lower())
    if not found:
        raise SettingsError(f"expected a size such as 500MB or 16MiB, not {text!r}")
    unit: int = (1024 if found[3] else 1000) ** _SIZE_POWERS[found[2] or ""]
    return round(float(found[1]) * unit)


def _as_list(value: object) -> object:
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


CommaSeparated = BeforeValidator(_as_list)  # for a list that may also be given as `a` or `a,b`
AnyCase = BeforeValidator(lambda word: str(word).lower())
Address = Annotated[HostPort, PlainValidator(parse_host_port)]
Duration = Annotated[float, BeforeValidator(parse_duration)]
PeriodLength = Annotated[int, BeforeValidator(parse_period)]
Size = Annotated[int, BeforeValidator(parse_size)]
UserPath = Annotated[Path, AfterValidator(lambda path: Path(os.path.expanduser(path)))]
LogLevel = Annotated[Literal["debug", "info", "warning", "error"], AnyCase]


def default_state_dir(daemon: str) -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "flowmon", daemon)
