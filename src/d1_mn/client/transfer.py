"""Fetching an object of known size, resuming when the connection is cut."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager

from d1_mn.client.failures import Unreachable
from d1_mn.client.http import Download
from d1_mn.protocol.errors import ServiceFailure

# Opens the object at an offset.
Opener = Callable[[int], AbstractAsyncContextManager[Download]]

_MAX_RESUMPTIONS = 100


class WrongContent(ServiceFailure):
    """The source sent something other than the object."""

    wire_name = "ServiceFailure"


async def fetch(
    open_at: Opener,
    size: int,
    write: Callable[[bytes], Awaitable[None]],
    *,
    offset: int = 0,
    slowest_rate: float | None = None,
    grace: float = 60,
) -> None:
    """Pass bytes `offset` to `size` to `write`, each once and in order.

    A cut transfer is resumed at once for as long as each try gains something; a source that ignores Range has
    the known bytes skipped. With `slowest_rate`, in bytes a second, a source that only trickles is cut off.
    """
    clock = asyncio.get_running_loop().time
    for remaining_tries in reversed(range(_MAX_RESUMPTIONS)):
        started_at = offset
        try:
            async with asyncio.timeout(grace if slowest_rate else None) as deadline, open_at(offset) as download:
                position = download.offset
                async for chunk in download.chunks:
                    position += len(chunk)
                    if position > size:
                        raise WrongContent(f"the source sent more than the declared {size} bytes")
                    # The clock stops while we write, since a slow disk is not the source's fault.
                    credit = (deadline.when() or 0) - clock()
                    deadline.reschedule(None)
                    if position > offset:
                        await write(chunk[offset - position :])
                        offset = position
                    if slowest_rate:
                        deadline.reschedule(clock() + min(credit + len(chunk) / slowest_rate, grace))
        except TimeoutError:
            raise Unreachable(f"the source stalled after {offset} of {size} bytes") from None
        except Unreachable:
            if offset == size > started_at:
                return
            if offset == started_at or not remaining_tries:
                raise
        else:
            if offset == size:
                return
            # A reply without a length looks complete even when it was cut.
            if offset == started_at or not remaining_tries:
                raise WrongContent(f"the source sent {offset} of the declared {size} bytes")
