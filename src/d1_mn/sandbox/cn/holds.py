"""Pauses the CN's work before chosen stages of harvest and replication, so that each step can be looked at."""

import asyncio
from collections.abc import Collection
from typing import Literal, get_args

from d1_mn.protocol.errors import InvalidRequest, excerpt

Stage = Literal["harvest", "queue", "request", "order"]
STAGES: tuple[str, ...] = get_args(Stage)


class Holds:
    def __init__(self) -> None:
        self._open = {stage: asyncio.Event() for stage in STAGES}
        self.set(())

    def set(self, held: Collection[str]) -> None:
        for stage in held:
            if stage not in STAGES:
                raise InvalidRequest(f"there is no stage {excerpt(stage)}; the stages are {', '.join(STAGES)}")
        for stage, gate in self._open.items():
            if stage in held:
                gate.clear()
            else:
                gate.set()

    async def passage(self, stage: Stage) -> None:
        await self._open[stage].wait()
