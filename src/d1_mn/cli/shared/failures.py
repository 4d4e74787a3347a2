"""The error that ends a command, and the one-line message for any failure."""

from d1_mn.protocol.errors import DataOneError


class CommandError(Exception):
    """Ends a command with this message and a non-zero status."""


def one_line(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, DataOneError):
        message = f"{error.name}: {error.description}"
    elif isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif type(error).__module__.startswith("d1_mn"):
        message = str(error)
    else:
        message = f"unexpected {type(error).__name__}: {error} (D1MN_TRACEBACK=1 shows where)"
    return " ".join(message.split())
