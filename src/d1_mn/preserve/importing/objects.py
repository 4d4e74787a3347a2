"""Taking over another node's objects. The catalog is the record of progress: what it holds is not fetched again."""

from typing import Unpack

from d1_mn.client.member_node import MemberNodeClient
from d1_mn.federation.jobs import SYNCHRONIZE
from d1_mn.node.services import Node
from d1_mn.node.withholding import edits_of, reconcile, record_outcome
from d1_mn.preserve.importing.intake import Intake
from d1_mn.preserve.importing.walk import Outcome, Walk, WalkOptions
from d1_mn.preserve.reporting import Reporter
from d1_mn.protocol.errors import InvalidSystemMetadata, Unavailable
from d1_mn.protocol.types import SystemMetadata
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.state import LAST_HARVEST


class ObjectImport(Walk):
    """One run that takes the source's new objects, and updates or repairs those already held.

    If it is `trusting`, bytes that stay where they are go unread, unless they are to be indexed.
    """

    def __init__(
        self,
        node: Node,
        source: MemberNodeClient,
        reporter: Reporter,
        *,
        intake: Intake,
        trusting: bool,
        **options: Unpack[WalkOptions],
    ) -> None:
        super().__init__(node.catalog, source, reporter, **options)
        self._node = node
        self._holdings = node.holdings
        self._intake = intake
        self._trusting = trusting

    async def _take_new(self, sysmeta: SystemMetadata) -> Outcome:
        async def store(transaction: Transaction) -> Record:
            await self._check_series(transaction, sysmeta)
            record = await self._holdings.add(transaction, sysmeta, incoming, recorders, "import", self._node.subject)
            await self._tell_cn_if_needed(transaction, record)
            return record

        route = await self._intake.route(sysmeta)
        async with self._intake.bytes_of(self._holdings, sysmeta, route, trusted=self._trusting) as incoming:
            recorders = await self._holdings.examine(sysmeta, incoming, strict=False)
            self._note_listed(await incoming.commit(store))
        return route.outcome

    async def _take_again(self, held: Record, theirs: SystemMetadata) -> Outcome:
        if held.damage:
            route, sysmeta = await self._intake.route_of_repair(held), held.sysmeta()
            async with self._intake.bytes_of(self._holdings, sysmeta, route, trusted=False) as incoming:
                await incoming.verify(sysmeta)
                await self._holdings.restore(held, incoming)
        outcome = await self._follow(held, theirs)
        return "repaired" if held.damage else outcome

    async def _follow(self, held: Record, theirs: SystemMetadata) -> Outcome:
        """Take over the source's system metadata, unless this node's is newer."""
        recorders = None
        if theirs.format_id != held.format_id and not held.damage:
            recorders = await self._holdings.inspect_stored(held, theirs, strict=False)
        # The source may have dated its copy later for another edit, and know nothing of what was withdrawn here.
        edits = await edits_of(self._node.catalog.lookup, held.pid)
        access = await reconcile(await held.load_sysmeta(), theirs, edits)
        theirs = access.applied_to(theirs)

        async def store(transaction: Transaction) -> Outcome:
            ours = await transaction.objects.find(held.pid)
            if not ours or ours.modified > (theirs.date_modified or 0):
                return "kept"
            if (ours.xml, await edits_of(transaction, held.pid)) != (held.xml, edits):
                raise Unavailable("it was changed here during the import")
            why = "the source of an import lacks a change that was made here"
            await record_outcome(transaction, held.pid, edits, access.edits, by=self._node.subject, why=why)
            if ours.sysmeta() == theirs:
                self._note_listed(ours)
                return "unchanged"
            successor = ours.obsoleted_by
            if successor not in (None, theirs.obsoleted_by) and await transaction.objects.find(successor or ""):
                raise InvalidSystemMetadata(f"it is obsoleted by {successor} here but not at the source")
            await self._check_series(transaction, theirs)
            changed = await self._holdings.change(
                transaction, ours, theirs, "refresh", self._node.subject, keep_date=True
            )
            if recorders is not None:
                await self._holdings.reindex(transaction, changed, recorders)
            await self._tell_cn_if_needed(transaction, changed)
            self._note_listed(changed)
            return "updated"

        outcome = await self._node.catalog.write(store)
        if outcome == "kept":
            self._reporter.note(f"{held.pid}: was changed here later than at the source, and stays as it is")
        elif access.edits.disputed:
            self._reporter.note(f"{held.pid}: keeps access rules that were narrowed here; see d1-mn trust")
        return outcome

    async def _tell_cn_if_needed(self, transaction: Transaction, record: Record) -> None:
        """Queue a request that the CN harvest this object, if the CN has harvested the node before.

        Later harvests look only for new dates, and would miss an imported object, which keeps its old one.
        """
        if self._node.settings.cn_url and not record.is_replica and await transaction.state.get(LAST_HARVEST):
            await transaction.jobs.enqueue(SYNCHRONIZE, record.pid)
