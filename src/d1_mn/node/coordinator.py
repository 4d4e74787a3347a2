"""What the node's rules need from a CN. The base class here serves a stand-alone node, which has no CN."""

from d1_mn.auth.caller import Caller
from d1_mn.auth.source import IdentitySource
from d1_mn.protocol.formats import KNOWN_FORMATS
from d1_mn.protocol.types import ObjectFormat


class Coordinator(IdentitySource):
    def format_of(self, format_id: str) -> ObjectFormat | None:
        return KNOWN_FORMATS.get(format_id)

    async def check_format(self, format_id: str) -> None:
        """Raise if the CN would not harvest this format."""

    async def check_unclaimed(self, identifier: str, caller: Caller) -> None:
        """Raise if the CN has reserved a new PID or SID for someone else, or knows it on another node."""
