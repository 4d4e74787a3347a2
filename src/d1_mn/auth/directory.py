"""What authentication can learn from a CN. This base is the stand-alone node, which has none."""

from collections.abc import Sequence

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from d1_mn.protocol.types import NodeDocument, SubjectInfo


class Directory:
    async def node_of(self, subject: str) -> NodeDocument | None:
        """The registered node that has this canonical subject."""
        return None

    async def subject_info(self, subject: str) -> SubjectInfo | None:
        return None

    def token_keys(self) -> Sequence[RSAPublicKey]:
        return ()

    async def refresh_token_keys(self) -> None:
        """Called when a signature fails, as the CN's key may have changed."""
