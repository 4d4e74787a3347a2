"""A progress bar, shown only when standard error is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from rich.progress import Progress, ProgressColumn

    from d1_mn.toolkit.work import Advance as AdvanceFiles


class Advance(Protocol):
    def __call__(self, amount: int, /, *, total: int | None = None) -> None: ...


@contextmanager
def progress_bar(description: str, total: int | None = None, *, in_bytes: bool = False) -> Iterator[Advance]:
    if not sys.stderr.isatty():
        yield lambda amount, *, total=None: None
        return
    from rich import progress

    amounts = (
        [progress.DownloadColumn(), progress.TransferSpeedColumn()] if in_bytes else [progress.MofNCompleteColumn()]
    )
    with _bar(*amounts, progress.TimeRemainingColumn()) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount, *, total=None: bar.update(task, advance=amount, total=total)


@contextmanager
def transfer_bar(description: str, size: int, count: int) -> Iterator["AdvanceFiles"]:
    """Show bytes, files, rate and time left. With nothing to count, show the time that has passed."""
    if not sys.stderr.isatty():
        yield lambda amount, *, files=0: None
        return
    from rich import progress

    counted = [
        progress.DownloadColumn(),
        progress.TextColumn(f"{{task.fields[files]:,}}/{count:,} files" if count > 1 else ""),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
    ]
    with _bar(*(counted if count else [progress.TimeElapsedColumn()])) as bar:
        task, done = bar.add_task(description, total=size or None, files=0), 0

        def advance(amount: int, /, *, files: int = 0) -> None:
            nonlocal done
            done += files
            bar.update(task, advance=amount, files=done)

        yield advance


def _bar(*columns: "ProgressColumn") -> "Progress":
    from rich import progress
    from rich.console import Console

    label = progress.TextColumn("{task.description}", markup=False)
    return progress.Progress(label, progress.BarColumn(), *columns, console=Console(stderr=True), transient=True)
