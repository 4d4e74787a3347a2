import asyncio
import shutil
from contextlib import AsyncExitStack, aclosing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, get_args

import typer

from d1_mn.app import open_node
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir, Verification
from d1_mn.cli.shared.remote import Ca, Cert, Credentials, Jobs, Key, say
from d1_mn.cli.shared.reporting import counted, reporting
from d1_mn.client.http import Http, client_tls
from d1_mn.client.retrying import patiently
from d1_mn.node.node_id import adopt_node_id
from d1_mn.node.services import Node
from d1_mn.preserve.importing.dry_run import CATALOG_BYTES_A_LOG_ENTRY, DryRun
from d1_mn.preserve.importing.intake import PATIENCE_SECONDS, Intake
from d1_mn.preserve.importing.log import USER_AGENT, LogImport, entries_to_read
from d1_mn.preserve.importing.objects import ObjectImport
from d1_mn.preserve.importing.old_stores import FileOf, recognise
from d1_mn.preserve.importing.walk import Outcome, Walk, WalkOptions
from d1_mn.preserve.reporting import Reporter
from d1_mn.protocol.errors import DataOneError, NotAuthorized, NotFound, NotImplementedByNode, Unavailable
from d1_mn.settings import Settings, load_settings
from d1_mn.store.backends import Store
from d1_mn.store.blobs.linking import LinkTrial
from d1_mn.store.blobs.proxied import Proxied
from d1_mn.store.catalog import Catalog
from d1_mn.store.catalog.health import Health
from d1_mn.store.data_dir import LINKED_FILE, NoNode
from d1_mn.store.files import create_once
from d1_mn.toolkit.remote import Remote
from d1_mn.web.wording import size

_UNLISTED_NAMED = 100
_NO_LOG = (NotAuthorized, NotFound, NotImplementedByNode)


@dataclass(frozen=True, slots=True, kw_only=True)
class _Order:
    settings: Settings
    walk: WalkOptions
    file_of: FileOf | None
    trusting: bool
    with_log: bool

    def intake(self, source: Remote, reporter: Reporter) -> Intake:
        return Intake(
            self.settings, source.node, reporter, file_of=self.file_of, may_have_proxies=not source.is_metacat
        )


def command(
    base_url: Annotated[str, typer.Argument(metavar="BASE_URL", help="The Member Node to copy.")],
    data_dir: DataDir = None,
    # Not D1MN_TOKEN, which is usually this node's own and must not be shown to another.
    token: Annotated[
        str | None, typer.Option(metavar="TOKEN", envvar="D1MN_SOURCE_TOKEN", help="A bearer token for the source.")
    ] = None,
    cert: Cert = None,
    key: Key = None,
    ca: Ca = None,
    jobs: Jobs = 8,
    no_log: Annotated[bool, typer.Option("--no-log", help="Leave the event log behind.")] = False,
    recheck: Annotated[
        bool, typer.Option("--recheck", help="Compare all system metadata, even where its date is unchanged.")
    ] = False,
    link: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Link the files in this GMN object store or Metacat HashStore.")
    ] = None,
    verify: Annotated[
        Verification, typer.Option(help="Read linked files and proxy objects now, or leave that to the audit.")
    ] = "now",
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only report what would be done, and the space that it needs.")
    ] = False,
) -> None:
    """Copy a running node's objects, system metadata and log. Run it again to resume, or to fetch what has changed.

    Without --token or --cert it presents node_cert, if that is set.
    """
    settings, file_of = load_settings(data_dir=data_dir), None
    if link:
        if settings.object_store_url:
            raise CommandError("--link needs the objects on a disk, and object_store_url puts them in S3")
        if settings.data_dir.resolve().is_relative_to(link.resolve()):
            raise CommandError(f"the data directory {settings.data_dir} is inside the old store; choose another")
        kind, file_of = recognise(link)
        say(f"{link} is {kind}.")
    if not (token or cert or key):
        cert, key = settings.node_cert, settings.node_key
    credentials = Credentials(token, cert, key, ca or settings.server_ca)
    walk = WalkOptions(jobs=jobs, recheck=recheck, anonymous=not (token or cert))
    order = _Order(settings=settings, walk=walk, file_of=file_of, trusting=verify == "later", with_log=not no_log)
    if skipped := asyncio.run(_run(order, base_url, credentials, dry_run)):
        if dry_run:
            raise CommandError(f"{counted(skipped, 'record')} would be skipped")
        raise CommandError(f"{counted(skipped, 'record was', 'records were')} skipped; another run tries again")


async def _run(order: _Order, url: str, credentials: Credentials, dry_run: bool) -> int:
    tls = client_tls(credentials.cert, credentials.key, credentials.ca)
    async with Http(tls=tls, token=credentials.token, timeout=PATIENCE_SECONDS, user_agent=USER_AGENT) as http:
        source = await Remote.at(http, url)
        if credentials.token and source.is_metacat:
            await _require_login(source)
        source_id, node_id = source.document.identifier, order.settings.node_id
        if source_id != node_id:
            say(
                f"The source is {source_id} and this node is {node_id}, so the source's objects are "
                f'held as replicas. To take its place, set node_id = "{source_id}".'
            )
        return await (_rehearse if dry_run else _import)(order, source)


async def _require_login(source: Remote) -> None:
    """Stop if Metacat ignores the token, which it does without a word if it cannot verify it."""
    try:
        await patiently(source.node.require_known)
    except NotAuthorized:
        raise CommandError(
            "the source ignores the token, which has expired or comes from another DataONE environment; get a new one"
        ) from None
    except Unavailable:
        raise
    except DataOneError:
        # Not every version has the method.
        return


async def _import(order: _Order, source: Remote) -> int:
    async with open_node(order.settings) as node:
        await adopt_node_id(node.catalog, order.settings.node_id)
        if order.file_of:
            create_once(order.settings.data_dir / LINKED_FILE, b"")
        with reporting("Objects") as reporter:
            intake = order.intake(source, reporter)
            objects = ObjectImport(node, source.node, reporter, intake=intake, trusting=order.trusting, **order.walk)
            await objects.run()
        await _summarise(objects, intake, source, order, "Objects")
        async with node.catalog.snapshot() as view:
            unverified = await Health(view.session).unverified()
        if unverified.objects:
            amount = f"{counted(unverified.objects, 'object')}, {size(unverified.bytes)}"
            print(f"Unverified: {amount}. The audit checks them first.")
        return reporter.problems + (await _import_log(node, source) if order.with_log else 0)


async def _rehearse(order: _Order, source: Remote) -> int:
    settings, catalog = order.settings, None
    objects_folder = settings.data_dir.absolute() / "objects"
    disk = next(folder for folder in (objects_folder, *objects_folder.parents) if folder.is_dir())
    async with AsyncExitStack() as stack:
        with suppress(NoNode):
            catalog = (await stack.enter_async_context(Store(settings, create=False))).catalog
        proxied = await stack.enter_async_context(aclosing(Proxied(settings)))
        with reporting("Objects") as reporter:
            intake = order.intake(source, reporter)
            run = DryRun(
                catalog, source.node, reporter, intake=intake, trial=LinkTrial(disk), proxied=proxied, **order.walk
            )
            await run.run()
        await _summarise(run, intake, source, order, "Objects that would be")
        amounts = [f"{size(amount)} {outcome}" for outcome, amount in run.bytes.items()]
        print(f"Bytes that would be: {', '.join(amounts) or 'none taken over'}.")
        entries = await _log_entries(catalog, source) if order.with_log else 0
    in_catalog = run.catalog_bytes + entries * CATALOG_BYTES_A_LOG_ENTRY
    print(f"Space needed: {size(run.disk_bytes)} for objects, and about {size(in_catalog)} for the catalog.")
    print("Nothing was changed. No object was read, so a wrong checksum shows only in the import itself.")
    if not settings.object_store_url:
        room = max(shutil.disk_usage(disk).free - settings.free_space_reserve, 0)
        if run.disk_bytes + (0 if settings.database_url else in_catalog) > room:
            raise CommandError(f"that will not fit: {disk} has room for {size(room)}; add space, or see --link")
        print(f"{disk} has room for {size(room)}.")
    return reporter.problems


async def _log_entries(catalog: Catalog | None, source: Remote) -> int:
    try:
        entries = await entries_to_read(catalog, source.node, source.document.identifier)
    except _NO_LOG as refusal:
        say(f"Log: would not be copied, as the source answered {refusal.name}: {refusal}")
        return 0
    print(f"Log: up to {counted(entries, 'entry', 'entries')} would be copied.")
    return entries


async def _summarise(walk: Walk, intake: Intake, source: Remote, order: _Order, label: str) -> None:
    unlisted = 0
    async with aclosing(walk.unlisted(source.document.identifier)) as records:
        async for record in records:
            if (unlisted := unlisted + 1) <= _UNLISTED_NAMED:
                say(f"{record.pid}: is here, but the source does not list it")
    tally = [f"{walk.outcomes[outcome]:,} {outcome}" for outcome in get_args(Outcome) if walk.outcomes[outcome]]
    print(f"{label}: {', '.join(tally) or 'none listed'}.")
    for server, count in intake.brought_home.items():
        say(f"Among the copied: {counted(count, 'proxy object')} at {server}")
    if unlisted:
        print(f"The source does not list {counted(unlisted, 'object')} held here. An import deletes nothing.")
    if order.walk["anonymous"]:
        print("Without credentials only public objects could be seen; give --token or --cert to copy private ones.")
    elif not walk.saw_private:
        print("These credentials could see only public objects. If there are private ones, the source distrusts them.")


async def _import_log(node: Node, source: Remote) -> int:
    try:
        with reporting("Log") as reporter:
            log = LogImport(
                node.catalog, source.node, source.document.identifier, reporter, is_metacat=source.is_metacat
            )
            await log.run()
    except _NO_LOG as refusal:
        say(f"Log: not copied, as the source answered {refusal.name}: {refusal}")
        return 0
    masked = f"; {log.masked:,} left out, since the source masks them for these credentials" if log.masked else ""
    print(f"Log: {counted(log.copied, 'entry', 'entries')} copied{masked}.")
    if log.unsent and not reporter.problems:
        print(f"The source counts {log.unsent:,} more than it sends, as Metacat does for objects that it has deleted.")
    return reporter.problems
