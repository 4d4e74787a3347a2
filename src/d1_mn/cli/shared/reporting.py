"""The output of commands that go through all of a node's objects."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from d1_mn.cli.shared.progress import progress_bar
from d1_mn.preserve.reporting import Reporter


@contextmanager
def reporting(description: str, *, in_bytes: bool = False) -> Iterator[Reporter]:
    """Yield a Reporter that shows a progress bar and prints findings as they are made.

    The node's own log lines are kept quiet, as they would repeat the findings.
    """
    logging.getLogger("d1_mn").addHandler(logging.NullHandler())
    with progress_bar(description, in_bytes=in_bytes) as advance:
        yield Reporter(advance, lambda line: print(line, flush=True))


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
