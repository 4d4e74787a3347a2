"""Trying a call again."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from d1_mn.protocol.errors import Unavailable

Result = TypeVar("Result")

_PAUSES = (0.5, 2)


async def patiently(attempt: Callable[[], Awaitable[Result]]) -> Result:
    """Call `attempt`, retrying twice after a short pause if a node is busy or a connection drops."""
    for pause in _PAUSES:
        try:
            return await attempt()
        except Unavailable:
            await asyncio.sleep(pause)
    return await attempt()
