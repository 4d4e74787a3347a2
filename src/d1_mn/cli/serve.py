import asyncio
import multiprocessing
import resource
import shlex
import shutil
import sys
from contextlib import suppress
from typing import Annotated

import typer

from d1_mn.app import create_app, open_node
from d1_mn.cli.shared.failures import CommandError, one_line
from d1_mn.cli.shared.logs import configure_logging
from d1_mn.cli.shared.options import DataDir
from d1_mn.http.server.supervisor import listen, run_server
from d1_mn.node.node_id import adopt_node_id
from d1_mn.settings import Settings, load_settings
from d1_mn.settings.server import DEFAULT_DATA_DIR
from d1_mn.store.data_dir import note_address

_OPEN_FILES = 65536


def command(
    data_dir: DataDir = None,
    host: Annotated[str | None, typer.Option(help="Address to listen on.  [default: 127.0.0.1]")] = None,
    port: Annotated[int | None, typer.Option(help="Port to listen on.  [default: 8000]")] = None,
    workers: Annotated[int | None, typer.Option(help="Server processes.  [default: one a core, up to 4]")] = None,
) -> None:
    """Run the node, creating or upgrading its data directory as needed."""
    settings = load_settings(data_dir=data_dir, host=host, port=port, workers=workers)
    configure_logging(settings)
    _raise_open_file_limit()
    listeners = listen(settings.host, settings.port, settings.workers)
    settings.port = listeners[0].getsockname()[1]
    _prepare_in_a_child(settings)
    run_server(create_app(settings), settings, listeners, lambda: print(_banner(settings)))


def _prepare_in_a_child(settings: Settings) -> None:
    """Run `_prepare` in a child process, and raise its failure here.

    A storage driver may start threads, which workers forked from this process would wait on for ever.
    """
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def prepare() -> None:
        try:
            asyncio.run(_prepare(settings))
            sender.send(None)
        except (Exception, KeyboardInterrupt) as error:
            sender.send(one_line(error))

    child = multiprocessing.get_context("fork").Process(target=prepare)
    child.start()
    sender.close()
    try:
        failure = receiver.recv()
    except EOFError:
        failure = "the node was killed while opening its store"
    child.join()
    if failure:
        raise CommandError(failure)


async def _prepare(settings: Settings) -> None:
    """Open the node once before the workers start, to migrate its catalog and check its settings.

    A failure is then reported once and in one line, rather than by every worker.
    """
    async with open_node(settings) as node:
        await adopt_node_id(node.catalog, settings.node_id)
    if not (settings.base_url or settings.database_url):
        note_address(settings.data_dir, settings.site_url)


def _raise_open_file_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def _banner(settings: Settings) -> str:
    where = "" if settings.data_dir == DEFAULT_DATA_DIR else f" --data-dir {shlex.quote(str(settings.data_dir))}"
    return (
        f"{settings.node_id} is serving {settings.data_dir}\n"
        f"  API:    {settings.api_url}\n"
        f"  Pages:  {settings.site_url}/\n"
        f"  Token:  export D1MN_TOKEN=$({_program()} token{where})\n"
        f"  Login:  {_program()} token --link{where}"
    )


def _program() -> str:
    return "d1-mn" if shutil.which("d1-mn") or not sys.argv[0].endswith("d1-mn") else shlex.quote(sys.argv[0])
