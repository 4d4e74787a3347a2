"""Request counts in memory that forked workers share.

Each worker adds to a slot of its own, so counting takes no lock and no system call, and any worker can sum the
slots. A worker that replaces a dead one carries on in its slot, so no total ever falls while the server runs.

prometheus-client's multiprocess mode counts in mapped files instead. When their disk is full it kills the worker with
SIGBUS, and a node must go on serving reads then.
"""

import fcntl
import mmap
import os
import tempfile
from bisect import bisect_left
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

OTHER = "other"
DURATION_BOUNDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0, 600.0)
# Recorded when the client left before there was a status to send.
CLIENT_LEFT = 499

_STATUSES = (200, 204, 206, 301, 302, 303, 304, 400, 401, 404, 409, 412, 413, 416, CLIENT_LEFT, 500, 501, 503)
_STATUS_LABELS = (*map(str, _STATUSES), OTHER)
_STATUS_CELLS = {status: cell for cell, status in enumerate(_STATUSES)}
_OTHER_STATUS = len(_STATUSES)
_BOUNDS_NS = [round(bound * 1e9) for bound in DURATION_BOUNDS]
_SLOTS = 256

# A slot is a run of 64-bit cells: these three, then a row for each operation.
_PID, _STARTS, _IN_FLIGHT, _HEADER = range(4)
_BUCKETS = len(_STATUS_LABELS)
_MICROSECONDS = _BUCKETS + len(DURATION_BOUNDS) + 1
_SENT, _CUT, _ROW = range(_MICROSECONDS + 1, _MICROSECONDS + 4)


class OperationCounts(NamedTuple):
    """One operation's totals. `by_duration` has an entry for each of DURATION_BOUNDS, and one for longer requests."""

    by_status: dict[str, int]
    by_duration: list[int]
    seconds: float
    bytes_sent: int
    cut: int


class Counts(NamedTuple):
    operations: dict[str, OperationCounts]
    in_flight: int
    worker_starts: int
    worker_pids: list[int]


class Slot:
    def __init__(self, cells: memoryview, rows: dict[str, int]) -> None:
        self._cells = cells
        self._rows = rows
        self._other = rows[OTHER]
        cells[_PID], cells[_IN_FLIGHT] = os.getpid(), 0
        cells[_STARTS] += 1

    def begin(self) -> None:
        self._cells[_IN_FLIGHT] += 1

    def end(self, operation: str, status: int, nanoseconds: int, sent: int, cut: bool) -> None:
        cells, row = self._cells, self._rows.get(operation, self._other)
        cells[_IN_FLIGHT] -= 1
        cells[row + _STATUS_CELLS.get(status, _OTHER_STATUS)] += 1
        cells[row + _BUCKETS + bisect_left(_BOUNDS_NS, nanoseconds)] += 1
        cells[row + _MICROSECONDS] += nanoseconds // 1000
        cells[row + _SENT] += sent
        if cut:
            cells[row + _CUT] += 1


class RequestCounters:
    """The request counts of all workers, in shared memory. Create it before the workers are forked.

    Its labels are fixed, so no request can add a time series.
    """

    def __init__(self, operations: Iterable[str]) -> None:
        names = sorted({*operations, OTHER})
        self._rows = {name: _HEADER + number * _ROW for number, name in enumerate(names)}
        self._width = _HEADER + len(names) * _ROW
        # The pages of a slot take memory only once they are touched.
        self._cells = memoryview(mmap.mmap(-1, _SLOTS * self._width * 8)).cast("q")
        self._locks = _nameless_file()

    def claim(self) -> Slot:
        """Lock and return the first slot that no living process holds. The kernel frees a dead worker's lock."""
        for number in range(_SLOTS):
            with suppress(BlockingIOError, PermissionError):
                fcntl.lockf(self._locks, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, number)
                return Slot(self._slot(number), self._rows)
        raise RuntimeError(f"a node can have at most {_SLOTS} workers")

    def read(self) -> Counts:
        slots: list[list[int]] = []
        while len(slots) < _SLOTS and (slot := self._slot(len(slots)))[_PID]:
            slots.append(slot.tolist())
        total = [sum(cells) for cells in zip(*slots, strict=True)] or [0] * self._width
        rows = {name: total[start : start + _ROW] for name, start in self._rows.items()}
        operations = {name: _operation_counts(row) for name, row in rows.items() if any(row)}
        return Counts(operations, total[_IN_FLIGHT], total[_STARTS], [cells[_PID] for cells in slots])

    def _slot(self, number: int) -> memoryview:
        return self._cells[number * self._width : (number + 1) * self._width]


def _operation_counts(row: list[int]) -> OperationCounts:
    by_status = {label: count for label, count in zip(_STATUS_LABELS, row, strict=False) if count}
    return OperationCounts(by_status, row[_BUCKETS:_MICROSECONDS], row[_MICROSECONDS] / 1e6, row[_SENT], row[_CUT])


def _nameless_file() -> int:
    # A container with a read-only root may have no folder for temporary files.
    if hasattr(os, "memfd_create"):
        return os.memfd_create("d1-mn-workers")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
