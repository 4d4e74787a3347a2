"""A progress bar, shown only when standard error is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol


class Advance(Protocol):
    def __call__(self, amount: int, /, *, total: int | None = None) -> None: ...


@contextmanager
def progress_bar(description: str, total: int | None = None, *, in_bytes: bool = False) -> Iterator[Advance]:
    if not sys.stderr.isatty():
        yield lambda amount, *, total=None: None
        return
    from rich import progress
    from rich.console import Console

    amounts = (
        [progress.DownloadColumn(), progress.TransferSpeedColumn()] if in_bytes else [progress.MofNCompleteColumn()]
    )
    columns = [progress.TextColumn("{task.description}", markup=False), progress.BarColumn(), *amounts]
    with progress.Progress(
        *columns, progress.TimeRemainingColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount, *, total=None: bar.update(task, advance=amount, total=total)
