import asyncio
import json
from typing import Annotated, Any

import typer

from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir, Json
from d1_mn.doi.ledger import Entry
from d1_mn.doi.names import doi_in, require_shoulder
from d1_mn.doi.survey import known_dois, register_afresh, standing_of
from d1_mn.settings import Settings, load_settings
from d1_mn.store.backends import Store


def command(
    names: Annotated[list[str] | None, typer.Argument(metavar="[DOI]...", help="Only these.  [default: all]")] = None,
    data_dir: DataDir = None,
    register: Annotated[bool, typer.Option("--register", help="Send them to DataCite, changed or not.")] = False,
    take_over: Annotated[
        bool, typer.Option("--take-over", help="Point them here from another site; by default, the imported ones.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List the node's DOIs and their states, or register them afresh. A private dataset's metadata is never sent."""
    settings = load_settings(data_dir=data_dir)
    if register or take_over:
        require_shoulder(settings)
        count = asyncio.run(_register(settings, names or [], take_over))
        print(json.dumps({"queued": count}) if as_json else f"{count} queued; a running server sends them")
        return
    listed = asyncio.run(_list(settings, names or []))
    if as_json:
        print(json.dumps(listed, indent=2))
        return
    for one in listed:
        print(f"{one['state']:<13}{one['identifier']}{' (queued)' if one['queued'] else ''}")
        if one["error"]:
            print(f"    {' '.join(one['error'].split())}")
    if not listed:
        print("The node has no DOIs.")


async def _chosen(store: Store, settings: Settings, names: list[str]) -> list[Entry]:
    entries = {entry.doi: entry for entry in await known_dois(store.catalog, settings)}
    if unknown := next((name for name in names if doi_in(name) not in entries), None):
        raise CommandError(f"{unknown} is not one of this node's DOIs")
    return [entries[doi_in(name) or ""] for name in names or sorted(entries)]


async def _register(settings: Settings, names: list[str], take_over: bool) -> int:
    async with Store(settings, create=False) as store:
        chosen = await _chosen(store, settings, names)
        stored = [entry for entry in chosen if await store.catalog.lookup.objects.use_of(entry.identifier)]
        if take_over and not names:
            # A writer here may have chosen the name of a DOI that is another site's.
            stored = [entry for entry in stored if not entry.holder]
        await register_afresh(store.catalog, stored, take_over=take_over)
    return len(stored)


async def _list(settings: Settings, names: list[str]) -> list[dict[str, Any]]:
    async with Store(settings, create=False) as store:
        chosen = await _chosen(store, settings, names)
        async with store.catalog.snapshot(long=True) as view:
            standings = [await standing_of(view, entry) for entry in chosen]
    return [
        {"identifier": entry.identifier, "state": state, "holder": entry.holder, "queued": is_queued, "error": error}
        for entry, state, is_queued, error in standings
    ]
