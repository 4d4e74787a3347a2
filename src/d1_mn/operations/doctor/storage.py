"""Checks of the catalog and the object store: access, free space, damage, failed jobs, harvests and audits."""

from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from pathlib import Path

from d1_mn.node.node_id import require_finished_restore
from d1_mn.operations.doctor.findings import Finding, fine, problem, warning
from d1_mn.operations.doctor.proxies import check_proxies
from d1_mn.operations.future_dates import Survey, survey
from d1_mn.operations.readiness import faults_of
from d1_mn.operations.status import RECENT_DAYS, Status, status_of
from d1_mn.operations.stranded_jobs import count_stranded
from d1_mn.protocol.dates import format_date, now
from d1_mn.protocol.errors import DataOneError
from d1_mn.settings import ConfigError, Settings
from d1_mn.store.backends import Store
from d1_mn.store.catalog import Transaction, View
from d1_mn.store.databases.writer import TOLERATED_LEAD

_DAY = 86_400_000
_LOW_SPACE = 2**30
_WRITE_PATIENCE_SECONDS = 5
_MAKE_ROOM = "free or add disk space; d1-mn uploads lists the unpublished uploads, and --discard removes them"
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "ceph", "lustre", "fuse.sshfs", "fuse.glusterfs")


async def check_storage(settings: Settings) -> AsyncIterator[Finding]:
    patience = min(settings.database_timeout, _WRITE_PATIENCE_SECONDS)
    try:
        async with Store(settings.model_copy(update={"database_timeout": patience}), create=False) as store:
            if faults := [f"{part}: {fault}" for part, fault in (await faults_of(store)).items() if fault]:
                yield problem("; ".join(faults), "check that the store is running or mounted")
                return
            if misconfiguration := await store.catalog.database.misconfiguration():
                raise ConfigError(misconfiguration)
            await require_finished_restore(store.catalog)
            status = await status_of(store)
            yield await _writability(store)
            async with store.catalog.snapshot() as view:
                surveyed = [finding async for finding in _stuck_jobs(settings, view)]
                surveyed += _dates(await survey(view, settings, TOLERATED_LEAD))
            surveyed += [finding async for finding in check_proxies(settings, store)]
    except (ConfigError, DataOneError, OSError) as error:
        cause, _, advice = str(error).partition("; ")
        yield problem(cause, advice or "check --data-dir and its permissions, database_url and object_store_url")
        return
    for finding in (
        *_space(settings, status),
        *_uploads(settings, status),
        *_holdings(settings, status),
        *_background_work(settings, status),
        *surveyed,
    ):
        yield finding


async def _writability(store: Store) -> Finding:
    async def nothing(transaction: Transaction) -> None:
        """Write nothing: getting the write lock is the test."""

    try:
        await store.catalog.write(nothing)
    except DataOneError as error:
        cause, _, advice = error.description.partition("; ")
        return problem(f"the catalog takes no writes: {cause}", advice or "end the program that holds its lock")
    return fine("the catalog and the object store answer")


def _file_system(path: Path) -> str:
    with suppress(OSError):
        mounts = [line.split()[1:3] for line in Path("/proc/self/mounts").read_text(errors="replace").splitlines()]
        return max((len(at), kind) for at, kind in mounts if path.resolve().is_relative_to(at))[1]
    return ""


def _space(settings: Settings, status: Status) -> Iterator[Finding]:
    if not settings.database_url and (kind := _file_system(settings.data_dir)).startswith(_NETWORK_FILE_SYSTEMS):
        yield problem(
            f"the catalog is on a network file system ({kind}), where SQLite's locks are not safe",
            "keep the data directory on a local disk and mount only its objects folder, or set database_url",
        )
    if status.free_space is not None:
        room = status.free_space - settings.free_space_reserve
        remedy = _MAKE_ROOM if status.uploads.received else "free or add disk space"
        if room <= 0:
            yield problem("the disk is full up to free_space_reserve, so uploads are refused", remedy)
        elif room < max(_LOW_SPACE, (status.totals.bytes - status.proxies.bytes) // 20):
            yield warning(f"there is room for only {room // 2**20:,} MiB more", remedy)


def _uploads(settings: Settings, status: Status) -> Iterator[Finding]:
    if not (held := status.uploads).uploads:
        return
    summary, to_come = (
        f"unpublished uploads: {held.uploads:,}, with {held.received // 2**20:,} MiB",
        held.size - held.received,
    )
    if to_come and status.free_space is not None and to_come > status.free_space - settings.free_space_reserve:
        yield warning(f"{summary}; the {to_come // 2**20:,} MiB still to come will not fit", _MAKE_ROOM)
    else:
        yield fine(f"{summary}, which no backup covers")


def _holdings(settings: Settings, status: Status) -> Iterator[Finding]:
    if status.totals.objects and status.node_id not in (None, settings.node_id):
        yield warning(
            f"the holdings belong to {status.node_id}, but node_id is {settings.node_id}",
            f'unless you mean to rename the node, set node_id = "{status.node_id}"',
        )
    if status.damaged:
        yield problem(f"damaged objects: {status.damaged:,}", "d1-mn audit names them, and repairs those it can")
    if status.unverified.objects:
        yield warning(
            f"objects that an import took on trust, and that are yet to be read: {status.unverified.objects:,}",
            "the background audit checks them first; d1-mn audit --unverified does so at full speed",
        )


def _dates(found: Survey) -> Iterator[Finding]:
    remedy = f"the clock says {format_date(found.now)}: if that is wrong, set it; if it is right, run d1-mn redate"
    if found.lead:
        yield problem(
            f"the latest change is dated {found.lead // 1000:,} seconds ahead of the clock, "
            "so a CN will not harvest new changes until then",
            remedy,
        )
    elif found.hides_changes:
        yield problem("objects or log entries are dated in the future, so a CN will not harvest them", remedy)
    elif found.needs_mending:
        yield warning("jobs or schedules are dated in the future, which holds up background work", remedy)


async def _stuck_jobs(settings: Settings, view: View) -> AsyncIterator[Finding]:
    for setting, count in (await count_stranded(view, settings)).items():
        yield warning(
            f"jobs that cannot run with {setting} as it is: {count:,}",
            f"put {setting} back as it was and restart, or drop them with d1-mn jobs --discard --stranded",
        )
    for kind in await view.jobs.deadly_recurring_kinds():
        yield warning(
            f"the {kind} job kills its worker, so it is tried only once an hour",
            "look in the system's log for a crash or a lack of memory; d1-mn jobs --retry runs it again",
        )


def _background_work(settings: Settings, status: Status) -> Iterator[Finding]:
    if failed := sum(count.failed for count in status.jobs):
        yield warning(f"jobs that have failed for good: {failed:,}", "d1-mn jobs says why; --retry runs them again")
    if status.sync_failures:
        yield warning(
            f"failures to harvest that the CN reported in the last {RECENT_DAYS} days: {status.sync_failures:,}",
            "d1-mn status gives the reasons; d1-mn audit --cn finds what the CN still lacks",
        )
    if settings.cn_url and status.last_harvest and now() - status.last_harvest > 2 * _DAY:
        yield warning(
            f"no CN has harvested since {format_date(status.last_harvest)}",
            "check sync_schedule, and that the CN can reach base_url and show its certificate",
        )
    interval, audit = settings.audit_interval_seconds * 1000, status.last_audit
    if not interval:
        yield warning("the background audit is off", "set audit_interval_seconds, or run d1-mn audit regularly")
    elif audit and now() - audit.started > 2 * interval + _DAY:
        yield warning(
            f"the last complete audit began at {format_date(audit.started)}",
            "raise audit_bytes_per_second or audit_interval_seconds, so that a pass fits its interval",
        )
