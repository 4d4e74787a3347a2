"""Identifiers set aside for a day."""

import hashlib

from d1_mn.auth.caller import Caller
from d1_mn.node.holdings import require_unused
from d1_mn.protocol.dates import now
from d1_mn.protocol.errors import IdentifierNotUnique, NotAuthorized, NotFound, excerpt
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.sandbox.cn.accounts import Accounts
from d1_mn.sandbox.cn.permissions import require_login
from d1_mn.store.catalog import Catalog, Transaction, View

_LIFETIME = 86_400_000


def _key(identifier: str) -> str:
    return "cn-reservation-" + hashlib.sha256(identifier.encode(errors="surrogatepass")).hexdigest()


class Reservations:
    def __init__(self, catalog: Catalog, accounts: Accounts) -> None:
        self._catalog = catalog
        self._accounts = accounts

    async def is_held_by(self, view: View, identifier: str, subject: str) -> bool | None:
        """Whether `subject` holds the identifier's reservation, or None if it is not reserved at all."""
        saved = await view.state.get(_key(identifier))
        if not saved or saved["until"] < now():
            return None
        return canonical_subject(saved["subject"]) in self._accounts.subjects_of(subject)

    async def reserve(self, identifier: str, caller: Caller) -> None:
        require_login(caller)

        async def store(transaction: Transaction) -> None:
            await require_unused(transaction, identifier)
            held = await self.is_held_by(transaction, identifier, caller.subject)
            if held:
                raise IdentifierNotUnique(f"{identifier} is already reserved for you", identifier=identifier)
            if held is False:
                raise NotAuthorized(f"{identifier} is reserved for someone else", identifier=identifier)
            await transaction.state.set(_key(identifier), {"subject": caller.subject, "until": now() + _LIFETIME})

        await self._catalog.write(store)

    async def require_held(self, identifier: str, subject: str) -> None:
        held = await self.is_held_by(self._catalog.lookup, identifier, subject)
        if held is None:
            raise NotFound(f"{excerpt(identifier)} is not reserved")
        if not held:
            raise NotAuthorized(f"{identifier} is reserved for someone else", identifier=identifier)

    @staticmethod
    async def release(transaction: Transaction, identifier: str) -> None:
        await transaction.state.remove(_key(identifier))
