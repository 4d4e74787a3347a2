"""Reserving identifiers at the CN, so that no other node's user takes them before the harvest."""

from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.protocol.errors import DataOneError, IdentifierNotUnique, NotAuthorized, NotFound
from d1_mn.toolkit.remote import Remote


class Reservations:
    def __init__(self, remote: Remote, subject: str) -> None:
        self._cn = remote.cn
        self._note = remote.work.note
        self._subject = subject

    async def claim(self, pid: str) -> bool:
        """False if the identifier is in use or somebody else's. A CN that cannot say is not asked again."""
        try:
            return not self._cn or await self._reserve(self._cn, pid)
        except DataOneError as error:
            if self._cn:
                self._note(f"going on without reserving identifiers at {self._cn.base_url}: {error.description}")
            self._cn = None
            return True

    async def _reserve(self, cn: CoordinatingNodeClient, pid: str) -> bool:
        try:
            await cn.reserve_identifier(pid)
        except (IdentifierNotUnique, NotAuthorized) as refusal:
            # The first also means "already yours", and the second "not logged in".
            try:
                await cn.has_reservation(pid, self._subject)
            except NotAuthorized:
                return False
            except NotFound:
                if isinstance(refusal, NotAuthorized):
                    raise refusal from None
                return False
        return True
