"""Filling an empty node from a backup. A damaged file costs only what was in it, and the work can be resumed."""

import asyncio
import json
import secrets
from collections.abc import AsyncGenerator, Sequence
from functools import partial
from pathlib import Path

from d1_mn.federation.jobs import REPORT_REPLICA
from d1_mn.node.changes import Arrival, Change, Recorder
from d1_mn.node.services import Node
from d1_mn.preserve.audit.repair import queue_repair
from d1_mn.preserve.backup import layout
from d1_mn.preserve.backup.folder import BackupFolder
from d1_mn.preserve.backup.layout import Entry, Manifest
from d1_mn.preserve.backup.reading_back import verified_file
from d1_mn.preserve.parallel import for_each
from d1_mn.preserve.reporting import PreservationError, Reporter
from d1_mn.protocol.dates import format_date, parse_date
from d1_mn.protocol.formats import DOCUMENT_FORMATS, RESOURCE_MAP
from d1_mn.protocol.types import SystemMetadata
from d1_mn.protocol.xml.sysmeta import load_sysmeta
from d1_mn.store.blobs import BlobDamaged, new_blob_key
from d1_mn.store.blobs.upload import Upload
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.bulk import Bulk, TableName
from d1_mn.store.catalog.health import Health
from d1_mn.store.catalog.records import Record
from d1_mn.store.catalog.state import LOG_ID_FLOOR, NODE_ID, UNFINISHED_RESTORE
from d1_mn.store.databases.writer import TOLERATED_LEAD
from d1_mn.store.files import create_once, replace_file
from d1_mn.store.packages.standings import Verdicts

OLD_CONFIG_FILE = "config.toml.from-backup"
_OBJECTS_AT_ONCE = 32
# Few enough that PostgreSQL does not take the pauses in a transaction for a dead client.
_ROWS_AT_ONCE = 10_000
# More than any node logs in a millisecond.
_LOG_IDS_A_MILLISECOND = 1000
_LOG_ID_LEAP = 2**44


class Restore:
    """One run that fills an empty node from a backup, or resumes doing so.

    `node` must be opened under the manifest's node id, which decides what is a replica.
    """

    def __init__(self, node: Node, folder: BackupFolder, manifest: Manifest, reporter: Reporter) -> None:
        self._node = node
        self._folder = folder
        self._manifest = manifest
        self._reporter = reporter

    async def run(self) -> None:
        # Watchers and the CN already know of these objects, so they are not notified.
        self._node.holdings.listeners.clear()
        await self._node.catalog.write(self._begin)
        self._reporter.advance(0, total=self._manifest.byte_count)
        await self._load("jobs")
        # Before the objects, as a version whose successors are all deleted is current.
        await self._load("retired")
        await for_each(self._entries(), self._restore_object, at_once=_OBJECTS_AT_ONCE)
        await self._load("log")
        await self._load("state")
        await self._node.catalog.write(self._finish)
        last_stamp, now = await Health(self._node.catalog.lookup.session).clock()
        if last_stamp > now + TOLERATED_LEAD:
            self._reporter.note(
                f"The latest change is dated {format_date(last_stamp)}, ahead of the clock. "
                "If the clock is right, run d1-mn redate."
            )

    async def _begin(self, transaction: Transaction) -> None:
        bulk, settings = Bulk(transaction.session), self._node.settings
        where = "the database" if settings.database_url else settings.data_dir
        if begun := await transaction.state.get(UNFINISHED_RESTORE):
            if begun != self._manifest.fingerprint():
                raise PreservationError(f"{where} holds part of a restore of another backup; start with an empty one")
        elif count := (await transaction.objects.totals()).objects:
            raise PreservationError(f"{where} already holds objects ({count}); restore into an empty one")
        elif await bulk.highest_id("log") or await bulk.highest_id("retired"):
            raise PreservationError(f"{where} holds the log of a node that has been used; restore into an empty one")
        await transaction.state.set(UNFINISHED_RESTORE, self._manifest.fingerprint())

    async def _finish(self, transaction: Transaction) -> None:
        bulk = Bulk(transaction.session)
        await bulk.continue_numbering("objects")
        await bulk.continue_numbering("retired")
        await transaction.state.set(LOG_ID_FLOOR, await self._log_id_floor(transaction))
        await transaction.state.set(NODE_ID, self._manifest.node_id)
        await transaction.state.remove(UNFINISHED_RESTORE)
        # Should this machine's clock be behind the old one's, changes must still come after all that was harvested.
        transaction.clock.last_stamp = max(transaction.clock.last_stamp, self._manifest.clock)

    async def _log_id_floor(self, transaction: Transaction) -> int:
        """An id above any that the node, or another restore of it, has given out since the backup.

        The CN keys log entries by node and id, so an entry under a repeated id would overwrite an older one there.
        """
        now, last_id = transaction.clock.now, await transaction.events.last_id()
        by_clock = now * _LOG_IDS_A_MILLISECOND
        if now >= parse_date(self._manifest.taken) and by_clock > last_id:
            return by_clock
        # One of the clocks was wrong, so only chance can keep two restores apart.
        return max(by_clock, last_id) + _LOG_ID_LEAP + secrets.randbelow(_LOG_ID_LEAP)

    async def _load(self, table: TableName) -> None:
        async def load(rows: Sequence[dict[str, object]], transaction: Transaction) -> None:
            await Bulk(transaction.session).load(table, rows)

        for part in self._manifest.tables[table]:
            if rows := await asyncio.to_thread(self._folder.rows, part):
                for start in range(0, len(rows), _ROWS_AT_ONCE):
                    await self._node.catalog.write(partial(load, rows[start : start + _ROWS_AT_ONCE]))
                rows.clear()
            else:
                self._reporter.problem(part.path, f"damaged or missing, and with it {part.rows} rows of {table!r}")

    async def _entries(self) -> AsyncGenerator[Entry, None]:
        for index in self._manifest.objects:
            entries, whole = await asyncio.to_thread(self._folder.entries, index)
            if not whole:
                lost = index.rows - len(entries)
                self._reporter.problem(index.path, f"damaged or missing; {lost} of its {index.rows} lines are lost")
            for entry in entries:
                yield entry if whole else await asyncio.to_thread(self._mended, entry)

    def _mended(self, entry: Entry) -> Entry:
        """Correct the SHA-256 in an entry from a damaged index.

        The data file is hashed, and the result is trusted if it matches the part of the SHA-256 in the file's name.
        """
        actual = self._folder.digest(entry.data) if entry.data else ""
        return (
            entry.model_copy(update={"sha256": actual}) if layout.data_path(entry.row, actual) == entry.data else entry
        )

    async def _restore_object(self, entry: Entry) -> None:
        xml = await asyncio.to_thread(self._folder.content, entry.sysmeta)
        if layout.sysmeta_path(entry.row, xml) != entry.sysmeta:
            self._reporter.problem(entry.identifier, f"not restored, as {entry.sysmeta} is damaged or missing")
            return
        sysmeta = load_sysmeta(xml)
        if held := await self._node.catalog.lookup.objects.find(sysmeta.identifier):
            if held.damage:
                self._reporter.problem(held.pid, f"{held.damage}; it is marked as damaged")
        else:
            await self._ingest(entry, sysmeta)
        self._reporter.advance(sysmeta.size)

    async def _ingest(self, entry: Entry, sysmeta: SystemMetadata) -> None:
        holdings = self._node.holdings
        # The maps in a backup from before verdicts keep their pages, as they do in an upgrade.
        arrival = Arrival(verdicts=entry.package.verdicts() if entry.package else Verdicts(None, {}))
        inspect = partial(holdings.inspect, sysmeta, strict=False, arrival=arrival)
        damage = None
        try:
            if entry.data and entry.sha256:
                async with verified_file(
                    holdings, self._folder.root / entry.data, sysmeta.size, entry.sha256
                ) as upload:
                    recorders = await inspect(upload.read)
                    if entry.address:
                        await self._node.catalog.write(
                            partial(self._add_without_bytes, entry, sysmeta, recorders, None)
                        )
                    else:
                        await upload.commit(partial(self._add, entry, sysmeta, upload, recorders))
                return
            if not entry.address or sysmeta.format_id in DOCUMENT_FORMATS:
                raise BlobDamaged("the backup has no copy of its bytes")
        except BlobDamaged as fault:
            damage = None if entry.address else str(fault)
            outcome = "it is marked as damaged" if damage else "d1-mn reindex reads it from its address"
            self._reporter.problem(sysmeta.identifier, f"{fault}; {outcome}")
        recorders = await inspect(_nothing) if sysmeta.format_id == RESOURCE_MAP else []
        await self._node.catalog.write(partial(self._add_without_bytes, entry, sysmeta, recorders, damage))

    async def _add(
        self, entry: Entry, sysmeta: SystemMetadata, upload: Upload, recorders: list[Recorder], transaction: Transaction
    ) -> None:
        holdings = self._node.holdings
        if await transaction.objects.use_of(sysmeta.identifier) == "sid":
            # A peer's seriesId can clash with an identifier that was here first, and either may be restored first.
            record = await self._insert(transaction, entry, sysmeta, upload.key, recorders)
        else:
            subject = self._node.subject
            record = await holdings.add(transaction, sysmeta, upload, recorders, "import", subject, row_id=entry.row)
        if entry.damage:
            await queue_repair(record.pid, transaction)
            if record.is_replica:
                await transaction.jobs.enqueue(REPORT_REPLICA, record.pid)

    async def _add_without_bytes(
        self,
        entry: Entry,
        sysmeta: SystemMetadata,
        recorders: list[Recorder],
        damage: str | None,
        transaction: Transaction,
    ) -> None:
        """Insert a proxy object, or one whose bytes are lost. If it is damaged, queue its repair.

        The record keeps the identifier taken, and lets the node fetch the bytes from another holder.
        """
        record = await self._insert(transaction, entry, sysmeta, new_blob_key(), recorders)
        if entry.blocks:
            await transaction.block_checksums.add(record.blob, bytes.fromhex(entry.blocks))
        if damage or entry.damage:
            await transaction.objects.set_bytes(record, damage=damage or entry.damage)
            await queue_repair(record.pid, transaction, accept_loss=bool(damage))

    async def _insert(
        self, transaction: Transaction, entry: Entry, sysmeta: SystemMetadata, blob: str, recorders: list[Recorder]
    ) -> Record:
        is_replica = sysmeta.is_replica_on(self._manifest.node_id)
        record = await transaction.objects.insert(
            sysmeta,
            blob=blob,
            sha256=entry.sha256 or "",
            address=entry.address,
            is_replica=is_replica,
            row_id=entry.row,
        )
        await self._node.holdings.reindex(transaction, record, recorders)
        await self._node.holdings.announce(transaction, Change("import", record, self._node.subject))
        return record


async def _nothing() -> bytes:
    return b""


def leave_settings(folder: BackupFolder, manifest: Manifest, data_dir: Path) -> Path | None:
    """Write a config.toml with just the node id, if there is none, and put the backup's settings beside it.

    Returns the path of those old settings, or None if the backup has none. They are not put into force: they name the
    old database, and would let a trial restore speak to the CN as the node.
    """
    create_once(data_dir / "config.toml", f"node_id = {json.dumps(manifest.node_id, ensure_ascii=False)}\n".encode())
    if not (old := folder.content(layout.CONFIG_FILE)):
        return None
    replace_file(data_dir / OLD_CONFIG_FILE, old)
    return data_dir / OLD_CONFIG_FILE
