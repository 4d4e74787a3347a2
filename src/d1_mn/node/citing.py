"""The work that an identifier stands for, and its public versions. Access to the object itself is not checked here."""

from collections.abc import AsyncIterator
from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.datasets.citing.work import Work
from d1_mn.datasets.description import Description
from d1_mn.datasets.details import Relation
from d1_mn.datasets.links import bare_doi
from d1_mn.node.packages.contents import Contents
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.protocol.identifiers import encode_segment
from d1_mn.settings import Settings
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import Packages
from d1_mn.store.packages.tables import Standing

_FOLLOWED_EACH_WAY = 200


class Public(NamedTuple):
    """A public object, and the science metadata that describes it, if any."""

    record: Record
    metadata: Record | None


def page_of(identifier: str, settings: Settings) -> str:
    return f"{settings.site_url}/view/{encode_segment(identifier)}"


def work_of(identifier: str, record: Record, title: str, about: Description, settings: Settings) -> Work:
    return Work(
        identifier=identifier,
        page=page_of(identifier, settings),
        title=title,
        # A citation would otherwise give the same name twice.
        publisher=(about.publisher not in about.authors and about.publisher) or settings.node_name,
        published=about.published or format_date(record.uploaded)[:10],
        description=about,
    )


async def versions_from(view: View, record: Record, *, forwards: bool) -> AsyncIterator[Record]:
    """Yield the later or the earlier versions, the nearest first, past any that were deleted."""
    pid, seen = record.obsoleted_by if forwards else record.obsoletes, {record.pid}
    while pid and pid not in seen and len(seen) <= _FOLLOWED_EACH_WAY:
        seen.add(pid)
        if version := await view.objects.find(pid):
            yield version
        pid = ((version.obsoletes, version.obsoleted_by) if version else await view.objects.links_of(pid))[forwards]


async def public_dataset(view: View, identifier: str) -> Public | None:
    """What anyone finds under a PID, or the latest version that anyone finds in the series with this SID."""
    if record := await view.objects.find(identifier):
        return await _as_public(view, record)
    if not (head := await view.objects.head_of_series(identifier)):
        return None
    if public := await _as_public(view, head):
        return public
    async for version in versions_from(view, head, forwards=False):
        if version.sid == identifier and (public := await _as_public(view, version)):
            return public
    return None


async def _as_public(view: View, record: Record) -> Public | None:
    """A map counts only once its own metadata is here and public."""
    if not record.is_public:
        return None
    if record.format_id != RESOURCE_MAP:
        return Public(record, record if record.format_id in METADATA_FORMATS else None)
    if metadata := (await Contents(view, Caller()).documents(record)).own:
        return Public(record, metadata)
    packages = Packages(view.session)
    expected = [one for one in await packages.describing_members(record.id) if one.standing is not Standing.REUSED]
    is_absent = len(await packages.stored(expected)) < len(expected)
    is_private = (await Contents(view, Caller(is_admin=True)).documents(record)).own
    return None if is_absent or is_private else Public(record, None)


async def version_relations(view: View, identifier: str, record: Record, settings: Settings) -> tuple[Relation, ...]:
    """Each way, the nearest public version that has a DOI, or else the page of the very next if that is public.

    A series' identifier leads instead to each of its public versions that has a DOI.
    """
    if identifier == record.sid:
        members = [record, *[version async for version in versions_from(view, record, forwards=False)]]
        named = [one.pid for one in members if one.sid == identifier and await _has_doi(view, one)]
        return tuple(Relation("HasVersion", pid) for pid in named)
    relations = [Relation("IsVersionOf", record.sid)] if record.sid and bare_doi(record.sid) else []
    for kind, forwards in (("IsNewVersionOf", False), ("IsPreviousVersionOf", True)):
        target = None
        async for version in versions_from(view, record, forwards=forwards):
            if await _has_doi(view, version):
                target = version.pid
                break
            if version.pid in (record.obsoletes, record.obsoleted_by) and await _as_public(view, version):
                target = page_of(version.pid, settings)
        if target:
            relations.append(Relation(kind, target))
    return tuple(relations)


async def _has_doi(view: View, version: Record) -> bool:
    return bool(bare_doi(version.pid) and await _as_public(view, version))
