"""Under which identifier a page is cited, and which address is its own."""

from d1_mn.datasets.citing.work import Work
from d1_mn.datasets.links import bare_doi
from d1_mn.node.citing import work_of
from d1_mn.settings import Settings
from d1_mn.store.catalog.records import Record
from d1_mn.web.landing.model import Landing
from d1_mn.web.links import Links


def cited_as(landing: Landing) -> tuple[str, Record]:
    """The identifier to cite, and its object. A version's DOI goes before that of its series."""
    records = [record for record in (landing.record, landing.metadata, landing.package) if record]
    names = [(record.pid, record) for record in records] + [(record.sid, record) for record in records if record.sid]
    return next((name for name in names if bare_doi(name[0])), (landing.pinned.pid, landing.pinned))


def citation_of(landing: Landing, settings: Settings) -> Work:
    return work_of(*cited_as(landing), landing.title, landing.description, settings)


def canonical_address(landing: Landing, settings: Settings) -> str:
    """The page's canonical URL: that of its metadata if public and current, else that of the object asked for.

    A current package and its metadata show the same page, which the sitemap lists under the metadata.
    """
    record, metadata = landing.record, landing.metadata
    is_current = metadata and metadata.is_public and not (record.obsoleted_by or metadata.obsoleted_by)
    return Links.absolute(settings).view(metadata.pid if metadata and is_current else record.pid)
