import asyncio
from collections import Counter
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing
from typing import Annotated, Any

import typer

from d1_mn.app import open_node
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir, Json, Verification
from d1_mn.cli.shared.remote import Jobs, say, say_json
from d1_mn.cli.shared.reporting import counted, reporting
from d1_mn.client.retrying import patiently
from d1_mn.node.node_id import require_finished_restore
from d1_mn.node.permissions import proxy_address
from d1_mn.node.services import Node
from d1_mn.preserve.audit.full import named_records
from d1_mn.preserve.parallel import for_each
from d1_mn.preserve.proxies import bring_home, move
from d1_mn.protocol.errors import DataOneError
from d1_mn.settings import Settings, load_settings
from d1_mn.settings.addresses import canonical_prefix
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.catalog.records import Record

Change = Callable[[Node, Record], Awaitable[None]]


def command(
    pids: Annotated[list[str] | None, typer.Argument(metavar="[PID]...", help="Only these.  [default: all]")] = None,
    data_dir: DataDir = None,
    under: Annotated[str | None, typer.Option(metavar="PREFIX", help="Only those at addresses under this.")] = None,
    move_to: Annotated[
        str | None, typer.Option(metavar="URL", help="One PID's new address, or what takes the place of --under.")
    ] = None,
    home: Annotated[bool, typer.Option("--bring-home", help="Copy their bytes here, as ordinary objects.")] = False,
    verify: Annotated[
        Verification, typer.Option(help="With --move-to: read each file now, or look only at its size.")
    ] = "now",
    jobs: Jobs = 4,
    as_json: Json = False,
) -> None:
    """List the proxy objects, give them other addresses, or bring their bytes home. The node may be running."""
    if pids and under:
        raise CommandError("give either identifiers or --under")
    if move_to and (home or not (under or len(pids or ()) == 1)):
        raise CommandError("--move-to goes with one identifier or with --under, and not with --bring-home")
    settings, old = load_settings(data_dir=data_dir), _prefix(under) if under else ""
    if not (move_to or home):
        asyncio.run(_list(settings, pids, old, as_json))
        return
    new = move_to and proxy_address(settings, _prefix(move_to) if under else move_to)

    async def readdress(node: Node, record: Record) -> None:
        rest = (record.address or "").removeprefix(old) if under else ""
        await move(node, record, f"{new}{rest}", trusted=verify == "later")

    def is_due(record: Record) -> bool:
        # A new prefix inside the old one would be added again by a second run.
        return not (new and under and new.startswith(old) and (record.address or "").startswith(new))

    tally = asyncio.run(_change(settings, pids, old, readdress if new else bring_home, is_due, jobs))
    done = f"{counted(tally['changed'], 'proxy object')} {'moved' if new else 'brought home'}."
    say_json({name: tally[name] for name in ("changed", "failed")}) if as_json else say(done)
    if tally["failed"]:
        raise CommandError(f"{counted(tally['failed'], 'proxy object')} could not be changed; another run tries again")


def _prefix(given: str) -> str:
    try:
        return canonical_prefix(given)
    except ValueError as fault:
        raise CommandError(f"{given} cannot be a prefix: {fault}") from None


async def _chosen(node: Node, pids: list[str] | None, under: str) -> AsyncGenerator[Record, None]:
    await require_finished_restore(node.catalog)
    if not pids:
        async for record in node.catalog.all_records(only="proxies", under=under):
            yield record
        return
    named = [record async for record in named_records(node, pids)]
    if ordinary := next((record for record in named if not record.address), None):
        raise CommandError(f"{ordinary.pid} is not a proxy object")
    for record in named:
        yield record


async def _list(settings: Settings, pids: list[str] | None, under: str, as_json: bool) -> None:
    listed: list[dict[str, Any]] = []
    is_empty = True
    async with open_node(settings, create=False) as node, aclosing(_chosen(node, pids, under)) as records:
        async for one in records:
            is_empty = False
            if as_json:
                listed.append({"identifier": one.pid, "address": one.address, "size": one.size, "damage": one.damage})
            else:
                say(f"{one.pid}  {one.address}" + (f"  (damaged: {one.damage})" if one.damage else ""))
    if as_json:
        say_json(listed)
    elif is_empty:
        say(f"There are no proxy objects{f' under {under}' if under else ''}.")


async def _change(
    settings: Settings, pids: list[str] | None, under: str, change: Change, is_due: Callable[[Record], bool], jobs: int
) -> Counter[str]:
    tally: Counter[str] = Counter()

    async def attempt(record: Record) -> None:
        if not is_due(record):
            return
        try:
            await patiently(lambda: change(node, record))
        except (BlobDamaged, DataOneError) as failure:
            tally["failed"] += 1
            reporter.problem(record.pid, f"left as it was: {failure}")
        else:
            tally["changed"] += 1
        reporter.advance(1)

    async with open_node(settings, create=False) as node:
        with reporting("Proxy objects") as reporter:
            await for_each(_chosen(node, pids, under), attempt, at_once=jobs)
    return tally
