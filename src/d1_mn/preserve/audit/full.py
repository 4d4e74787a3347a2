"""`d1-mn audit`: checking objects now, at full speed, and repairing what can be repaired."""

from collections.abc import AsyncGenerator
from functools import partial

from d1_mn.jobs.runner import GiveUp
from d1_mn.node.services import Node
from d1_mn.preserve.audit.fixity import Fixity
from d1_mn.preserve.audit.history import Audit, save_audit
from d1_mn.preserve.audit.repair import Repair, queue_repair
from d1_mn.preserve.backup.folder import BackupFolder
from d1_mn.preserve.backup.reading_back import repair_from_backup
from d1_mn.preserve.parallel import for_each
from d1_mn.preserve.reporting import PreservationError, Reporter
from d1_mn.preserve.rows import Rows
from d1_mn.protocol.dates import now
from d1_mn.protocol.errors import DataOneError, Unavailable
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.catalog.records import Record

_AT_ONCE = 4


class FullAudit:
    def __init__(self, node: Node, reporter: Reporter, *, backup: BackupFolder | None, accept_loss: bool) -> None:
        self._node = node
        self._reporter = reporter
        self._backup = backup
        self._accept_loss = accept_loss
        self._fixity = Fixity(node, accept_loss=accept_loss)
        self._audit = Audit(started=now())

    async def everything(self) -> Audit:
        catalog = self._node.catalog
        self._reporter.advance(0, total=(await catalog.lookup.objects.totals()).bytes)
        await self.only(self._unverified_first())
        await catalog.write(lambda transaction: save_audit(transaction, self._audit))
        return self._audit

    async def _unverified_first(self) -> AsyncGenerator[Record, None]:
        catalog, passed = self._node.catalog, Rows()
        async for record in catalog.all_records(only="unverified"):
            passed.add(record.id)
            yield record
        async for record in catalog.all_records():
            if record.id not in passed:
                yield record

    async def only(self, records: AsyncGenerator[Record, None]) -> Audit:
        await for_each(records, self._check, at_once=_AT_ONCE)
        self._audit.finished = now()
        return self._audit

    async def _check(self, record: Record) -> None:
        async def advance(chunk: bytes) -> None:
            self._reporter.advance(len(chunk))

        self._audit.objects += 1
        self._audit.bytes += record.size
        try:
            damage = await self._fixity.check(record, advance)
        except Unavailable as error:
            self._audit.unreadable += 1
            self._reporter.problem(record.pid, f"could not be checked: {error}")
            return
        if damage:
            self._audit.damaged += 1
            await self._repair(record, damage)
        elif record.damage:
            self._reporter.note(f"{record.pid}: its right bytes are back, and it is served again")

    async def _repair(self, record: Record, damage: str) -> None:
        node, failures = self._node, []
        ways = {"from another holder": Repair(node).from_holders}
        if self._backup:
            ways = {"from the backup": partial(repair_from_backup, node.holdings, self._backup)} | ways
        for source, repair in ways.items():
            try:
                await repair(record)
            except (BlobDamaged, GiveUp, DataOneError) as failure:
                failures.append(str(failure))
            else:
                self._reporter.note(f"{record.pid}: {damage}; repaired {source}")
                return
        current = await node.catalog.lookup.objects.find(record.pid)
        if not current or not current.damage:
            self._reporter.note(f"{record.pid}: {damage}; repaired or deleted meanwhile")
            return
        await node.catalog.write(partial(queue_repair, record.pid, accept_loss=self._accept_loss))
        store = node.settings.object_store_url
        place = f"key {record.blob} in {store}" if store else node.settings.data_dir / "objects" / record.blob
        self._reporter.problem(record.pid, f"{damage} ({record.address or place}); not repaired: {'; '.join(failures)}")


async def named_records(node: Node, pids: list[str]) -> AsyncGenerator[Record, None]:
    found = {record.pid: record for record in await node.catalog.lookup.objects.find_many(pids)}
    if unknown := [pid for pid in pids if pid not in found]:
        raise PreservationError(f"this node holds no object {unknown[0]}")
    for record in found.values():
        yield record
