"""What authentication can learn from a CN."""

from collections.abc import Sequence

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from d1_mn.auth.accounts import Account
from d1_mn.protocol.types import NodeDocument, SubjectInfo


class IdentitySource:
    """This base class serves a stand-alone node, and knows nothing."""

    async def node_of(self, subject: str) -> NodeDocument | None:
        """The registered node that has this canonical subject."""
        return None

    async def account_of(self, subject: str) -> Account:
        """A caller's groups and equivalent identities, as last known."""
        return {}

    async def subject_info(self, subject: str) -> SubjectInfo:
        """What the CN says of a subject at this moment. Raises if it cannot be asked."""
        return SubjectInfo()

    def token_keys(self) -> Sequence[RSAPublicKey]:
        return ()

    async def refresh_token_keys(self) -> None:
        """Fetch the CN's keys again. Called when a signature fails, as they may have changed."""
