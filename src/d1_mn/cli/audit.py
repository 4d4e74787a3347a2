import asyncio
from collections.abc import AsyncGenerator
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from d1_mn.app import open_node
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir
from d1_mn.cli.shared.reporting import counted, reporting
from d1_mn.federation.coordinator import remote_coordinator
from d1_mn.node.node_id import require_finished_restore
from d1_mn.node.services import Node
from d1_mn.preserve.audit.against_cn import CnAudit
from d1_mn.preserve.audit.full import FullAudit, named_records
from d1_mn.preserve.backup.folder import BackupFolder
from d1_mn.settings import Settings, load_settings
from d1_mn.store.catalog.objects import Subset
from d1_mn.store.catalog.records import Record


def command(
    pids: Annotated[list[str] | None, typer.Argument(metavar="[PID]...", help="Only these objects.")] = None,
    data_dir: DataDir = None,
    damaged: Annotated[bool, typer.Option("--damaged", help="Only the objects marked as damaged.")] = False,
    from_backup: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Repair from this backup before asking other holders.")
    ] = None,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Go on although most files are missing, as after a lost disk.")
    ] = False,
    cn: Annotated[bool, typer.Option("--cn", help="Compare system metadata with the CN's instead.")] = False,
    queue: Annotated[bool, typer.Option("--queue", help="With --cn: queue what differs to be synchronized.")] = False,
    unverified: Annotated[
        bool, typer.Option("--unverified", help="Only the objects that an import took on trust.")
    ] = False,
) -> None:
    """Re-hash every object now and repair what is damaged. Fails if anything bad remains. The node may be running."""
    if queue and not cn:
        raise CommandError("--queue goes with --cn")
    if cn and (from_backup or accept_loss):
        raise CommandError("--cn reads no bytes, so it takes neither --from-backup nor --accept-loss")
    if bool(pids) + damaged + unverified > 1:
        raise CommandError("give either identifiers or --damaged or --unverified")
    only: Subset | None = "damaged" if damaged else "unverified" if unverified else None
    settings = load_settings(data_dir=data_dir)
    if cn:
        asyncio.run(_compare_with_cn(settings, pids, only, queue))
        return
    backup = BackupFolder(from_backup) if from_backup else None
    with backup.opened(writing=False) if backup else nullcontext():
        asyncio.run(_check_bytes(settings, pids, only, backup, accept_loss))


def _chosen(node: Node, pids: list[str] | None, only: Subset | None) -> AsyncGenerator[Record, None]:
    return named_records(node, pids) if pids else node.catalog.all_records(only=only)


async def _check_bytes(
    settings: Settings, pids: list[str] | None, only: Subset | None, backup: BackupFolder | None, accept_loss: bool
) -> None:
    async with open_node(settings, create=False) as node:
        await require_finished_restore(node.catalog)
        with reporting("Auditing", in_bytes=True) as reporter:
            auditor = FullAudit(node, reporter, backup=backup, accept_loss=accept_loss)
            audit = await (auditor.only(_chosen(node, pids, only)) if pids or only else auditor.everything())
    repaired = audit.damaged + audit.unreadable - reporter.problems
    found = f"{audit.damaged:,} damaged, {repaired:,} repaired" if audit.damaged else "no damage found"
    print(f"Checked {counted(audit.objects, 'object')} ({counted(audit.bytes, 'byte')}): {found}.")
    if reporter.problems:
        raise CommandError(f"{counted(reporter.problems, 'object remains', 'objects remain')} damaged or unreadable")


async def _compare_with_cn(settings: Settings, pids: list[str] | None, only: Subset | None, queue: bool) -> None:
    async with open_node(settings, create=False) as node:
        await require_finished_restore(node.catalog)
        if not (coordinator := remote_coordinator(node.coordinator)):
            raise CommandError("this node has no CN; set cn_url")
        with reporting("Comparing") as reporter:
            outcome = await CnAudit(node, coordinator.cn, reporter, queue=queue).run(_chosen(node, pids, only))
    queued = f"; queued {outcome.queued:,} for the server to send" if queue else ""
    print(f"Compared {counted(outcome.objects, 'object')} with {settings.cn_url}{queued}.")
    if reporter.problems > outcome.queued:
        advice = "" if queue else "; --queue synchronizes them again"
        remaining = counted(reporter.problems - outcome.queued, "object is", "objects are")
        raise CommandError(f"{remaining} out of step with the CN{advice}")
