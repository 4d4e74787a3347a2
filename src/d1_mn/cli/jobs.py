import asyncio
import json
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir, Json
from d1_mn.operations.stranded_jobs import setting_that_strands, stranded_by
from d1_mn.protocol.dates import format_date, now
from d1_mn.settings import Settings, load_settings
from d1_mn.store.backends import Store
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.jobs import Job


def command(
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="Jobs to retry or discard.")] = None,
    data_dir: DataDir = None,
    retry: Annotated[
        bool, typer.Option("--retry", help="Run now the named jobs, or all that have met an error.")
    ] = False,
    discard: Annotated[bool, typer.Option("--discard", help="Drop the named jobs, or all that have failed.")] = False,
    stranded: Annotated[
        bool, typer.Option("--stranded", help="With --discard: drop the jobs that these settings cannot run.")
    ] = False,
    limit: Annotated[int, typer.Option(min=1, help="Most jobs to list.")] = 100,
    as_json: Json = False,
) -> None:
    """List pending and failed background work, with the reasons."""
    if (retry and discard) or (ids and not retry and not discard):
        raise CommandError("give either --retry or --discard")
    if stranded and (ids or not discard):
        raise CommandError("--stranded goes with --discard, and takes no IDs")
    settings = load_settings(data_dir=data_dir)
    if retry or discard:
        count = asyncio.run(_discard_stranded(settings) if stranded else _change(settings, ids, retry))
        verb = "retried" if retry else "discarded"
        print(json.dumps({verb: count}) if as_json else f"{count} {verb}")
        return
    jobs = [_described(job, settings) for job in asyncio.run(_list(settings, limit + 1))]
    if as_json:
        print(json.dumps(jobs[:limit], indent=2))
        return
    for job in jobs[:limit]:
        print(f"{job['id']}  {job['state']:<8} {job['kind']:<16} {job['key']}")
        if job["strandedBy"]:
            print(f"    stranded: it cannot run with {job['strandedBy']} as it is here")
        elif job["error"]:
            retried = f"; next at {job['nextAttempt']}" if job["nextAttempt"] else ""
            print(f"    attempt {job['attempts']}{retried}: {' '.join(job['error'].split())}")
    if not jobs or len(jobs) > limit:
        print("There are more; raise --limit to see them." if jobs else "No work is pending or has failed.")


async def _list(settings: Settings, limit: int) -> Sequence[Job]:
    async with Store(settings, create=False) as store, store.catalog.snapshot() as view:
        return await view.jobs.listed(limit)


async def _change(settings: Settings, ids: list[str] | None, retry: bool) -> int:
    async with Store(settings, create=False) as store:
        count = await store.catalog.write(lambda t: t.jobs.retry(ids) if retry else t.jobs.discard(ids))
    if ids and count < len(set(ids)):
        raise CommandError(
            f"{len(set(ids)) - count} of those jobs are running or do not exist; the others were changed"
        )
    return count


async def _discard_stranded(settings: Settings) -> int:
    async def discard(transaction: Transaction) -> int:
        return sum([await transaction.jobs.discard_selected(chosen) for chosen in stranded_by(settings).values()])

    async with Store(settings, create=False) as store:
        return await store.catalog.write(discard)


def _described(job: Job, settings: Settings) -> dict[str, Any]:
    running = job.lease is not None and (job.run_at or 0) > now()
    return {
        "id": job.id,
        "kind": job.kind,
        "key": job.key,
        "state": "failed" if job.run_at is None else "running" if running else "pending",
        "attempts": job.attempts,
        "created": format_date(job.created),
        "nextAttempt": None if job.run_at is None or running else format_date(job.run_at),
        "error": job.error,
        "strandedBy": None if running else setting_that_strands(job, settings),
    }
