"""Publishes and edits many objects, all or nothing.

A batch that fits one short transaction is that transaction. A larger one is planned in steps that nobody sees, each of
which confirms its part and holds it against other writes. One small commit then decides it, and the steps are written.
"""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

from d1_mn.auth.caller import Caller
from d1_mn.batch.checking import Checking
from d1_mn.batch.finishing import Finishing
from d1_mn.batch.orders import Edit, NewObject, Outcome, Refused
from d1_mn.batch.pacing import while_there_is_time
from d1_mn.batch.plans import caller_to_json, plan_of
from d1_mn.batch.staging import Staging
from d1_mn.batch.steps import Step, in_steps
from d1_mn.node.permissions import require_submitter, require_writable
from d1_mn.node.services import Node
from d1_mn.protocol.errors import DataOneError, Unavailable
from d1_mn.store.catalog import Transaction
from d1_mn.uploads.service import Uploads

Also = Callable[[Transaction], Awaitable[None]]

# The weight of a step, which a slow machine too writes in a moment.
_ON_SQLITE, _ON_POSTGRESQL = 250, 100
# More steps than one transaction is likely to have time for.
_STEPS_AT_HAND = 10
_POLL_SECONDS = 0.1
_WAIT_SECONDS = 45

logger = logging.getLogger(__name__)


class _TakesTooLong(Exception):
    """The batch does not fit one short transaction."""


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
            outcome = checking.outcome()
            if not dry_run and (outcome.created or outcome.changed or also):
                await self._write(caller, checking, also)
            return outcome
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
        steps = in_steps(checking.take_actions(), _ON_POSTGRESQL if self._node.settings.database_url else _ON_SQLITE)
        if len(first := list(islice(steps, _STEPS_AT_HAND))) < _STEPS_AT_HAND:
            with suppress(_TakesTooLong):
                await self._catalog.write(partial(self._write_at_once, caller, first, also))
                await self._uploads.release([one.upload for step in first for one in step.additions])
                return
        await self._write_in_steps(caller, first, steps, also)

    async def _write_at_once(
        self, caller: Caller, steps: Sequence[Step], also: Also | None, transaction: Transaction
    ) -> None:
        async def confirm(step: Step) -> None:
            await transaction.batches.make_way(step.names())
            await step.confirm(transaction, caller)

        async def write(step: Step) -> None:
            await step.write(transaction, self._node, caller)

        for stage in (confirm, write):
            for step in while_there_is_time(steps):
                await stage(step)
            if step is not steps[-1]:
                raise _TakesTooLong
        if also:
            await also(transaction)

    async def _write_in_steps(
        self, caller: Caller, first: Sequence[Step], rest: Iterator[Step], also: Also | None
    ) -> None:
        batch, planned = secrets.token_hex(16), dict[int, Step]()

        async def plan(transaction: Transaction) -> dict[int, Step]:
            added = {}
            for step, text in while_there_is_time(waiting):
                await transaction.batches.make_way(step.names(), own=batch)
                await step.confirm(transaction, caller)
                if not (number := await transaction.batches.add_step(batch, text, step.names())):
                    raise _overtaken()
                added[number] = step
            return added

        async def decide(transaction: Transaction) -> None:
            if not await transaction.batches.decide(batch):
                raise _overtaken()
            await self._finishing.stand_by(transaction, batch)
            if also:
                await also(transaction)

        waiting = [(step, await plan_of(step)) for step in first]
        await self._catalog.write(lambda begun: begun.batches.begin(batch, caller.subject, caller_to_json(caller)))
        try:
            while waiting:
                planned |= (added := await self._catalog.write(plan))
                waiting = waiting[len(added) :] + [(step, await plan_of(step)) for step in islice(rest, len(added))]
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
