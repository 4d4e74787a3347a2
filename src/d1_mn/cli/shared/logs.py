"""The server's log: an entry a line on standard error, as text or JSON, with no credentials in it."""

import json
import logging
import re
from typing import Any

from d1_mn.http.observer import current_request_id
from d1_mn.protocol.dates import format_date
from d1_mn.settings import Settings

_REDACTED = "[redacted]"
# No code logs a credential on purpose. This catches those that a client put in a path or a peer in an error.
_CREDENTIALS = re.compile(
    r"eyJ[\w-]{8,}+\.[\w-]*+\.?[\w-]*+"
    r"|(?<=[Bb]earer )[\w.~+/=-]{16,}+"
    r"|(?<=://)[^/\s@]{1,512}+(?=@)",
    re.ASCII,
)
_BARE_VALUE = re.compile(r"[!#-<>-\[\]-~]+")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
# uvicorn's advice to install WebSocket support, for each request from a client that offers HTTP/2.
_NOISE = ("Unsupported upgrade request", "No supported WebSocket library")


def _on_one_line(text: str) -> str:
    """Escape unprintable characters, so that users' text cannot forge an entry or control a terminal."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def _text_value(value: Any) -> str:
    return value if isinstance(value, str) and _BARE_VALUE.fullmatch(value) else json.dumps(value)


class _JsonFormatter(logging.Formatter):
    def entry(self, record: logging.LogRecord) -> dict[str, Any]:
        entry = {
            "time": format_date(int(record.created * 1000)),
            "level": record.levelname,
            "message": record.getMessage().strip(),
            "logger": record.name,
            "process": record.process,
            "request_id": current_request_id(),
            **getattr(record, "fields", {}),
            "traceback": self.formatException(record.exc_info) if record.exc_info else None,
        }
        return {
            name: _CREDENTIALS.sub(_REDACTED, value) if isinstance(value, str) else value
            for name, value in entry.items()
            if value is not None
        }

    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(self.entry(record))


class _TextFormatter(_JsonFormatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = self.entry(record)
        words = [entry.pop("time"), entry.pop("level"), _on_one_line(entry.pop("message"))]
        traceback = entry.pop("traceback", "").splitlines()
        words += [f"{name}={_text_value(value)}" for name, value in entry.items() if name != "logger"]
        return "\n    ".join([" ".join(words), *map(_on_one_line, traceback)])


def configure_logging(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if settings.log_format == "json" else _TextFormatter())
    handler.addFilter(lambda record: not str(record.msg).startswith(_NOISE))
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    handler.setLevel(level)
    # Libraries log only warnings, whatever the level: at lower ones they quote addresses and headers.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("d1_mn").setLevel(level)
    logging.captureWarnings(True)
