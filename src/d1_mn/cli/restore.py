import asyncio
from pathlib import Path
from typing import Annotated

import typer

from d1_mn.app import open_node
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir
from d1_mn.cli.shared.reporting import counted, reporting
from d1_mn.preserve.backup.folder import BackupFolder
from d1_mn.preserve.backup.layout import Manifest
from d1_mn.preserve.backup.restoring import Restore, leave_settings
from d1_mn.preserve.reporting import Reporter
from d1_mn.settings import Settings, load_settings
from d1_mn.store.catalog.health import Health


def command(
    source: Annotated[Path, typer.Argument(metavar="SRC", help="A folder that d1-mn backup wrote.")],
    data_dir: DataDir = None,
) -> None:
    """Fill an empty node from a backup, verifying every file. Run it again to resume."""
    settings, folder = load_settings(data_dir=data_dir), BackupFolder(source)
    if settings.data_dir.resolve().is_relative_to(source.resolve()):
        raise CommandError(f"the data directory {settings.data_dir} is inside the backup; choose another")
    with folder.opened(writing=False), reporting("Restoring", in_bytes=True) as reporter:
        manifest = folder.finished_manifest()
        count, proxies = asyncio.run(_restore(settings, folder, manifest, reporter))
        old_config = leave_settings(folder, manifest, settings.data_dir)
    print(f"Restored {counted(count, 'object')} of {manifest.node_id} as of {manifest.taken} into {settings.data_dir}.")
    if old_config:
        print(f"The old settings are in {old_config}, and not in force; copy those that still apply to config.toml.")
    if load_settings(data_dir=data_dir).node_id != manifest.node_id:
        print(f'Set node_id = "{manifest.node_id}" before you start the node.')
    if proxies and not settings.proxy_url_prefixes:
        print(f"Set proxy_url_prefixes, or {counted(proxies, 'proxy object')} cannot be served.")
    print("Keys and certificates are not in a backup.")
    if reporter.problems:
        raise CommandError(
            f"{counted(reporter.problems, 'file')} of the backup could not be used; all else was restored"
        )


async def _restore(settings: Settings, folder: BackupFolder, manifest: Manifest, reporter: Reporter) -> tuple[int, int]:
    async with open_node(settings.model_copy(update={"node_id": manifest.node_id})) as node:
        await Restore(node, folder, manifest, reporter).run()
        async with node.catalog.snapshot() as view:
            return (await view.objects.totals()).objects, (await Health(view.session).proxies()).objects
