"""A download that the kernel cannot finish."""

import asyncio
import os
import socket
from types import SimpleNamespace

import pytest
from starlette.requests import ClientDisconnect

from d1_mn.http.server.sending import ReplySender
from d1_mn.http.server.zero_copy import ZERO_COPY


@pytest.mark.parametrize(
    ("mode", "client_leaves", "logged"),
    [(os.O_WRONLY, False, "Bad file descriptor"), (os.O_RDONLY, False, "ended early"), (os.O_RDONLY, True, None)],
    ids=["unreadable file", "short file", "client left"],
)
async def test_connection_is_dropped_and_only_a_fault_of_the_node_is_logged(
    tmp_path, caplog, mode, client_leaves, logged
):
    (tmp_path / "object").write_bytes(b"short")
    ours, theirs = socket.socketpair()
    transport, _ = await asyncio.get_running_loop().create_connection(asyncio.Protocol, sock=ours)
    cycle = SimpleNamespace(transport=transport, scope={"path": "/mn/v2/object/big"}, disconnected=False)
    with theirs, open(os.open(tmp_path / "object", mode), "rb") as file:
        if client_leaves:
            theirs.close()
        with pytest.raises(ClientDisconnect):
            await ReplySender(cycle, 5).send({"type": ZERO_COPY, "file": file.fileno(), "offset": 0, "count": 100})
    assert cycle.disconnected
    assert transport.is_closing()
    assert [logged in line and "object/big" in line for line in caplog.messages] == ([True] if logged else [])
