"""Carries out the batches that are past their point of no return, and clears away those that never got there."""

import asyncio
import logging
from functools import partial

from d1_mn.auth.caller import Caller
from d1_mn.batch.pacing import while_there_is_time
from d1_mn.batch.plans import caller_from_json, step_of
from d1_mn.batch.steps import Step
from d1_mn.jobs.runner import JobKind
from d1_mn.node.services import Node
from d1_mn.protocol.errors import DataOneError
from d1_mn.store.catalog import Transaction
from d1_mn.uploads.service import Uploads

FINISH_BATCH_JOB = "finish-batch"
_SWEEP_SECONDS = 30

logger = logging.getLogger(__name__)


class Finishing:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._catalog = node.catalog

    async def stand_by(self, transaction: Transaction, batch: str) -> None:
        """Have any worker take the batch over, should this one fall silent for a lease."""
        await transaction.jobs.enqueue(FINISH_BATCH_JOB, batch, delay=self._node.settings.job_lease)

    def job_kind(self) -> JobKind:
        return JobKind(name=FINISH_BATCH_JOB, run=lambda job: self.finish(job.key))

    async def finish_all(self) -> bool:
        """Run before a worker answers anyone, so that a restarted node shows no half of a batch.

        Returns whether all could be finished.
        """
        finished = True
        for batch, subject in await self._catalog.lookup.batches.decided():
            logger.info("finishing a batch of %s", subject)
            try:
                await self.finish(batch)
            except DataOneError as error:
                logger.warning("could not finish a batch of %s, and will try again: %s", subject, error)
                finished = False
        return finished

    async def finish(self, batch: str, at_hand: dict[int, Step] | None = None) -> None:
        """Write the steps that remain. Workers may do so side by side, as a step is removed in its own transaction."""
        plans, at_hand = self._catalog.lookup.batches, at_hand or {}
        if not (recorded := await plans.caller_of(batch)):
            return
        caller = caller_from_json(recorded)
        while number := await plans.next_step(batch):
            if number not in at_hand:
                if not (plan := await plans.plan_of(number)):
                    continue
                at_hand = {number: await step_of(plan, self._node, caller)}
            for done in [earlier for earlier in at_hand if earlier < number]:
                del at_hand[done]
            written = await self._catalog.write(partial(self._write, batch, at_hand, caller))
            await Uploads(self._node).release([one.upload for step in written for one in step.additions])

    async def _write(self, batch: str, steps: dict[int, Step], caller: Caller, transaction: Transaction) -> list[Step]:
        written = []
        for number, step in while_there_is_time(steps.items()):
            if await transaction.batches.remove_step(number):
                await step.write(transaction, self._node, caller)
                written.append(step)
        if await transaction.batches.next_step(batch):
            await self.stand_by(transaction, batch)
        else:
            await transaction.batches.end(batch)
            if job := await transaction.jobs.find(FINISH_BATCH_JOB, batch):
                await transaction.jobs.discard([job.id])
        return written

    async def sweep(self) -> None:
        async def cancel_dead(transaction: Transaction) -> None:
            for batch in await transaction.batches.dead():
                await transaction.batches.cancel(batch)

        async def remove(step: int, transaction: Transaction) -> None:
            await transaction.batches.remove_step(step)

        plans = self._catalog.lookup.batches
        if await plans.dead():
            await self._catalog.write(cancel_dead)
        while stray := await plans.stray_step():
            await self._catalog.write(partial(remove, stray))

    async def keep_sweeping(self) -> None:
        while True:
            try:
                await self.sweep()
            except DataOneError as error:
                logger.warning("could not sweep the plans of abandoned batches: %s", error)
            await asyncio.sleep(_SWEEP_SECONDS)
