"""Copying another node's objects. The catalog itself is the record of progress: what it holds is not fetched again."""

from collections import Counter
from collections.abc import AsyncGenerator
from dataclasses import replace
from functools import partial
from typing import Literal

from d1_mn.client.member_node import MemberNodeClient
from d1_mn.client.retrying import patiently
from d1_mn.client.transfer import WrongContent, fetch
from d1_mn.federation.jobs import SYNCHRONIZE
from d1_mn.node.holdings import require_unused, verify
from d1_mn.node.services import Node
from d1_mn.node.withholding import edits_of, reconcile, record_outcome
from d1_mn.preserve.importing.date_windows import DateWindows
from d1_mn.preserve.parallel import for_each
from d1_mn.preserve.reporting import PreservationError, Reporter
from d1_mn.protocol.checksums import algorithm_label
from d1_mn.protocol.errors import (
    DataOneError,
    IdentifierNotUnique,
    InsufficientResources,
    InvalidSystemMetadata,
    InvalidToken,
    NotAuthorized,
    Unavailable,
)
from d1_mn.protocol.identifiers import check_identifier
from d1_mn.protocol.types import ObjectInfo, SystemMetadata
from d1_mn.replicate.copying import SLOWEST_RATE
from d1_mn.store.blobs.upload import Upload
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.state import LAST_HARVEST

Outcome = Literal["copied", "updated", "repaired", "unchanged", "kept", "private", "skipped"]

# How long the source may stay silent. GMN can take minutes to count a large log.
PATIENCE_SECONDS = 300
_MOST_WITHOUT_ROOM_IN_A_ROW = 50


class _Rows:
    """A set of row ids in one bit each."""

    def __init__(self) -> None:
        self._bits = bytearray()

    def add(self, row: int) -> None:
        self._bits.extend(bytes(max(0, row // 8 + 1 - len(self._bits))))
        self._bits[row // 8] |= 1 << row % 8

    def __contains__(self, row: int) -> bool:
        return row // 8 < len(self._bits) and bool(self._bits[row // 8] & 1 << row % 8)


class ObjectImport:
    """One run that copies the source's new objects, and updates or repairs those already held.

    With `recheck`, system metadata is fetched even if the listing shows no new date. If the run is `anonymous`, a
    private object that the source lists all the same, as Metacat does, is no failure.
    """

    def __init__(
        self, node: Node, source: MemberNodeClient, reporter: Reporter, *, jobs: int, recheck: bool, anonymous: bool
    ) -> None:
        self.outcomes: Counter[Outcome] = Counter()
        self.saw_private = False
        self._node = node
        self._holdings = node.holdings
        self._source = source
        self._reporter = reporter
        self._jobs = jobs
        self._recheck = recheck
        self._anonymous = anonymous
        self._listed = _Rows()
        self._busy: set[str] = set()
        self._without_room = 0

    async def run(self) -> None:
        await for_each(self._listing(), self._take, at_once=self._jobs)

    async def unlisted(self, source_id: str) -> AsyncGenerator[Record, None]:
        """Yield the objects held here for which the source is authoritative, but which it did not list."""
        async for record in self._node.catalog.all_records():
            if record.id not in self._listed and record.authoritative_node == source_id:
                yield record

    async def _listing(self) -> AsyncGenerator[ObjectInfo, None]:
        windows = DateWindows(self._source.list_objects, lambda place, why: self._skip(f"the listing's {place}", why))
        whole = await windows.window(None, None)
        self._reporter.advance(0, total=whole.total)
        async for window in windows.split(whole):
            async for page in windows.pages(window):
                for info in page:
                    yield info

    def _skip(self, subject: str, reason: str) -> None:
        self.outcomes["skipped"] += 1
        self._reporter.problem(subject, f"skipped: {reason}")

    async def _take(self, info: ObjectInfo) -> None:
        pid = info.identifier
        if pid in self._busy:
            return
        self._busy.add(pid)
        try:
            outcome = await patiently(partial(self._bring_up_to_date, info))
        except DataOneError as error:
            await self._stop_unless_about_one_record(error)
            self._skip(pid, f"{error.name}: {error}")
        else:
            self.outcomes[outcome] += 1
            self._without_room = 0
        finally:
            self._busy.remove(pid)
        self._reporter.advance(1)

    async def _stop_unless_about_one_record(self, error: DataOneError) -> None:
        stop = PreservationError(f"{error}; run the same command again to resume")
        self._without_room += isinstance(error, InsufficientResources)
        if isinstance(error, InvalidToken) or self._without_room > _MOST_WITHOUT_ROOM_IN_A_ROW:
            raise stop
        if isinstance(error, Unavailable):
            try:
                await self._source.ping()
                await self._node.catalog.write(lambda transaction: transaction.objects.totals())
            except Unavailable:
                raise stop from None

    async def _bring_up_to_date(self, info: ObjectInfo) -> Outcome:
        view = self._node.catalog.lookup
        pid = check_identifier(info.identifier, error=InvalidSystemMetadata)
        held = await view.objects.find(pid)
        if not held:
            if await view.objects.use_of(pid) == "retired":
                self._reporter.note(f"{pid}: was deleted here, and stays deleted")
                return "kept"
            await require_unused(view, pid)
            try:
                sysmeta = await self._sysmeta_of(info)
            except NotAuthorized as refusal:
                # Without a detail code it is a web server's page, which says nothing about the object.
                if self._anonymous and refusal.detail_code:
                    return "private"
                raise
            self._note_listed(await self._copy(sysmeta))
            return "copied"
        self._listed.add(held.id)
        looks_the_same = (held.modified, held.size) == (info.date_modified, info.size)
        if looks_the_same and held.checksum.matches(info.checksum) and not (self._recheck or held.damage):
            self._note_listed(held)
            return "unchanged"
        theirs = await self._sysmeta_of(info)
        if not theirs.has_content(held.size, held.checksum):
            raise IdentifierNotUnique(f"this node holds other content under it: {held.size} bytes, {held.checksum}")
        if held.damage:
            await self._repair(held)
        outcome = await self._follow(held, theirs)
        return "repaired" if held.damage else outcome

    def _note_listed(self, record: Record) -> None:
        self._listed.add(record.id)
        self.saw_private |= not record.is_public

    async def _sysmeta_of(self, info: ObjectInfo) -> SystemMetadata:
        sysmeta = await self._source.get_sysmeta(info.identifier)
        if sysmeta.identifier != info.identifier:
            raise InvalidSystemMetadata(f"the source answered with the system metadata of {sysmeta.identifier}")
        algorithm_label(sysmeta.checksum.algorithm, InvalidSystemMetadata)
        return sysmeta if sysmeta.date_modified is not None else replace(sysmeta, date_modified=info.date_modified)

    async def _download(self, sysmeta: SystemMetadata, upload: Upload) -> None:
        opener = partial(self._source.get, sysmeta.identifier)
        try:
            await fetch(opener, sysmeta.size, upload.write, slowest_rate=SLOWEST_RATE, grace=PATIENCE_SECONDS)
        except WrongContent as error:
            raise InvalidSystemMetadata(f"size mismatch: {error}") from None

    async def _copy(self, sysmeta: SystemMetadata) -> Record:
        async def store(transaction: Transaction) -> Record:
            await self._check_series(transaction, sysmeta)
            record = await self._holdings.add(transaction, sysmeta, upload, recorders, "import", self._node.subject)
            await self._tell_cn_if_needed(transaction, record)
            return record

        async with self._holdings.upload(sysmeta.checksum.algorithm, expected_size=sysmeta.size) as upload:
            await self._download(sysmeta, upload)
            recorders = await self._holdings.examine(sysmeta, upload, strict=False)
            return await upload.commit(store)

    async def _repair(self, held: Record) -> None:
        sysmeta = held.sysmeta()
        async with self._holdings.upload(sysmeta.checksum.algorithm, expected_size=sysmeta.size) as upload:
            await self._download(sysmeta, upload)
            await upload.finish()
            await verify(sysmeta, upload)
            await self._holdings.restore(held, upload)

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

    @staticmethod
    async def _check_series(transaction: Transaction, sysmeta: SystemMetadata) -> None:
        """Refuse a seriesId that is the PID of an object.

        Links between versions are not checked, since the other end may arrive later or never.
        """
        sid = sysmeta.series_id
        if sid and (sid == sysmeta.identifier or await transaction.objects.find(sid)):
            raise InvalidSystemMetadata(f"its seriesId {sid} is the identifier of an object")

    async def _tell_cn_if_needed(self, transaction: Transaction, record: Record) -> None:
        """Queue a request that the CN harvest this object, if the CN has harvested the node before.

        Later harvests look only for new dates, and would miss an imported object, which keeps its old one.
        """
        if self._node.settings.cn_url and not record.is_replica and await transaction.state.get(LAST_HARVEST):
            await transaction.jobs.enqueue(SYNCHRONIZE, record.pid)
