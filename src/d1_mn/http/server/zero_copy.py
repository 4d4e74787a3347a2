"""The ASGI extension by which the kernel sends a file straight to the socket, which uvicorn lacks. Not for TLS."""

import asyncio
import os
import socket

ZERO_COPY = "http.response.zerocopysend"


def _send_what_fits(connection: int, file: int, offset: int, end: int) -> int:
    try:
        while offset < end:
            sent = os.sendfile(connection, file, offset, end - offset)
            if not sent:
                raise EOFError
            offset += sent
    except BlockingIOError:
        pass
    return offset


async def send_span(transport: asyncio.Transport, file: int, offset: int, end: int, idle_timeout: float) -> None:
    """Send a file's bytes from `offset` to `end` with sendfile, once the transport's buffer has drained.

    Raises OSError if the client leaves or stalls or the disk fails, and EOFError if the file ends early.
    """
    loop = asyncio.get_running_loop()
    async with asyncio.timeout(idle_timeout):
        while transport.get_write_buffer_size() and not transport.is_closing():
            await asyncio.sleep(0.001)
    if transport.is_closing():
        raise ConnectionResetError
    writable = asyncio.Event()
    # A descriptor of our own, as the loop will not watch one that belongs to a transport.
    with socket.socket(fileno=os.dup(transport.get_extra_info("socket").fileno())) as connection:
        while True:
            # In a thread, since it may wait for the disk. The descriptors must outlive it even if we are cancelled.
            sending = loop.run_in_executor(None, _send_what_fits, connection.fileno(), file, offset, end)
            try:
                offset = await asyncio.shield(sending)
            except asyncio.CancelledError:
                await asyncio.gather(sending, return_exceptions=True)
                raise
            if offset == end:
                return
            writable.clear()
            loop.add_writer(connection, writable.set)
            try:
                async with asyncio.timeout(idle_timeout):
                    await writable.wait()
            finally:
                loop.remove_writer(connection)
