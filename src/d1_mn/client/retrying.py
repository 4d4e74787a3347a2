"""Trying a call again."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from d1_mn.protocol.errors import Unavailable

Result = TypeVar("Result")

_PAUSES = (0.5, 2)
_LONGEST_PAUSE = 120


async def patiently(attempt: Callable[[], Awaitable[Result]], after: type[Unavailable] = Unavailable) -> Result:
    """Call `attempt`, retrying twice if a node is busy or a connection drops, or only `after` a narrower error.

    Each pause is short, or as long as the node asks. If it asks for more than a person would wait, the call fails.
    """
    for pause in _PAUSES:
        try:
            return await attempt()
        except after as outage:
            if outage.retry_after > _LONGEST_PAUSE:
                raise type(outage)(f"{outage}; it asks for a wait of {outage.retry_after:,.0f} seconds") from None
            await asyncio.sleep(max(pause, outage.retry_after))
    return await attempt()
