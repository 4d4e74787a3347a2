"""Records the members of each arriving resource map, and judges the members that arrive after their map."""

import logging
from collections.abc import Sequence
from functools import partial
from itertools import chain

from d1_mn.datasets.resource_map import MapMember
from d1_mn.node.changes import Arrival, Change, ContentIndex, ReadContent, Recorder
from d1_mn.node.document_parsing import DocumentParser
from d1_mn.node.packages.drafting import ROWS_INLINE, Draft
from d1_mn.node.packages.map_reading import MapContents, read_contents
from d1_mn.node.packages.standing import Assembler, judge_latecomer, recorded_assembler, subjects_of
from d1_mn.protocol.errors import InsufficientResources, InvalidRequest
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.types import SystemMetadata
from d1_mn.settings import Settings
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.packages.drafts import Drafts
from d1_mn.store.packages.standings import Standings
from d1_mn.store.packages.tables import Standing

logger = logging.getLogger(__name__)


class PackageIndex(ContentIndex):
    def __init__(self, settings: Settings, catalog: Catalog) -> None:
        self._catalog = catalog
        self._node_id = settings.node_id
        self._validates = settings.validates(RESOURCE_MAP)
        self._parser = DocumentParser(int(settings.max_resource_map_size), "max_resource_map_size")

    async def inspect(
        self, sysmeta: SystemMetadata, read: ReadContent, *, strict: bool, arrival: Arrival
    ) -> Recorder | None:
        if sysmeta.format_id != RESOURCE_MAP:
            return None
        strict = strict and self._validates
        try:
            listed = await self._parser.parse(sysmeta, read, partial(read_contents, sysmeta.identifier, strict=strict))
        except (InvalidRequest, InsufficientResources) as error:
            if strict:
                raise
            logger.warning("%s; it is kept, without members", error)
            # Its assembler and a backup's verdicts are recorded all the same, as it may be read later.
            judged = chain(*arrival.verdicts.names.values()) if arrival.verdicts else ()
            listed = MapContents([MapMember(name, None) for name in sorted(judged)])
        return await (await self._draft(sysmeta, listed, arrival)).recorder(self._catalog)

    async def _draft(self, sysmeta: SystemMetadata, listed: MapContents, arrival: Arrival) -> Draft:
        view, kept, replaces = self._catalog.lookup, arrival.verdicts, arrival.replaces
        held = await view.objects.find(sysmeta.identifier)
        rereads = held.id if held and held.format_id == RESOURCE_MAP else None
        if rereads:
            assembler = recorded_assembler(await Standings(view.session).assembler_of(rereads), sysmeta.submitter)
        elif kept:
            assembler = recorded_assembler(kept.assembler, sysmeta.submitter)
        else:
            assembler = Assembler.of(sysmeta, arrival.caller, self._node_id)
        judged = {name: standing for standing, names in kept.names.items() for name in names} if kept else {}
        # They will be the caller's own uploads, and new, which is all that would be asked of them.
        judged |= {name: Standing.OWN for name, _ in listed.members if name in arrival.companions}
        return Draft(
            listed=listed,
            assembler=assembler,
            kept=judged,
            rereads=rereads,
            replaces=replaces.id if replaces else None,
        )

    async def follow(self, transaction: Transaction, changes: Sequence[Change]) -> None:
        named: list[tuple[str, Change]] = []
        for change in changes:
            record, before = change.record, change.before
            is_gone = change.kind == "delete" or record.format_id != RESOURCE_MAP
            if is_gone and (before or record).format_id == RESOURCE_MAP:
                await Drafts(transaction.session).detach(record.id, ROWS_INLINE)
            if change.kind not in ("delete", "damaged", "repaired"):
                names = {record.pid, record.sid} - ({before.pid, before.sid} if before else set())
                named += [(name, change) for name in names if name]
        standings = Standings(transaction.session)
        awaited = await standings.awaited_among([name for name, _ in named])
        for name, change in named:
            if name in awaited:
                await judge_latecomer(
                    standings, name, change.record, _subjects_behind(change), is_new=not change.before
                )


def _subjects_behind(change: Change) -> frozenset[str] | None:
    """The subjects of whoever made a change, or None if it needs no permission on the maps that await it."""
    if change.caller:
        return change.caller.reader
    if change.record.is_replica or change.kind in ("import", "refresh"):
        return None
    return subjects_of(change.record.submitter)
