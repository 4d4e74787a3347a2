"""Reporting progress and problems to a command as they occur, so that long work piles up nothing in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol


class PreservationError(Exception):
    """Stops an audit, backup, restore or import. The message gives the reason and the remedy."""


class Advance(Protocol):
    def __call__(self, amount: int, /, *, total: int | None = None) -> None: ...


@dataclass(slots=True)
class Reporter:
    """Passes progress and messages to the command that runs the work.

    A `problem` is something left wrong, and makes the command fail in the end. A `note` is only information.
    """

    advance: Advance
    say: Callable[[str], None]
    problems: int = 0

    def note(self, message: str) -> None:
        # Peers' words end up here, and must not reach a terminal as control characters.
        self.say("".join(c if c.isprintable() else "\ufffd" for c in " ".join(message.split())))

    def problem(self, subject: str, reason: str) -> None:
        self.problems += 1
        self.note(f"{subject}: {reason}")
