"""The one rule for the names of routers, groups, comparisons and parts."""

import re

from flowmon.errors import FlowmonError

MAX_NAME_LENGTH = 128
# Allows host names and IPv4 and IPv6 addresses. Leaves out "@" and ",", which have a meaning in selectors,
# and "/" and a leading ".", which have one in paths.
NAME_PATTERN = f"^[A-Za-z0-9_:][A-Za-z0-9_:.-]{{0,{MAX_NAME_LENGTH - 1}}}$"
# Starts the id of each part that `flowmon push` sends. Such parts are history, and notify nobody.
PUSHED_PREFIX = "push-"


class BadName(FlowmonError, ValueError):
    """An invalid name. Also a ValueError, so that `check_name` serves as a pydantic validator."""


def check_name(name: str, what: str = "router name") -> str:
    """Returns the name, or raises BadName with the rule."""
    if not re.fullmatch(NAME_PATTERN, name):
        raise BadName(
            f"{name[: MAX_NAME_LENGTH + 1]!r} is not a valid {what}: use 1 to {MAX_NAME_LENGTH} "
            "ASCII letters, digits and _ : . - and do not start with . or -"
        )
    return name
