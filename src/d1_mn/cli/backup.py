import asyncio
from pathlib import Path
from typing import Annotated

import typer

from d1_mn.app import open_node
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir
from d1_mn.cli.shared.reporting import counted, reporting
from d1_mn.preserve.backup.folder import BackupFolder
from d1_mn.preserve.backup.making import Backup, BackupOutcome
from d1_mn.preserve.reporting import Reporter
from d1_mn.settings import Settings, load_settings


def command(
    destination: Annotated[Path, typer.Argument(metavar="DEST", help="A new or empty folder, or an earlier backup.")],
    data_dir: DataDir = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Also hash what earlier runs copied, and replace what has decayed.")
    ] = False,
) -> None:
    """Copy the node as it is at one instant. It may be running. A later run copies only what is new."""
    settings = load_settings(data_dir=data_dir)
    with reporting("Backing up", in_bytes=True) as reporter:
        outcome = asyncio.run(_back_up(settings, BackupFolder(destination), reporter, verify))
    manifest = outcome.manifest
    print(
        f"{destination} holds {counted(manifest.object_count, 'object')} of {manifest.node_id} as of {manifest.taken}; "
        f"copied {counted(outcome.copied_objects, 'object')} ({counted(outcome.copied_bytes, 'byte')})."
    )
    if outcome.addresses:
        print(f"Of {counted(outcome.addresses, 'proxy object')} it holds the address, and not the bytes.")
    if reporter.problems:
        raise CommandError(
            f"the backup is complete but for the bytes of "
            f"{counted(reporter.problems, 'damaged or unreachable object')}; see d1-mn audit"
        )


async def _back_up(settings: Settings, folder: BackupFolder, reporter: Reporter, verify: bool) -> BackupOutcome:
    async with open_node(settings, create=False) as node:
        return await Backup(node, folder, reporter, verify=verify).run()
