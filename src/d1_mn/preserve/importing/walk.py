"""Going through all that a source lists. A bad record is named and skipped, and only an outage ends the run."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import AsyncGenerator
from dataclasses import replace
from functools import partial
from typing import Literal, TypedDict

from d1_mn.client.member_node import MemberNodeClient
from d1_mn.client.retrying import patiently
from d1_mn.node.holdings import require_unused
from d1_mn.preserve.importing.date_windows import DateWindows
from d1_mn.preserve.parallel import for_each
from d1_mn.preserve.reporting import PreservationError, Reporter
from d1_mn.preserve.rows import Rows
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
from d1_mn.store.blobs.linking import CannotLink
from d1_mn.store.catalog import Catalog, View
from d1_mn.store.catalog.records import Record

Outcome = Literal["linked", "proxied", "copied", "updated", "repaired", "unchanged", "kept", "private", "skipped"]

_MOST_WITHOUT_ROOM_IN_A_ROW = 50
_MOST_UNLINKABLE_AT_FIRST = 50


class WalkOptions(TypedDict):
    jobs: int
    # Fetch system metadata even if the listing shows no new date.
    recheck: bool
    # A private object that the source lists all the same, as Metacat does, is then no failure.
    anonymous: bool


class Walk(ABC):
    """`catalog` is None where there is no node yet."""

    def __init__(
        self,
        catalog: Catalog | None,
        source: MemberNodeClient,
        reporter: Reporter,
        *,
        jobs: int,
        recheck: bool,
        anonymous: bool,
    ) -> None:
        self.outcomes: Counter[Outcome] = Counter()
        self.saw_private = False
        self._catalog = catalog
        self._source = source
        self._reporter = reporter
        self._jobs = jobs
        self._recheck = recheck
        self._anonymous = anonymous
        self._listed = Rows()
        self._busy: set[str] = set()
        self._without_room = self._unlinkable = 0

    @abstractmethod
    async def _take_new(self, sysmeta: SystemMetadata) -> Outcome: ...

    @abstractmethod
    async def _take_again(self, held: Record, theirs: SystemMetadata) -> Outcome:
        """Deal with an object that is here, and is damaged or may have changed."""

    async def run(self) -> None:
        await for_each(self._listing(), self._take, at_once=self._jobs)

    async def unlisted(self, source_id: str) -> AsyncGenerator[Record, None]:
        """Yield the objects held here for which the source is authoritative, but which it did not list."""
        if self._catalog:
            async for record in self._catalog.all_records():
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
        self._unlinkable += isinstance(error, CannotLink)
        if isinstance(error, InvalidToken) or self._without_room > _MOST_WITHOUT_ROOM_IN_A_ROW:
            raise stop
        if self._unlinkable > _MOST_UNLINKABLE_AT_FIRST and not self.outcomes["linked"]:
            raise PreservationError(f"stopped, as none of the first {self._unlinkable} files could be linked: {error}")
        if isinstance(error, Unavailable):
            try:
                await self._source.ping()
                if self._catalog:
                    await self._catalog.write(lambda transaction: transaction.objects.totals())
            except Unavailable:
                raise stop from None

    async def _bring_up_to_date(self, info: ObjectInfo) -> Outcome:
        pid = check_identifier(info.identifier, error=InvalidSystemMetadata)
        if self._catalog:
            view = self._catalog.lookup
            if held := await view.objects.find(pid):
                return await self._compare(held, info)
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
        return await self._take_new(sysmeta)

    async def _compare(self, held: Record, info: ObjectInfo) -> Outcome:
        self._listed.add(held.id)
        looks_the_same = (held.modified, held.size) == (info.date_modified, info.size)
        if looks_the_same and held.checksum.matches(info.checksum) and not (self._recheck or held.damage):
            self._note_listed(held)
            return "unchanged"
        theirs = await self._sysmeta_of(info)
        if not theirs.has_content(held.size, held.checksum):
            raise IdentifierNotUnique(f"this node holds other content under it: {held.size} bytes, {held.checksum}")
        return await self._take_again(held, theirs)

    def _note_listed(self, record: Record) -> None:
        self._listed.add(record.id)
        self.saw_private |= not record.is_public

    async def _sysmeta_of(self, info: ObjectInfo) -> SystemMetadata:
        sysmeta = await self._source.get_sysmeta(info.identifier)
        if sysmeta.identifier != info.identifier:
            raise InvalidSystemMetadata(f"the source answered with the system metadata of {sysmeta.identifier}")
        algorithm_label(sysmeta.checksum.algorithm, InvalidSystemMetadata)
        return sysmeta if sysmeta.date_modified is not None else replace(sysmeta, date_modified=info.date_modified)

    @staticmethod
    async def _check_series(view: View | None, sysmeta: SystemMetadata) -> None:
        """Refuse a seriesId that is the PID of an object.

        Links between versions are not checked, since the other end may arrive later or never.
        """
        sid = sysmeta.series_id
        if sid and (sid == sysmeta.identifier or (view and await view.objects.find(sid))):
            raise InvalidSystemMetadata(f"its seriesId {sid} is the identifier of an object")
