"""Whether someone else in the federation has a claim to an identifier that is new here."""

import asyncio
import time

from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.federation.cached import OUTAGE_SECONDS, PATIENCE_SECONDS
from d1_mn.protocol.errors import DataOneError, IdentifierNotUnique

_RESERVED_BY_ANOTHER = "4924"
_PRIVATE = "1040"


class Claims:
    def __init__(self, cn: CoordinatingNodeClient, node_id: str) -> None:
        self._cn = cn
        self._node_id = node_id
        self._skip_until = 0.0

    async def check(self, identifier: str, subject: str) -> None:
        """Raise if the CN says that the identifier is taken. One that cannot say holds up no write."""
        if time.monotonic() < self._skip_until:
            return
        questions = [asyncio.create_task(ask) for ask in (self._use(identifier), self._reserved(identifier, subject))]
        try:
            for answer in asyncio.as_completed(questions, timeout=PATIENCE_SECONDS):
                if claim := await answer:
                    raise IdentifierNotUnique(f"{claim}; choose another identifier", identifier=identifier)
        except TimeoutError:
            # Skip the check for a while, so that a CN that hangs does not delay every upload.
            self._skip_until = time.monotonic() + OUTAGE_SECONDS
        finally:
            for question in questions:
                question.cancel()

    async def _reserved(self, identifier: str, subject: str) -> str | None:
        try:
            await self._cn.has_reservation(identifier, subject)
        except DataOneError as error:
            if error.detail_code == _RESERVED_BY_ANOTHER:
                return f"the CN has reserved {identifier} for someone else"
        return None

    async def _use(self, identifier: str) -> str | None:
        try:
            home = (await self._cn.get_sysmeta(identifier)).authoritative_node
        except DataOneError as error:
            # The CN shows a node all of its own objects, so one that it will not show is another's.
            return f"the CN knows {identifier} on another node" if error.detail_code == _PRIVATE else None
        # An object of this node's that is not here was lost, and may be put back.
        return None if home == self._node_id else f"the CN knows {identifier} on {home or 'another node'}"
