"""Adds arriving science metadata to the search index."""

import calendar
import logging
from collections.abc import Mapping, Sequence
from functools import partial

from d1_mn.datasets.description import Description
from d1_mn.node.changes import Arrival, ContentIndex, ReadContent, Recorder
from d1_mn.node.document_parsing import DocumentParser
from d1_mn.protocol.dates import Millis, parse_date
from d1_mn.protocol.errors import InsufficientResources
from d1_mn.protocol.formats import METADATA_FORMATS
from d1_mn.protocol.types import SystemMetadata
from d1_mn.search import detail_fields
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.records import Record
from d1_mn.store.search.entries import Entries, Entry, Facts, searchable_words
from d1_mn.store.search.words import without_apostrophes

MAX_INDEXED_BYTES = 32 * 2**20

logger = logging.getLogger(__name__)


class SearchIndex(ContentIndex):
    """Indexes science metadata, and never refuses it: an unreadable document is still found by its system metadata."""

    def __init__(self) -> None:
        self._parser = DocumentParser(MAX_INDEXED_BYTES, "the limit")

    async def inspect(
        self, sysmeta: SystemMetadata, read: ReadContent, *, strict: bool, arrival: Arrival
    ) -> Recorder | None:
        if sysmeta.format_id not in METADATA_FORMATS:
            return None
        pid = sysmeta.identifier
        if sysmeta.size > MAX_INDEXED_BYTES:
            entry = _unread(pid, f"it is over {MAX_INDEXED_BYTES} bytes")
        else:
            try:
                entry = await self._parser.parse(sysmeta, read, partial(_read, pid, sysmeta.series_id))
            except InsufficientResources as error:
                entry = _unread(pid, error.description)
        return lambda transaction, record: Entries(transaction.session).add(record, entry)

    async def forget(self, transaction: Transaction, record: Record) -> None:
        await Entries(transaction.session).remove(record)


def _read(pid: str, sid: str | None, content: bytes) -> Entry:
    from d1_mn.datasets.science.extraction import extract
    from d1_mn.datasets.science.findings import UnreadableMetadata

    try:
        about, passages = extract(content)
        return entry_for(pid, about, [sid or "", *passages])
    except UnreadableMetadata as fault:
        return _unread(pid, str(fault))
    except Exception:
        # A fault of ours must not keep a valid document from being stored.
        logger.exception("reading %s failed", pid)
        return entry_for(pid, Description(), [])


def _unread(pid: str, reason: str) -> Entry:
    logger.warning("the content of %s is not searchable: %s", pid, reason)
    return entry_for(pid, Description(), [])


def entry_for(pid: str, about: Description, passages: list[str]) -> Entry:
    by_field = {
        "title": [about.title or ""],
        "abstract": (about.abstract or "").split("\n\n"),
        "keywordsText": about.keywords,
        "originText": about.authors,
        "siteText": [about.place or ""],
    }
    # Namesakes are one value of the field.
    values = {"keywords": about.keywords, "origin": tuple(dict.fromkeys(about.authors))}
    # A search by the words of `identifier` counts on these two, and parts words at every apostrophe.
    names = [pid, pid.replace("'", " ").replace("`", " ")]
    words = searchable_words(by_field, [*names, *_identifiers(about), *_other_spellings(by_field), *passages])
    details = about.details
    return Entry(
        facts_of(about)._replace(surname=detail_fields.surname(details)),
        values | detail_fields.values(details),
        words | detail_fields.words(details),
        about.to_json(),
        about.packed_details(),
        detail_fields.geohashes(details),
        detail_fields.column_names(details),
    )


def _identifiers(about: Description) -> list[str]:
    """What the dataset and its authors are known by, which documents often give in attributes and not as text."""
    orcids = (creator.orcid for creator in about.details.creators if creator.orcid)
    return [*(identifier.value for identifier in about.details.identifiers), *orcids]


def _other_spellings(by_field: Mapping[str, Sequence[str]]) -> list[str]:
    passages = (one for own in by_field.values() for one in own if without_apostrophes(one) != one)
    words = (word for passage in passages for word in passage.split())
    return [bare for word in dict.fromkeys(words) if (bare := without_apostrophes(word)) != word]


def facts_of(about: Description) -> Facts:
    return Facts(
        author=about.authors[0] if about.authors else None,
        published=_first_day(about.published) if about.published else None,
        year=int(about.published[:4]) if about.published else None,
        # The index holds no date before the year 1.
        begins=_first_day(about.begin) if about.begin and about.begin[0] != "-" else None,
        ends=_last_day(about.end) if about.end and about.end[0] != "-" else None,
        **(about.box._asdict() if about.box else {}),
    )


def _first_day(date: str) -> Millis:
    return parse_date((date + "-01-01")[:10])


def _last_day(date: str) -> Millis:
    month = (date + "-12")[:7]
    days = calendar.monthrange(int(month[:4]), int(month[5:]))[1]
    return parse_date(date if len(date) == 10 else f"{month}-{days}")
