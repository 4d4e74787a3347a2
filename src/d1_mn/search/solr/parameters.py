"""Reading single parameters of a Solr request."""

import re

from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.store.search.request import MAX_START

Given = dict[str, list[str]]

_SWITCH = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}


def all_given(given: Given, name: str) -> list[str]:
    """The distinct values given for a parameter, leaving out blank ones."""
    return list(dict.fromkeys(value for value in given.get(name, ()) if value.strip()))


def one_given(given: Given, name: str) -> str | None:
    values = all_given(given, name)
    if len(values) > 1:
        raise InvalidRequest(f"the parameter {name} is given more than once, with different values")
    return values[0] if values else None


def choice(given: Given, name: str, *choices: str) -> str:
    """The one of `choices` that a parameter names, in any letter case. The first is the default."""
    value = (one_given(given, name) or choices[0]).strip()
    for choice in choices:
        if choice.lower() == value.lower():
            return choice
    raise InvalidRequest(f"{name}={excerpt(value)} is not supported; use {' or '.join(choices)}")


def integer(given: Given, name: str, default: int, least: int = 0) -> int:
    value = (one_given(given, name) or str(default)).strip()
    if not (re.fullmatch(r"-?[0-9]{1,10}", value) and least <= int(value) <= MAX_START):
        raise InvalidRequest(f"{name} must be a whole number from {least} to {MAX_START}, not {excerpt(value)}")
    return int(value)


def is_on(given: Given, name: str, *, default: bool = False) -> bool:
    return _SWITCH[choice(given, name, *_SWITCH)] if one_given(given, name) else default
