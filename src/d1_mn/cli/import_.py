import asyncio
from contextlib import aclosing
from typing import Annotated, get_args

import typer

from d1_mn.app import open_node
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir
from d1_mn.cli.shared.remote import Ca, Cert, Credentials, Jobs, Key, say
from d1_mn.cli.shared.reporting import counted, reporting
from d1_mn.client.http import Http, client_tls
from d1_mn.client.retrying import patiently
from d1_mn.node.node_id import adopt_node_id
from d1_mn.node.services import Node
from d1_mn.preserve.importing.log import USER_AGENT, LogImport
from d1_mn.preserve.importing.objects import PATIENCE_SECONDS, ObjectImport, Outcome
from d1_mn.protocol.errors import DataOneError, NotAuthorized, NotFound, NotImplementedByNode, Unavailable
from d1_mn.settings import Settings, load_settings
from d1_mn.toolkit.remote import Remote

_UNLISTED_NAMED = 100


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
) -> None:
    """Copy a running node's objects, system metadata and log. Run it again to resume, or to fetch what has changed.

    Without --token or --cert it presents node_cert, if that is set.
    """
    settings = load_settings(data_dir=data_dir)
    if not (token or cert or key):
        cert, key = settings.node_cert, settings.node_key
    credentials = Credentials(token, cert, key, ca or settings.server_ca)
    if skipped := asyncio.run(_import(settings, base_url, credentials, jobs, not no_log, recheck)):
        raise CommandError(f"{counted(skipped, 'record was', 'records were')} skipped; another run tries again")


async def _import(
    settings: Settings, url: str, credentials: Credentials, jobs: int, with_log: bool, recheck: bool
) -> int:
    tls = client_tls(credentials.cert, credentials.key, credentials.ca)
    async with Http(tls=tls, token=credentials.token, timeout=PATIENCE_SECONDS, user_agent=USER_AGENT) as http:
        source = await Remote.at(http, url)
        if credentials.token and source.is_metacat:
            await _require_login(source)
        source_id = source.document.identifier
        async with open_node(settings) as node:
            await adopt_node_id(node.catalog, settings.node_id)
            if source_id != settings.node_id:
                say(
                    f"The source is {source_id} and this node is {settings.node_id}, so the source's objects are "
                    f'held as replicas. To take its place, set node_id = "{source_id}".'
                )
            skipped = await _import_objects(node, source, credentials, jobs, recheck)
            return skipped + (await _import_log(node, source) if with_log else 0)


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


async def _import_objects(node: Node, source: Remote, credentials: Credentials, jobs: int, recheck: bool) -> int:
    anonymous = not (credentials.token or credentials.cert)
    with reporting("Objects") as reporter:
        objects = ObjectImport(node, source.node, reporter, jobs=jobs, recheck=recheck, anonymous=anonymous)
        await objects.run()
    unlisted = 0
    async with aclosing(objects.unlisted(source.document.identifier)) as records:
        async for record in records:
            if (unlisted := unlisted + 1) <= _UNLISTED_NAMED:
                say(f"{record.pid}: is here, but the source does not list it")
    tally = [f"{objects.outcomes[outcome]:,} {outcome}" for outcome in get_args(Outcome) if objects.outcomes[outcome]]
    print(f"Objects: {', '.join(tally) or 'none listed'}.")
    if unlisted:
        print(f"The source does not list {counted(unlisted, 'object')} held here. An import deletes nothing.")
    if anonymous:
        print("Without credentials only public objects could be seen; give --token or --cert to copy private ones.")
    elif not objects.saw_private:
        print("These credentials could see only public objects. If there are private ones, the source distrusts them.")
    return reporter.problems


async def _import_log(node: Node, source: Remote) -> int:
    try:
        with reporting("Log") as reporter:
            log = LogImport(
                node.catalog, source.node, source.document.identifier, reporter, is_metacat=source.is_metacat
            )
            await log.run()
    except (NotAuthorized, NotFound, NotImplementedByNode) as refusal:
        say(f"Log: not copied, as the source answered {refusal.name}: {refusal}")
        return 0
    masked = f"; {log.masked:,} left out, since the source masks them for these credentials" if log.masked else ""
    print(f"Log: {counted(log.copied, 'entry', 'entries')} copied{masked}.")
    if log.unsent and not reporter.problems:
        print(f"The source counts {log.unsent:,} more than it sends, as Metacat does for objects that it has deleted.")
    return reporter.problems
