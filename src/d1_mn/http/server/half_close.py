"""Sends the first byte of a reply before the reply is known, to learn whether the client is still there."""

import asyncio
from typing import Any


class HeadStart:
    """Stands in for a transport. Every reply begins with the H of HTTP, so it sends that now and skips it later."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._ahead = b"H"
        transport.write(self._ahead)

    def write(self, data: bytes) -> None:
        if data and self._ahead:
            data, self._ahead = data.removeprefix(self._ahead), b""
        self._transport.write(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)
