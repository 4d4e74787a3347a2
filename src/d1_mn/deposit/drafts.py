"""Whose a draft is, how many one may have and for how long, and how a change to one is kept."""

import re
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import replace

from d1_mn.auth.caller import Caller
from d1_mn.capacity.threads import LARGE_DOCUMENT, compute
from d1_mn.datasets.science.values.limits import line
from d1_mn.deposit.draft import Draft
from d1_mn.node.permissions import require_submitter
from d1_mn.node.services import Node
from d1_mn.protocol.errors import InsufficientResources, NotFound, Unavailable
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.access import subject_key
from d1_mn.store.catalog.deposit_drafts import DraftRow, DraftRows
from d1_mn.uploads.service import Uploads

LIFE_DAYS = 30
MAX_DRAFTS = 100
MAX_DRAFT_BYTES = 4 * 2**20
_DAY = 86_400_000
_ID = re.compile("[0-9a-f]{32}")
_ATTEMPTS = 10

Change = Callable[[Draft], Awaitable[Draft]]


class Drafts:
    """One person's drafts. Nobody else sees them, not even an admin."""

    def __init__(self, node: Node, caller: Caller) -> None:
        self._node = node
        self._caller = caller
        self._owner = subject_key(canonical_subject(caller.subject))
        self._uploads = Uploads(node)

    def blank(self, name: str | None = None) -> Draft:
        """A draft that is stored only when something is put in it."""
        if name is not None and not _ID.fullmatch(name):
            raise NotFound("this is not the address of a draft")
        return Draft(id=name or secrets.token_hex(16), owner=self._owner)

    async def find(self, name: str) -> Draft | None:
        row = await DraftRows(self._node.catalog.lookup.session).find(self._owner, self.blank(name).id)
        if row and len(row.content) > LARGE_DOCUMENT:
            return await compute(Draft.from_json, row.content)
        return Draft.from_json(row.content) if row else None

    async def all(self) -> list[DraftRow]:
        async with self._node.catalog.snapshot() as view:
            return await DraftRows(view.session).of_owner(self._owner)

    async def published_as(self, name: str) -> str | None:
        """The PID of the map that a draft has become, if it has."""
        pid = self.blank(name).pid()
        return pid if await self._node.catalog.lookup.objects.find(pid) else None

    async def change(self, name: str, change: Change) -> Draft:
        """Apply `change` to a draft, or to a blank one. It runs again if another request came between."""
        require_submitter(self._node.settings, self._caller)
        for _ in range(_ATTEMPTS):
            old = await self.find(name) or self.blank(name)
            if (new := await change(old)) == old:
                return old
            if await self._save(old, new := replace(new, revision=old.revision + 1)):
                return new
        raise Unavailable("the draft is being changed in another window; try again")

    async def _save(self, old: Draft, new: Draft) -> bool:
        if len(content := new.to_json()) > MAX_DRAFT_BYTES:
            raise InsufficientResources(f"a draft's description may have {MAX_DRAFT_BYTES} characters in all")

        async def save(transaction: Transaction) -> bool:
            rows, expires = DraftRows(transaction.session), transaction.clock.now + LIFE_DAYS * _DAY
            if new.revision == 1:
                if await transaction.objects.find(new.pid()):
                    raise NotFound("this draft has been published")
                await rows.remove_expired()
                if len(await rows.of_owner(self._owner)) >= MAX_DRAFTS:
                    raise InsufficientResources(f"you may have {MAX_DRAFTS} drafts; publish or discard one")
            row = DraftRow(new.owner, new.id, new.revision, expires, new.previous, line(new.form.title), content)
            if is_saved := await rows.save(row):
                await self._uploads.extend(transaction, new.uploads, expires)
                await self._uploads.drop(transaction, list(set(old.uploads) - set(new.uploads)))
            return is_saved

        return await self._node.catalog.write(save)

    async def discard(self, name: str) -> None:
        async def remove(transaction: Transaction) -> None:
            rows = DraftRows(transaction.session)
            if row := await rows.find(self._owner, self.blank(name).id):
                await rows.remove(row.owner, row.id, row.revision)
                await self._uploads.drop(transaction, Draft.from_json(row.content).uploads)

        await self._node.catalog.write(remove)
