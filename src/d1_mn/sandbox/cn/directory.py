"""What the node's authentication would ask a CN, answered from the CN's own records."""

from collections.abc import Sequence

from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from d1_mn.node.coordinator import Coordinator
from d1_mn.protocol.types import NodeDocument, SubjectInfo
from d1_mn.sandbox.cn.accounts import Accounts
from d1_mn.sandbox.cn.registry import Registry


class OwnDirectory(Coordinator):
    def __init__(self, *, registry: Registry, accounts: Accounts, token_keys: Sequence[RSAPublicKey]) -> None:
        self._registry = registry
        self._accounts = accounts
        self._token_keys = token_keys

    async def node_of(self, subject: str) -> NodeDocument | None:
        return self._registry.with_subject(subject)

    async def subject_info(self, subject: str) -> SubjectInfo | None:
        return self._accounts.info(subject)

    def token_keys(self) -> Sequence[RSAPublicKey]:
        return self._token_keys
