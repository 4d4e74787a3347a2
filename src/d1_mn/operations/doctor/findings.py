"""The result of a check: a level, a message and a remedy."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    level: Literal["ok", "warning", "problem"]
    message: str
    remedy: str | None = None


def fine(message: str) -> Finding:
    return Finding("ok", message)


def warning(message: str, remedy: str) -> Finding:
    """A finding that the node works, but not as its operator is likely to want, or not for long."""
    return Finding("warning", message, remedy)


def problem(message: str, remedy: str) -> Finding:
    return Finding("problem", message, remedy)
