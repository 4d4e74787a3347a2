"""A step: as much of a batch as one short transaction can confirm, and write."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.batch.orders import Edit, Refused
from d1_mn.node.changes import Recorder
from d1_mn.node.holdings import Changing, Entering, event_by, require_unused
from d1_mn.node.lookup import find_object
from d1_mn.node.permissions import require, require_authority
from d1_mn.node.services import Node
from d1_mn.node.writing.chains import check_series
from d1_mn.node.writing.limits import check_limits
from d1_mn.node.writing.mutability import next_serial, permission_needed
from d1_mn.node.writing.versions import as_received, check_succession, updatable
from d1_mn.protocol.errors import DataOneError, InvalidRequest, NotFound, Unavailable
from d1_mn.protocol.types import SystemMetadata
from d1_mn.store.blobs.held import HeldUpload, adopt
from d1_mn.store.catalog import Transaction, View
from d1_mn.store.catalog.batches import upload_name
from d1_mn.store.catalog.records import Record


@dataclass(slots=True)
class Addition:
    """A new object that has been checked and examined."""

    sysmeta: SystemMetadata
    upload: HeldUpload
    recorders: Sequence[Recorder] = ()
    # The PID that it will obsolete, which is not the one that it names if later versions were deleted.
    follows: str | None = None

    @property
    def weight(self) -> int:
        new = self.sysmeta
        return 1 + 20 * len(self.recorders) + 8 * bool(new.obsoletes) + 3 * bool(new.series_id) + _bulk_of(new)

    def names(self) -> list[str | None]:
        new = self.sysmeta
        return [new.identifier, new.series_id, new.obsoletes, self.follows, upload_name(self.upload.key)]


class Checked(NamedTuple):
    """An object's system metadata as it was checked, what the edits make of it, and the hash of its XML."""

    stored: SystemMetadata
    wanted: SystemMetadata
    xml_hash: int


@dataclass(slots=True)
class Alteration:
    """The edits of one stored object."""

    pid: str
    edits: list[Edit]
    checked: Checked | None = None

    @property
    def stored(self) -> SystemMetadata | None:
        return self.checked.stored if self.checked else None

    @property
    def weight(self) -> int:
        return 2 + (_bulk_of(self.stored) if self.stored else 0) + sum(len(e.access.grant) for e in self.edits) // 4

    def names(self) -> list[str | None]:
        return [self.pid]

    def planned(self, record: Record) -> Checked:
        """What the edits make of the record. Its date cannot tell whether it has changed: a refresh may keep that."""
        if self.checked and self.checked.xml_hash == hash(record.xml):
            return self.checked
        return edited(record, record.sysmeta(), self.edits)


def edited(record: Record, stored: SystemMetadata, edits: Iterable[Edit]) -> Checked:
    wanted = stored
    for edit in edits:
        wanted = edit.applied_to(wanted)
    return Checked(stored, wanted, hash(record.xml))


def _bulk_of(sysmeta: SystemMetadata) -> int:
    return sum(len(rule.subjects) for rule in sysmeta.access_policy) // 4


def require_editable(caller: Caller, record: Record, stored: SystemMetadata, wanted: SystemMetadata) -> None:
    require(caller, permission_needed(stored, wanted), record, parsed=stored)
    require_authority(caller, record)
    check_limits(wanted, InvalidRequest, stored)


async def check_place(view: View, caller: Caller, new: SystemMetadata) -> tuple[Record | None, str | None]:
    """Raise unless the object may join its chain and series. Returns the version before, and the PID to obsolete."""
    old = await updatable(view, new.obsoletes, caller, series=False) if new.obsoletes else None
    follows = await check_succession(view, old, new, caller) if old else None
    await check_series(view, new, [old] if old else [])
    return old, follows


@dataclass(slots=True)
class Step:
    additions: list[Addition] = field(default_factory=list)
    alterations: list[Alteration] = field(default_factory=list)

    def names(self) -> list[str]:
        """All that the step will touch."""
        return [name for part in (self.additions, self.alterations) for one in part for name in one.names() if name]

    async def confirm(self, transaction: Transaction, caller: Caller) -> None:
        """Check again what other writes may have changed, and raise Refused if they have."""
        refusal = Refused()
        taken = await transaction.objects.in_use([one.sysmeta.identifier for one in self.additions])
        held = await transaction.uploads.held([one.upload.key for one in self.additions])
        for one in self.additions:
            new = one.sysmeta
            try:
                if new.identifier in taken:
                    await require_unused(transaction, new.identifier)
                if one.upload.key not in held:
                    raise NotFound(f"the upload {one.upload.id} has been published, ended or has expired meanwhile")
                if new.obsoletes or new.series_id:
                    _, one.follows = await check_place(transaction, caller, new)
            except Unavailable:
                raise
            except DataOneError as fault:
                refusal.add(new.identifier, fault)
        records = await self._records(transaction)
        for altered in self.alterations:
            try:
                record = records.get(altered.pid) or await find_object(transaction, altered.pid, series=False)
                if (planned := altered.planned(record)) is not altered.checked:
                    require_editable(caller, record, planned.stored, planned.wanted)
            except Unavailable:
                raise
            except DataOneError as fault:
                refusal.add(altered.pid, fault)
        if refusal.count:
            raise refusal

    async def _records(self, view: View) -> dict[str, Record]:
        pids = [one.pid for one in self.alterations]
        return {record.pid: record for record in await view.objects.find_many(pids)} if pids else {}

    async def write(self, transaction: Transaction, node: Node, caller: Caller) -> None:
        """Carry the step out. It refuses nothing, so it must have been confirmed and its names held since."""
        if self.alterations:
            await self._alter(transaction, node, caller)
        if self.additions:
            await self._add(transaction, node, caller)

    async def _alter(self, transaction: Transaction, node: Node, caller: Caller) -> None:
        records, changing = await self._records(transaction), []
        for one in self.alterations:
            stored, wanted, _ = one.planned(record := records[one.pid])
            if wanted != stored:
                archives = wanted.archived and not stored.archived
                changing.append(Changing(record, stored, next_serial(wanted), "archive" if archives else "sysmeta"))
        await node.holdings.change_many(transaction, changing, caller)
        date, names = transaction.clock.stamp(), {"archive": "archive", "sysmeta": "updateSystemMetadata"}
        await transaction.events.add(*(event_by(caller, names[one.kind], one.record.pid, date) for one in changing))

    async def _add(self, transaction: Transaction, node: Node, caller: Caller) -> None:
        await adopt(transaction, [one.upload for one in self.additions])
        replaced = [one.sysmeta.obsoletes for one in self.additions if one.sysmeta.obsoletes]
        olds = {old.pid: old for old in await transaction.objects.find_many(replaced)} if replaced else {}
        obsoleted = []
        for one in self.additions:
            if (old := olds.get(one.sysmeta.obsoletes or "")) and one.follows == old.pid:
                stored = old.sysmeta()
                wanted = next_serial(replace(stored, obsoleted_by=one.sysmeta.identifier))
                obsoleted.append(Changing(old, stored, wanted, "sysmeta"))
        if obsoleted:
            await node.holdings.change_many(transaction, obsoleted, caller)
        entering = []
        for one in self.additions:
            old = olds.get(one.sysmeta.obsoletes or "")
            received = as_received(one.sysmeta, caller, node.settings.node_id, transaction.clock, old, one.follows)
            entering.append(Entering(received, one.upload, one.recorders))
        await node.holdings.add_many(transaction, entering, caller)
        date = transaction.clock.stamp()
        await transaction.events.add(
            *(event_by(caller, "create", one.sysmeta.identifier, date) for one in self.additions),
            *(event_by(caller, "update", pid, date) for pid in replaced),
        )


def in_steps(actions: Iterable[Addition | Alteration], capacity: int) -> Iterator[Step]:
    """Cut the actions, in their order, into steps of about this weight. A plain new object weighs 1."""
    step, load = Step(), 0
    for action in actions:
        if load >= capacity:
            yield step
            step, load = Step(), 0
        if isinstance(action, Addition):
            step.additions.append(action)
        else:
            step.alterations.append(action)
        load += action.weight
    yield step
