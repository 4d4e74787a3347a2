"""The work that an identifier stands for, and its public versions. Access to the object itself is not checked here."""

from collections.abc import AsyncIterator

from d1_mn.datasets.citing.work import Work
from d1_mn.datasets.description import Description
from d1_mn.datasets.details import Relation
from d1_mn.datasets.links import bare_doi
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.identifiers import encode_segment
from d1_mn.settings import Settings
from d1_mn.store.catalog import View
from d1_mn.store.catalog.records import Record

_FOLLOWED_EACH_WAY = 200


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


async def latest_public(view: View, identifier: str) -> Record | None:
    """The object with this PID if it is public, or the latest public version in the series with this SID."""
    if record := await view.objects.find(identifier):
        return record if record.is_public else None
    head = await view.objects.head_of_series(identifier)
    if not head or head.is_public:
        return head
    async for version in versions_from(view, head, forwards=False):
        if version.is_public and version.sid == identifier:
            return version
    return None


async def version_relations(view: View, identifier: str, record: Record, settings: Settings) -> tuple[Relation, ...]:
    """Each way, the nearest public version that has a DOI, or else the page of the very next if that is public.

    A series' identifier leads instead to each of its public versions that has a DOI.
    """
    if identifier == record.sid:
        members = [record, *[version async for version in versions_from(view, record, forwards=False)]]
        return tuple(Relation("HasVersion", one.pid) for one in members if one.sid == identifier and _has_doi(one))
    relations = [Relation("IsVersionOf", record.sid)] if record.sid and bare_doi(record.sid) else []
    for kind, forwards in (("IsNewVersionOf", False), ("IsPreviousVersionOf", True)):
        target = None
        async for version in versions_from(view, record, forwards=forwards):
            if _has_doi(version):
                target = version.pid
                break
            if version.is_public and version.pid in (record.obsoletes, record.obsoleted_by):
                target = page_of(version.pid, settings)
        if target:
            relations.append(Relation(kind, target))
    return tuple(relations)


def _has_doi(version: Record) -> bool:
    return bool(version.is_public and bare_doi(version.pid))
