"""Checks a whole batch before anything is written, and finds every fault."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import contextmanager

from d1_mn.auth.caller import Caller
from d1_mn.batch.orders import MAX_OBJECTS, Edit, Outcome, Refused
from d1_mn.batch.pacing import paced
from d1_mn.batch.steps import Addition, Alteration, check_place, edited, require_editable
from d1_mn.node.changes import Arrival
from d1_mn.node.holdings import require_unused
from d1_mn.node.lookup import find_object
from d1_mn.node.packages.paging import member_pages
from d1_mn.node.permissions import is_permitted, prepare_policy, require
from d1_mn.node.services import Node
from d1_mn.node.writing.publishing import check_new_limits
from d1_mn.protocol.access import same_access
from d1_mn.protocol.checksums import algorithm_label
from d1_mn.protocol.errors import (
    DataOneError,
    InsufficientResources,
    InvalidRequest,
    InvalidSystemMetadata,
    NotAuthorized,
    NotFound,
    Unavailable,
    excerpt,
)
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import Permission, SystemMetadata
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Member, Packages
from d1_mn.store.packages.tables import Standing
from d1_mn.uploads.service import Uploads

_PAGE = 500
# Each check may wait for the CN, or for the object store.
_CHECKED_AT_ONCE = 8
_LEFT_OUT = {
    Standing.AWAITED: "not on this node",
    Standing.REFUSED: "not on this node, where someone outside the dataset has taken its identifier",
}


class Checking:
    """The check of one batch. It leaves actions to take, or its faults in `refusal`."""

    def __init__(self, node: Node, caller: Caller) -> None:
        self._node = node
        self._caller = caller
        self._view = node.catalog.lookup
        self._uploads = Uploads(node)
        self._additions: list[Addition] = []
        self._alterations: dict[str, Alteration] = {}
        self._unchanged: dict[str, None] = {}
        self._skipped: dict[str, str] = {}
        self._looked_at = 0
        self.refusal = Refused()

    def take_actions(self) -> list[Addition | Alteration]:
        """In the order of writing. Maps are last, so that whoever meets one finds its members as they are to be.

        They are handed over, so that each is freed once it is written: freeing all at once would stop the worker.
        """
        actions: list[Addition | Alteration] = []
        for of_maps in (False, True):
            actions += (one for one in self._additions if _is_map(one.sysmeta) == of_maps)
            actions += (one for one in self._alterations.values() if _is_map(one.stored) == of_maps)
        self._additions, self._alterations = [], {}
        return actions

    def outcome(self) -> Outcome:
        unchanged = [pid for pid in self._unchanged if pid not in self._alterations]
        created = [one.sysmeta.identifier for one in self._additions]
        return Outcome(created, list(self._alterations), unchanged, self._skipped)

    @contextmanager
    def _noting_faults(self, identifier: str) -> Iterator[None]:
        try:
            yield
        except Unavailable:
            raise
        except DataOneError as fault:
            self.refusal.add(identifier, fault)

    def _count(self, more: int) -> None:
        self._looked_at += more
        if self._looked_at > MAX_OBJECTS:
            raise InsufficientResources(f"a batch may take in {MAX_OBJECTS} objects; divide this one")

    async def new_objects(self, new: Sequence[tuple[SystemMetadata, str]]) -> None:
        """Check objects, each given as its system metadata and the address of its upload."""
        self._count(len(new))
        claimed: set[str] = set()
        async for addition in self._located(new):
            sysmeta = addition.sysmeta
            names = (sysmeta.identifier, sysmeta.series_id, sysmeta.obsoletes, f"the upload {addition.upload.id}")
            if twice := next((name for name in names if name in claimed), None):
                self.refusal.add(sysmeta.identifier, InvalidRequest(f"{twice} is used by two objects of this batch"))
            else:
                self._additions.append(addition)
            claimed.update(filter(None, names))
        companions = {
            name for one in self._additions for name in (one.sysmeta.identifier, one.sysmeta.series_id) if name
        }
        waiting = iter(self._additions)

        async def keep_checking() -> None:
            async for addition in paced(waiting):
                with self._noting_faults(addition.sysmeta.identifier):
                    await self._examine(addition, companions)

        try:
            async with asyncio.TaskGroup() as group:
                for _ in range(min(_CHECKED_AT_ONCE, len(self._additions))):
                    group.create_task(keep_checking())
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def _located(self, new: Sequence[tuple[SystemMetadata, str]]) -> AsyncIterator[Addition]:
        """Pair the objects that are not published yet with their uploads."""
        for first in range(0, len(new), _PAGE):
            page = new[first : first + _PAGE]
            # Uploads first: one that a twin of this call takes in between is then found as an object.
            uploads = await self._uploads.find_many([address for _, address in page], self._caller)
            taken = await self._view.objects.in_use([sysmeta.identifier for sysmeta, _ in page])
            async for sysmeta, address in paced(page):
                with self._noting_faults(pid := sysmeta.identifier):
                    if pid in taken and await self._is_published(sysmeta):
                        self._unchanged[pid] = None
                        continue
                    if pid in taken:
                        await require_unused(self._view, pid)
                    if address not in uploads:
                        raise NotFound(f"you have no upload {excerpt(address)}; it may have been published, or expired")
                    yield Addition(sysmeta, uploads[address])

    async def _is_published(self, new: SystemMetadata) -> bool:
        """Whether an earlier call of this caller's has made this very object."""
        record = await self._view.objects.find(new.identifier)
        if not record or canonical_subject(record.submitter or "") != canonical_subject(self._caller.subject):
            return False
        if record.is_replica or (record.size, record.format_id) != (new.size, new.format_id):
            return False
        if not record.checksum.matches(new.checksum):
            return False
        if record.serial_version > 1:
            return True
        stored = await record.load_sysmeta()
        follows = stored.obsoletes == new.obsoletes or (
            bool(new.obsoletes) and await self._view.objects.use_of(stored.obsoletes or "") == "retired"
        )
        is_owned_alike = canonical_subject(stored.rights_holder) == canonical_subject(new.rights_holder)
        is_alike = is_owned_alike and stored.series_id == new.series_id
        return follows and is_alike and same_access(stored.access_policy, new.access_policy)

    async def _examine(self, addition: Addition, companions: set[str]) -> None:
        new, publishing = addition.sysmeta, self._node.publishing
        publishing.check_size(new)
        await publishing.check_new(new.identifier, new, self._caller, is_update=bool(new.obsoletes))
        old, addition.follows = await check_place(self._view, self._caller, new)
        await check_new_limits(new, old)
        addition.upload.algorithm = algorithm_label(new.checksum.algorithm, InvalidSystemMetadata)
        arrival = Arrival(self._caller, old, companions=companions)
        addition.recorders = await self._node.holdings.examine(new, addition.upload, strict=True, arrival=arrival)

    async def edits(self, edits: Sequence[Edit]) -> None:
        self._count(len(edits))
        async for edit in paced(edits):
            with self._noting_faults(edit.identifier):
                record = await find_object(self._view, edit.identifier)
                require(self._caller, Permission.READ, record, edit.identifier)
                await self._alter(record, await record.load_sysmeta(), edit)
                if edit.members and record.format_id == RESOURCE_MAP:
                    await self._alter_members(record, edit)

    async def _alter(
        self, record: Record, stored: SystemMetadata, edit: Edit, standing: Standing = Standing.OWN
    ) -> None:
        earlier = self._alterations.get(record.pid)
        edits = [*earlier.edits, edit] if earlier else [edit]
        checked = edited(record, stored, edits)
        if (wanted := checked.wanted) == stored:
            self._alterations.pop(record.pid, None)
            self._unchanged[record.pid] = None
            return
        require_editable(self._caller, record, stored, wanted)
        # Anyone can name anything in a map, and must not get it shared by someone who has more rights.
        if not standing.is_spoken_for:
            raise NotAuthorized(f"{record.pid} belongs to another dataset; change it by its own identifier")
        await prepare_policy(wanted.access_policy)
        self._alterations[record.pid] = Alteration(record.pid, edits, checked)

    async def _alter_members(self, resource_map: Record, edit: Edit) -> None:
        if not (count := await Packages(self._view.session).count(resource_map.id)):
            raise InvalidRequest(f"{resource_map.pid} was kept as it came, and no members could be read from it")
        self._count(count)
        async for members, records in member_pages(self._node.catalog, resource_map, _PAGE):
            async for member in paced(members):
                await self._alter_member(member, records.get(member.pid), edit)

    async def _alter_member(self, member: Member, record: Record | None, edit: Edit) -> None:
        if not record:
            self._skipped[member.pid] = _LEFT_OUT.get(member.standing, _LEFT_OUT[Standing.AWAITED])
            return
        name, stored = record.pid, await record.load_sysmeta()
        try:
            # Or the caller would learn whether an object that is closed to it has a certain grant.
            if not is_permitted(self._caller, Permission.READ, record, stored):
                name = member.pid
                raise NotAuthorized("not authorized")
            await self._alter(record, stored, edit, member.standing)
        except (NotAuthorized, InvalidRequest) as fault:
            if edit.lenient or not member.standing.is_spoken_for:
                self._skipped[name] = fault.description
            else:
                self.refusal.add(name, fault)


def _is_map(sysmeta: SystemMetadata | None) -> bool:
    return sysmeta is not None and sysmeta.format_id == RESOURCE_MAP
