"""Making or refreshing a backup.

The catalog is written out under one snapshot. The bytes, which can take days, are copied after that has been
closed, since an open snapshot makes the database's own log grow.
"""

import asyncio
import json
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import IO, NamedTuple, get_args

from d1_mn import __version__
from d1_mn.batch.finishing import Finishing
from d1_mn.node.holdings import REMOVE_BYTES_JOB
from d1_mn.node.node_id import require_finished_restore
from d1_mn.node.services import Node
from d1_mn.preserve.audit.fixity import Fixity
from d1_mn.preserve.backup import layout
from d1_mn.preserve.backup.byte_hold import holding_bytes
from d1_mn.preserve.backup.folder import BackupFolder, Draft
from d1_mn.preserve.backup.layout import Entry, Manifest, Part
from d1_mn.preserve.backup.overwrite_guard import OverwriteGuard, log_was_redated
from d1_mn.preserve.parallel import for_each
from d1_mn.preserve.reporting import Reporter
from d1_mn.protocol.checksums import FIXITY_ALGORITHM, Checksum
from d1_mn.protocol.dates import format_date, now
from d1_mn.protocol.errors import DataOneError, Unavailable
from d1_mn.protocol.formats import DOCUMENT_FORMATS
from d1_mn.protocol.xml.sysmeta import write_sysmeta
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.blobs.blocks import SMALL_OBJECT, blocks_of
from d1_mn.store.blobs.proof import Proof
from d1_mn.store.catalog import View
from d1_mn.store.catalog.bulk import Bulk, TableName
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.state import NODE_ID, NOT_BACKED_UP
from d1_mn.store.packages.standings import Standings
from d1_mn.store.sql import Row

_SNAPSHOT_TRIES = 10
_COPIES_AT_ONCE = 16


@dataclass(frozen=True, slots=True)
class BackupOutcome:
    manifest: Manifest
    copied_objects: int
    copied_bytes: int
    # The proxy objects of which it has only the address.
    addresses: int


class _Copy(NamedTuple):
    pid: str
    blob: str
    address: str | None
    size: int
    sha256: str
    path: str
    verify: bool


def _outlives_the_store(table: TableName, row: Row) -> bool:
    if table == "jobs":
        return bool(row[1] != REMOVE_BYTES_JOB)
    return table != "state" or not row[0].startswith(NOT_BACKED_UP)


def _bytes_belong_in_backup(record: Record) -> bool:
    """Of proxy objects only the documents do, so that a restore can index them without their servers."""
    return not record.address or record.format_id in DOCUMENT_FORMATS


class Backup:
    """One run that brings a backup folder up to date with the node.

    With `verify`, files from earlier runs are hashed again, and replaced if they have decayed.
    """

    def __init__(self, node: Node, folder: BackupFolder, reporter: Reporter, *, verify: bool) -> None:
        self._node = node
        self._folder = folder
        self._reporter = reporter
        self._verify = verify
        self._fixity = Fixity(node)
        self._bytes_to_go = self._copied_objects = self._copied_bytes = self._addresses = 0
        self._needs_new_format = False

    async def run(self) -> BackupOutcome:
        catalog, folder = self._node.catalog, self._folder
        await require_finished_restore(catalog)
        with folder.opened(writing=True), tempfile.TemporaryFile("w+", dir=folder.root) as to_copy:
            await for_each(catalog.all_records(only="unverified"), self._verify_first, at_once=_COPIES_AT_ONCE)
            async with holding_bytes(self._node.store):
                async with self._snapshot_between_batches() as view:
                    manifest = await self._write_catalog(view, folder.manifest(), to_copy)
                self._reporter.advance(0, total=self._bytes_to_go)
                await for_each(_copies_in(to_copy), self._copy, at_once=_COPIES_AT_ONCE)
            if self._needs_new_format:
                folder.raise_format()
            folder.commit(manifest, self._node.settings.data_dir / "config.toml")
            folder.prune(manifest)
        return BackupOutcome(manifest, self._copied_objects, self._copied_bytes, self._addresses)

    async def _verify_first(self, record: Record) -> None:
        """A copy is named after its SHA-256, which an object that was taken on trust does not have yet."""

        async def advance(chunk: bytes) -> None:
            self._reporter.advance(len(chunk))

        if _bytes_belong_in_backup(record):
            # It is reported when its entry is written.
            with suppress(DataOneError):
                await self._fixity.check(record, advance)
                self._bytes_to_go += record.size

    @asynccontextmanager
    async def _snapshot_between_batches(self) -> AsyncIterator[View]:
        """A backup has no batch's plan, and so should have all of its work. If that cannot be, it is still made."""
        for tries_left in reversed(range(_SNAPSHOT_TRIES)):
            is_hopeful = await Finishing(self._node).finish_all() and tries_left
            async with self._node.catalog.snapshot(long=True) as view:
                if await view.batches.decided():
                    if is_hopeful:
                        continue
                    self._reporter.note("a batch could not be finished, so the backup has only a part of it")
                yield view
                return

    async def _write_catalog(self, view: View, previous: Manifest | None, to_copy: IO[str]) -> Manifest:
        bulk, taken, totals = Bulk(view.session), now(), await view.objects.totals()
        for path in await OverwriteGuard(view, self._folder).require(previous):
            self._note_decay(path)
        indexes = [await self._write_folder(view, records, to_copy) async for records in _records_by_folder(view)]
        tables = {}
        if previous and await log_was_redated(view, previous):
            previous = None
        for table in get_args(TableName):
            kept = await asyncio.to_thread(self._settled_log, previous) if previous and table == "log" else []
            tables[table] = await self._write_table(bulk, table, kept)
        last_event = await bulk.rows_after("log", await bulk.highest_id("log") - 1, 1)
        return Manifest(
            software=f"d1-mn {__version__}",
            node_id=await view.state.get(NODE_ID) or self._node.settings.node_id,
            taken=format_date(taken),
            clock=await bulk.last_stamp(),
            object_count=totals.objects,
            byte_count=totals.bytes,
            last_event=list(last_event[0]) if last_event else None,
            objects=indexes,
            tables=tables,
        )

    async def _write_folder(self, view: View, records: Sequence[Record], to_copy: IO[str]) -> Part:
        verdicts = await Standings(view.session).of_maps(records[0].id, records[-1].id)
        blocks = {
            record.id: await view.block_checksums.find(record.blob, blocks_of(0, record.size))
            for record in records
            if record.address and record.size > SMALL_OBJECT
        }

        def write() -> Part:
            entries, new_files = [], {}
            for record in records:
                xml = write_sysmeta(record.sysmeta()) if record.replicas else record.xml
                has_data = record.sha256 and _bytes_belong_in_backup(record)
                entry = Entry(
                    identifier=record.pid,
                    data=layout.data_path(record.id, record.sha256) if has_data else None,
                    address=record.address,
                    blocks=(blocks.get(record.id) or b"").hex() or None,
                    size=record.size,
                    sha256=record.sha256 or None,
                    sysmeta=layout.sysmeta_path(record.id, xml),
                    row=record.id,
                    damage=record.damage,
                    package=layout.Package.of(verdicts[record.id]) if record.id in verdicts else None,
                )
                entries.append(entry)
                if not self._is_kept(entry.sysmeta, len(xml), layout.sha256_of(xml)):
                    new_files[entry.sysmeta] = xml
                self._plan_copy(record, entry.data, to_copy)
            self._folder.write(new_files)
            return self._folder.write_index(entries)

        return await asyncio.to_thread(write)

    def _plan_copy(self, record: Record, path: str | None, to_copy: IO[str]) -> None:
        self._needs_new_format |= bool(record.address or not path)
        if not _bytes_belong_in_backup(record):
            self._addresses += 1
        elif not path:
            cause = record.damage or "it could not be verified yet"
            self._reporter.problem(record.pid, f"{cause}, and the backup has no good copy")
        # The backup's copy of a damaged object may be the only good one, so it is not taken on trust.
        elif (verify := self._verify or bool(record.damage)) or self._folder.size_of(path) != record.size:
            print(json.dumps(_Copy(record.pid, *record.place, record.size, record.sha256, path, verify)), file=to_copy)
            self._bytes_to_go += record.size

    def _is_kept(self, path: str, size: int, sha256: str, *, verify: bool = False) -> bool:
        """Whether an earlier run left this file and it is still good. Reports one that has decayed."""
        found = self._folder.size_of(path)
        if found == size and (not (verify or self._verify) or self._folder.digest(path) == sha256):
            return True
        if found is not None:
            self._note_decay(path)
        return False

    def _note_decay(self, path: str) -> None:
        self._reporter.note(f"{self._folder.root / path} has decayed, and is being written again")

    def _settled_log(self, previous: Manifest) -> list[Part]:
        """The previous backup's leading log parts that are full and intact.

        The log only grows at its end, so these need not be written again.
        """
        settled = []
        for part in previous.tables["log"]:
            if part.rows < layout.ROWS_PER_PART or not self._is_kept(part.path, part.size, part.sha256):
                break
            settled.append(part)
        return settled

    async def _write_table(self, bulk: Bulk, table: TableName, parts: list[Part]) -> list[Part]:
        key = parts[-1].last if parts else None
        while rows := await bulk.rows_after(table, key, layout.ROWS_PER_PART):
            key = rows[-1][0]
            if wanted := [row for row in rows if _outlives_the_store(table, row)]:
                parts.append(await asyncio.to_thread(self._folder.write_rows, table, wanted))
        return parts

    async def _copy(self, copy: _Copy) -> None:
        if await asyncio.to_thread(self._is_kept, copy.path, copy.size, copy.sha256, verify=copy.verify):
            self._reporter.advance(copy.size)
            return
        try:
            await self._transfer(copy)
        except BlobDamaged as damage:
            current = await self._node.catalog.lookup.objects.find(copy.pid)
            if current and current.place != (copy.blob, copy.address):
                # Repaired or moved since the snapshot.
                await self._copy(copy._replace(blob=current.blob, address=current.address))
                return
            if current:
                # On a full disk the mark cannot be made, and the rest must be copied all the same.
                with suppress(DataOneError):
                    await self._fixity.mark(current, str(damage))
            cause = damage if current else "it was deleted while the backup ran"
            self._reporter.problem(copy.pid, f"{cause}, and the backup has no good copy")
        except Unavailable as outage:
            if not copy.address:
                raise
            self._reporter.problem(copy.pid, f"{outage}, so the backup has only its address")
        else:
            self._copied_objects += 1
            self._copied_bytes += copy.size

    async def _transfer(self, copy: _Copy) -> None:
        draft = Draft(self._folder.root / copy.path)

        async def write(chunk: bytes) -> None:
            await asyncio.to_thread(draft.append, chunk)
            self._reporter.advance(len(chunk))

        try:
            place = self._node.store.checked.source_of(copy.blob, copy.address)
            await Proof(copy.size, Checksum(FIXITY_ALGORITHM, copy.sha256)).read(*place, write)
            await asyncio.to_thread(draft.keep)
        except Exception:
            draft.discard()
            raise


async def _records_by_folder(view: View) -> AsyncGenerator[list[Record], None]:
    position = 0
    while records := await view.objects.after(position, layout.OBJECTS_PER_FOLDER):
        folder = layout.folder_of(records[0].id)
        together = [record for record in records if layout.folder_of(record.id) == folder]
        yield together
        position = together[-1].id


async def _copies_in(to_copy: IO[str]) -> AsyncGenerator[_Copy, None]:
    to_copy.seek(0)
    for line in to_copy:
        yield _Copy(*json.loads(line))
