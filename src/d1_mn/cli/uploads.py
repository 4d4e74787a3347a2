import asyncio
from typing import Annotated, Any

import typer

from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir, Json
from d1_mn.cli.shared.progress import progress_bar
from d1_mn.cli.shared.remote import say, say_json
from d1_mn.protocol.dates import format_date
from d1_mn.settings import Settings, load_settings
from d1_mn.store.backends import Store
from d1_mn.store.catalog.uploads import AT_ONCE, UploadRow
from d1_mn.uploads.service import MAX_UPLOADS_PER_WRITER, discard, owner_key
from d1_mn.web.wording import size


def command(
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="Uploads to discard.")] = None,
    data_dir: DataDir = None,
    writer: Annotated[str | None, typer.Option(metavar="SUBJECT", help="Only this writer's uploads.")] = None,
    discarding: Annotated[
        bool, typer.Option("--discard", help="Remove the named uploads, or all those of --writer, with their bytes.")
    ] = False,
    limit: Annotated[int, typer.Option(min=1, help="Most uploads to list.")] = 100,
    as_json: Json = False,
) -> None:
    """List the uploads that have not been published, those with the most bytes first."""
    if (ids and not discarding) or (discarding and bool(ids) == bool(writer)):
        raise CommandError("give --discard with either IDs or --writer")
    settings, owner = load_settings(data_dir=data_dir), owner_key(writer) if writer else None
    if discarding:
        count = asyncio.run(_discard(settings, set(ids or ()), owner))
        say_json({"discarded": count}) if as_json else say(f"{count} discarded")
        return
    rows = asyncio.run(_list(settings, owner, limit + 1))
    if as_json:
        say_json([_described(row) for row in rows[:limit]])
        return
    for row in rows[:limit]:
        amount = f"{size(row.received)} of {size(row.size)}"
        say(f"{row.id}  {amount:<22}  expires {format_date(row.expires)[:19]}Z  {row.owner}")
    if not rows or len(rows) > limit:
        say("There are more; raise --limit to see them." if rows else "There are no unpublished uploads.")


async def _list(settings: Settings, owner: str | None, limit: int) -> list[UploadRow]:
    async with Store(settings, create=False) as store:
        return await store.catalog.lookup.uploads.largest(owner, limit)


async def _discard(settings: Settings, ids: set[str], owner: str | None) -> int:
    async with Store(settings, create=False) as store:
        uploads = store.catalog.lookup.uploads
        if owner:
            keys = [row.blob for row in await uploads.largest(owner, MAX_UPLOADS_PER_WRITER)]
        else:
            found = {one: await uploads.blobs_of([one]) for one in sorted(ids)}
            if unknown := [one for one in found if not found[one]]:
                raise CommandError(f"there is no upload {unknown[0]}, so nothing was discarded")
            keys = [key for (key,) in found.values()]
        with progress_bar("Discarding", len(keys)) as advance:
            for first in range(0, len(keys), AT_ONCE):
                await discard(store, some := keys[first : first + AT_ONCE])
                advance(len(some))
    return len(keys)


def _described(row: UploadRow) -> dict[str, Any]:
    return {
        "id": row.id,
        "writer": row.owner,
        "bytes": row.received,
        "announcedBytes": row.size,
        "created": format_date(row.created),
        "expires": format_date(row.expires),
    }
