import asyncio
import json
from collections.abc import Iterator
from typing import Any

from d1_mn.cli.shared.options import DataDir, Json
from d1_mn.cli.shared.reporting import counted
from d1_mn.node.node_id import require_finished_restore
from d1_mn.operations.status import RECENT_DAYS, Status, status_of
from d1_mn.operations.stranded_jobs import count_stranded
from d1_mn.preserve.audit.history import Audit
from d1_mn.protocol.dates import Millis, format_date, now
from d1_mn.settings import Settings, load_settings
from d1_mn.store.backends import Store
from d1_mn.store.databases.writer import TOLERATED_LEAD
from d1_mn.web.wording import size

_UNITS = (("day", 86_400_000), ("hour", 3_600_000), ("minute", 60_000))
_MAX_REASON = 200


def command(data_dir: DataDir = None, as_json: Json = False) -> None:
    """Summarise holdings, jobs, harvest, audit and free space, whether or not the node is running."""
    settings = load_settings(data_dir=data_dir)
    status, stranded = asyncio.run(_read(settings))
    if as_json:
        print(json.dumps(_described(settings, status) | {"strandedJobs": stranded}, indent=2))
    else:
        for label, text in _lines(settings, status, stranded):
            print(f"{label:<15}{text}")


async def _read(settings: Settings) -> tuple[Status, dict[str, int]]:
    async with Store(settings, create=False) as store:
        await require_finished_restore(store.catalog)
        async with store.catalog.snapshot() as view:
            stranded = await count_stranded(view, settings)
        return await status_of(store), stranded


def _when(date: Millis) -> str:
    age = now() - date
    ago = next((f"{counted(age // length, unit)} ago" for unit, length in _UNITS if age >= length), "just now")
    return f"{format_date(date)[:19]}Z ({ago})"


def _amount(objects: int, total_size: int, noun: str = "object") -> str:
    return f"{counted(objects, noun)}, {size(total_size)}"


def _brief(reason: str | None) -> str:
    return "".join(c if c.isprintable() else " " for c in (reason or "no reason given")[:_MAX_REASON])


def _lines(settings: Settings, status: Status, stranded: dict[str, int]) -> Iterator[tuple[str, str]]:
    totals = status.totals
    yield "Node", f"{status.node_id or settings.node_id} in {settings.data_dir}"
    yield "Holdings", f"{_amount(totals.objects, totals.bytes)} ({totals.public_objects:,} public)"
    if totals.replica_objects:
        yield "", f"of which {_amount(totals.replica_objects, totals.replica_bytes, 'replica')}"
    if status.proxies.objects:
        yield "", f"of which {_amount(*status.proxies, 'proxy object')}, on other servers"
    if status.unverified.objects:
        who = (
            "a running server checks them first" if settings.audit_interval_seconds else "run d1-mn audit --unverified"
        )
        yield "Unverified", f"{_amount(*status.unverified)}; {who}"
    yield "Damaged", f"{counted(status.damaged, 'object')}; run d1-mn audit" if status.damaged else "none known"
    if (held := status.uploads).uploads:
        unfinished = f"{held.unfinished:,} unfinished, with {size(held.size - held.received)} to come"
        yield "Unpublished", f"{_amount(held.uploads, held.received, 'upload')}; {unfinished}"
    jobs = [f"{count.kind}: {count.pending:,} pending, {count.failed:,} failed" for count in status.jobs]
    jobs += [f"{count:,} of those pending cannot run with {name} as it is" for name, count in stranded.items()]
    for number, text in enumerate(jobs or ["none pending or failed"]):
        yield "" if number else "Jobs", text
    if job := status.latest_doi_failure:
        yield "DOIs", f"{status.doi_failures:,} could not be registered or changed; d1-mn dois lists them"
        yield "", f"{job.key}: {_brief(job.error)}"
    if status.date_lead > TOLERATED_LEAD:
        yield "Clock", f"changes are dated {status.date_lead // 1000:,} seconds ahead of it; run d1-mn doctor"
    never = "never" if settings.cn_url else "never (the node stands alone)"
    yield "Last harvest", _when(status.last_harvest) if status.last_harvest else never
    yield (
        "Sync failures",
        f"{format(status.sync_failures, ',') if status.sync_failures else 'none'} in {RECENT_DAYS} days",
    )
    for failure in status.latest_sync_failures:
        yield "", f"{format_date(failure.date)[:19]}Z {failure.pid}: {_brief(failure.detail)}"
    if (audit := status.last_audit) and audit.finished:
        unreadable = f", {audit.unreadable:,} unreadable" if audit.unreadable else ""
        checked = _amount(audit.objects, audit.bytes)
        yield "Last audit", f"{_when(audit.finished)}: {checked}, {audit.damaged:,} damaged{unreadable}"
    else:
        yield "Last audit", "never"
    if (audit := status.audit_under_way) and audit.objects:
        yield "", f"another has checked {audit.objects:,} of {totals.objects:,} since {_when(audit.started)}"
    if progress := status.rereading:
        done = f"{progress.total - progress.left:,} of {counted(progress.total, 'document')}"
        yield "Rereading", f"{done} read again since the upgrade; a running server does the rest"
    if status.free_space is None:
        yield "Free space", "not limited by the object store"
    else:
        reserve = f"the reserve is {size(settings.free_space_reserve)}"
        refusing = ", so uploads are refused" if status.free_space <= settings.free_space_reserve else ""
        yield "Free space", f"{size(status.free_space)}; {reserve}{refusing}"


def _date(date: Millis | None) -> str | None:
    return None if date is None else format_date(date)


def _audit(audit: Audit | None) -> dict[str, Any] | None:
    if not audit:
        return None
    counts = {name: getattr(audit, name) for name in ("objects", "bytes", "damaged", "unreadable")}
    return {"started": _date(audit.started), "finished": _date(audit.finished)} | counts


def _described(settings: Settings, status: Status) -> dict[str, Any]:
    totals = status.totals
    latest = [{"date": _date(e.date), "pid": e.pid, "reason": e.detail} for e in status.latest_sync_failures]
    return {
        "nodeId": status.node_id or settings.node_id,
        "holdings": {
            "objects": totals.objects,
            "bytes": totals.bytes,
            "publicObjects": totals.public_objects,
            "replicas": totals.replica_objects,
            "replicaBytes": totals.replica_bytes,
            "damaged": status.damaged,
        },
        "proxies": status.proxies._asdict(),
        "unverified": status.unverified._asdict(),
        "uploads": {
            "count": status.uploads.uploads,
            "unfinished": status.uploads.unfinished,
            "bytes": status.uploads.received,
            "announcedBytes": status.uploads.size,
        },
        "jobs": [count._asdict() for count in status.jobs],
        "doiFailures": status.doi_failures,
        "lastHarvest": _date(status.last_harvest),
        "syncFailures": {"days": RECENT_DAYS, "count": status.sync_failures, "latest": latest},
        "lastAudit": _audit(status.last_audit),
        "auditUnderWay": _audit(status.audit_under_way),
        "rereading": status.rereading and status.rereading._asdict(),
        "freeSpace": status.free_space,
        "freeSpaceReserve": settings.free_space_reserve,
    }
