"""Runs a parser in a child process.

A thread is not enough for a large document. XML, RDF, JSON and Unicode libraries hold the interpreter for as long as
one call takes, which stops the event loop too, and for some input that time grows with the square of its size. A
process can also be stopped, and gives its memory back.
"""

import asyncio
import atexit
import logging
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from logging.handlers import QueueHandler
from queue import SimpleQueue
from typing import IO, Any, TypeVar, cast

Parsed = TypeVar("Parsed")

# A child is kept this long for the next document, as starting one takes longer than most parsing.
_IDLE_SECONDS = 15
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class TooCostly(Exception):
    """The child ran out of time or memory. The text says which."""


class _Child:
    def __init__(self) -> None:
        command = [sys.executable, "-c", _START, *sys.path]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._input, self._output = cast(IO[bytes], self.process.stdin), cast(IO[bytes], self.process.stdout)
        self.retirement: threading.Timer | None = None

    def ask(self, parse: Callable[[bytes], Any], content: bytes, seconds: float) -> Any:
        class Reader(pickle.Unpickler):
            def persistent_load(self, reference: Any) -> bytes:
                return content

        try:
            pickle.dump((parse, content, seconds), self._input)
            self._input.flush()
            # Read straight from the pipe, in frames between which other threads run.
            return Reader(self._output).load()
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            self.end()
        if self.process.returncode == -signal.SIGPROF:
            raise TooCostly(f"reading it takes over {seconds:.0f} seconds")
        if self.process.returncode in (-signal.SIGKILL, -signal.SIGABRT):
            raise TooCostly("the process that read it was ended, probably for lack of memory")
        raise ChildProcessError(f"the process that reads documents ended with status {self.process.returncode}")

    def end(self) -> None:
        with suppress(BrokenPipeError):
            self._input.close()
        self._output.close()
        self.process.wait()


_idle: list[_Child] = []


def _retire(child: _Child) -> None:
    # Whoever takes a child off the list owns it.
    with suppress(ValueError):
        _idle.remove(child)
        child.end()


@atexit.register
def _retire_all() -> None:
    for child in list(_idle):
        _retire(child)


def _take() -> _Child:
    while True:
        try:
            child = _idle.pop()
        except IndexError:
            return _Child()
        if child.retirement:
            child.retirement.cancel()
        if child.process.poll() is None:
            return child
        child.end()


def _keep(child: _Child) -> None:
    child.retirement = retirement = threading.Timer(_IDLE_SECONDS, _retire, [child])
    retirement.daemon = True
    _idle.append(child)
    retirement.start()


async def in_process(parse: Callable[[bytes], Parsed], content: bytes, seconds: float) -> Parsed:
    """Return `parse(content)`, or raise its error, or raise TooCostly after `seconds` of processor time.

    `parse` and its result must be picklable. The caller bounds how many run at once.
    """
    child, thread = _take(), ThreadPoolExecutor(1, "child")
    try:
        result, error, entries = await asyncio.wrap_future(thread.submit(child.ask, parse, content, seconds))
    except BaseException:
        child.process.kill()
        thread.submit(child.end)
        raise
    finally:
        thread.shutdown(wait=False)
    _keep(child)
    for entry in entries:
        if (logger := logging.getLogger(entry.name)).isEnabledFor(entry.levelno):
            logger.handle(entry)
    if error:
        raise error
    return cast(Parsed, result)


def serve() -> None:
    """The child's life. It ends when its parent closes the pipe or dies, and so outlasts a signal to stop gently."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    entries: SimpleQueue[logging.LogRecord] = SimpleQueue()
    logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=[QueueHandler(entries)])
    # Buffered, even where the environment says otherwise, so that no write is partial.
    with open(sys.stdout.fileno(), "wb", closefd=False) as output, suppress(EOFError, pickle.UnpicklingError):
        sys.stdout = sys.stderr
        while True:
            _answer(output, entries)


def _answer(output: IO[bytes], entries: SimpleQueue[logging.LogRecord]) -> None:
    class Writer(pickle.Pickler):
        def persistent_id(self, value: Any) -> bool | None:
            # A result may hold the document, which the parent has already.
            return True if value is content else None

    parse, content, seconds = pickle.load(sys.stdin.buffer)
    result, error = None, cast(Exception | None, None)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        result = parse(content)
    except MemoryError:
        error = TooCostly("reading it takes more memory than the node has")
    except Exception as failure:
        failure.add_note(traceback.format_exc())
        error = failure.with_traceback(None)
    signal.setitimer(signal.ITIMER_PROF, 0)
    Writer(output).dump((result, error, [entries.get() for _ in range(entries.qsize())]))
    output.flush()
