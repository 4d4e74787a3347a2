"""Starts a CN and its nodes, and stops them again."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from d1_mn.sandbox.control import Control, control_of
from d1_mn.sandbox.home import ADMIN, USER, Home
from d1_mn.sandbox.members import Member
from d1_mn.sandbox.timing import Timing

DEFAULT_NODES = 2
# So that a damaged file is found and repaired while one watches.
_WATCHABLE = {"audit_interval_seconds": 10}


@dataclass(frozen=True, slots=True)
class Federation:
    home: Home
    cn: Member
    nodes: list[Member]
    control: Control


@asynccontextmanager
async def running_federation(
    home: Home, timing: Timing, *, nodes: int | None, port: int | None, auto_approve: bool, **node_settings: Any
) -> AsyncIterator[Federation]:
    """Start a CN and its nodes, yield once all of them answer, and stop them on exit.

    `nodes` defaults to those already in `home`, or else DEFAULT_NODES. The CN listens on `port`, if that is given, and
    the nodes on the ports after it.
    """
    with home.occupied():
        home.prepare_cn(port)
        names = [f"mn{number + 1}" for number in range(DEFAULT_NODES if nodes is None else nodes)]
        if nodes is None:
            names = home.node_names() or names
        for number, name in enumerate(names, 1):
            home.prepare_node(name, port and port + number, **_WATCHABLE | node_settings)
        cn, members = Member.cn(home, timing, auto_approve=auto_approve), [Member.node(home, name) for name in names]
        try:
            cn.launch()
            await cn.ready()
            async with control_of(home) as control:
                for subject in (ADMIN, USER):
                    await control.add_verified_account(subject)
                # Registered before they start, so that the first node list that each one fetches is complete.
                for name in names:
                    await control.enrol(home.settings(name))
                for member in members:
                    member.launch()
                await asyncio.gather(*(member.ready() for member in members))
                yield Federation(home, cn, members, control)
        finally:
            # The CN goes first, or it would take the nodes' stopping for an outage.
            cn.stop()
            for member in members:
                member.ask_to_stop()
            for member in members:
                member.wait()
