"""Publishes and edits many objects, all or nothing.

A batch that fits one short transaction is that transaction. A larger one is planned in steps that nobody sees, each of
which confirms its part and holds it against other writes. One small commit then decides it, and the steps are written.
"""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

from d1_mn.auth.caller import Caller
from d1_mn.batch.checking import Checking
from d1_mn.batch.finishing import Finishing
from d1_mn.batch.orders import Edit, NewObject, Outcome, Refused
from d1_mn.batch.plans import caller_to_json, plan_of
from d1_mn.batch.staging import Staging
from d1_mn.batch.steps import Step, in_steps
from d1_mn.node.permissions import require_submitter, require_writable
from d1_mn.node.services import Node
from d1_mn.protocol.errors import DataOneError, Unavailable
from d1_mn.store.catalog import Transaction
from d1_mn.uploads.service import Uploads

Also = Callable[[Transaction], Awaitable[None]]

# The weight of a batch that is one transaction, and of each step of a larger one. Notices and webhooks halve the first.
_ON_SQLITE, _ON_POSTGRESQL = (2500, 500), (400, 200)
_POLL_SECONDS = 0.1
_WAIT_SECONDS = 45

logger = logging.getLogger(__name__)


def _overtaken() -> Unavailable:
    return Unavailable("another call changed an object of this batch meanwhile; nothing was changed, so try again")


class Batches:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._catalog = node.catalog
        self._uploads = Uploads(node)
        self._finishing = Finishing(node)

    async def apply(
        self,
        caller: Caller,
        new: Sequence[NewObject] = (),
        edits: Sequence[Edit] = (),
        *,
        also: Also | None = None,
        dry_run: bool = False,
        refusal: Refused | None = None,
    ) -> Outcome:
        """Publish the new objects and make the edits, or raise Refused and leave the uploads as they were.

        `also` runs in the transaction that decides, and may raise to stop the batch. `refusal` has any faults that were
        found in reading the request.
        """
        (require_submitter if new else require_writable)(self._node.settings, caller)
        await self._wait_for_earlier_batches(caller)
        async with Staging(self._node, caller) as staging:
            for _, content in new:
                if isinstance(content, bytes):
                    await staging.add(content)
            staged = await staging.finish()
        addresses = iter(staged)
        try:
            checking = Checking(self._node, caller)
            checking.refusal = refusal or checking.refusal
            await checking.new_objects([(one, at if isinstance(at, str) else next(addresses)) for one, at in new])
            await checking.edits(edits)
            if checking.refusal.count:
                raise checking.refusal
            if not dry_run:
                await self._write(caller, checking, also)
            return checking.outcome()
        finally:
            # Those that were published are gone already, and those of a decided batch are held.
            with suppress(DataOneError):
                if staged and await self._uploads.find_many(staged, None):
                    await self._catalog.write(lambda transaction: self._uploads.drop(transaction, staged))

    async def _wait_for_earlier_batches(self, caller: Caller) -> None:
        """A repeated call should find the first one's work done, and not half done."""
        for _ in range(int(_WAIT_SECONDS / _POLL_SECONDS)):
            if all(batch.subject != caller.subject for batch in await self._catalog.lookup.batches.decided()):
                return
            await asyncio.sleep(_POLL_SECONDS)

    async def _write(self, caller: Caller, checking: Checking, also: Also | None) -> None:
        whole, per_step = _ON_POSTGRESQL if self._node.settings.database_url else _ON_SQLITE
        if self._node.settings.cn_url or self._node.settings.webhook_urls:
            whole //= 2
        actions = checking.actions()
        if len(actions) > whole or sum(action.weight for action in actions) > whole:
            await self._write_in_steps(caller, in_steps(actions, per_step), also)
        elif actions or also:
            [step] = in_steps(actions, whole + 1)
            await self._catalog.write(partial(self._write_at_once, caller, step, also))
            await self._uploads.release([one.upload for one in step.additions])

    async def _write_at_once(self, caller: Caller, step: Step, also: Also | None, transaction: Transaction) -> None:
        await transaction.batches.make_way(step.names())
        await step.confirm(transaction, caller)
        await step.write(transaction, self._node, caller)
        if also:
            await also(transaction)

    async def _write_in_steps(self, caller: Caller, steps: Iterable[Step], also: Also | None) -> None:
        batch, planned = secrets.token_hex(16), dict[int, Step]()

        async def plan(step: Step, text: str, transaction: Transaction) -> int:
            await transaction.batches.make_way(step.names(), own=batch)
            await step.confirm(transaction, caller)
            if not (number := await transaction.batches.add_step(batch, text, step.names())):
                raise _overtaken()
            return number

        async def decide(transaction: Transaction) -> None:
            if not await transaction.batches.decide(batch):
                raise _overtaken()
            await self._finishing.stand_by(transaction, batch)
            if also:
                await also(transaction)

        await self._catalog.write(lambda begun: begun.batches.begin(batch, caller.subject, caller_to_json(caller)))
        try:
            for step in steps:
                planned[await self._catalog.write(partial(plan, step, await plan_of(step)))] = step
            await self._catalog.write(decide)
        except Exception:
            with suppress(DataOneError):
                await self._catalog.write(lambda transaction: transaction.batches.cancel(batch))
            raise
        try:
            await self._finishing.finish(batch, planned)
        except DataOneError as error:
            logger.warning("a batch of %s was held up, and is left to a job: %s", caller.subject, error)
            raise Unavailable(
                f"the batch is accepted, and the node will finish it once it can ({error.name}); repeat the call to see"
            ) from error
