"""The log entry for a request. It leaves out the query and all request headers, which is where credentials travel."""

import logging
import time

from starlette.types import Message, Scope

MAX_FAILURES_A_SECOND = 20
_MAX_PATH = 1000
_REASONS = {b"dataone-exception-name": "error", b"dataone-exception-description": "reason"}
_READS = ("GET", "HEAD", "OPTIONS")

logger = logging.getLogger("d1_mn.requests")


class RequestLog:
    def __init__(self, wanted: str) -> None:
        self.logs_all = wanted == "all"
        self._logs_failures = wanted == "failures"
        self._second = self._logged = self._skipped = 0

    def note(self, scope: Scope, operation: str, start: Message, nanoseconds: int, sent: int, cut: bool) -> None:
        status = start["status"]
        # Clients probe with reads all day, so a refused read does not count as a failure.
        failed = cut or status >= 500 or (status >= 400 and scope["method"] not in _READS)
        if not (self.logs_all or (failed and self._logs_failures and self._has_room())):
            return
        fields = {
            "method": scope["method"],
            "path": scope["raw_path"][:_MAX_PATH].decode("latin-1"),
            "operation": operation,
            "status": status,
            "duration_ms": round(nanoseconds / 1e6, 1),
            "bytes": sent,
            "client": getattr(scope.get("credentials"), "ip_address", ""),
        }
        if status >= 400:
            headers = ((name.lower(), value) for name, value in start["headers"])
            fields |= {_REASONS[name]: value.decode("latin-1") for name, value in headers if name in _REASONS}
        if cut:
            fields["cut"] = True
        if self._skipped:
            fields["unlogged_before"], self._skipped = self._skipped, 0
        logger.log(logging.WARNING if status >= 500 else logging.INFO, "request", extra={"fields": fields})

    def _has_room(self) -> bool:
        """Count a failure, and return whether it is within this second's limit of log entries.

        The limit keeps an overloaded node from spending its time on logging.
        """
        if (second := int(time.monotonic())) != self._second:
            self._second, self._logged = second, 0
        self._logged += 1
        self._skipped += self._logged > MAX_FAILURES_A_SECOND
        return self._logged <= MAX_FAILURES_A_SECOND
