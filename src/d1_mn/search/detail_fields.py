"""The search fields that come from a description's details."""

from collections.abc import Iterable, Iterator
from itertools import islice

from d1_mn.datasets.details import Annotation, Column, Details, Entity
from d1_mn.datasets.geohash import geohash_of
from d1_mn.store.search.entries import detail_words
from d1_mn.store.search.fields import RANKS
from d1_mn.store.search.tables import WRITTEN_LABEL
from d1_mn.store.search.words import words_of

MAX_VALUES = 1000
MAX_VALUE_LENGTH = 400


def _distinct(given: Iterable[str | None]) -> list[str]:
    return list(islice(dict.fromkeys(value[:MAX_VALUE_LENGTH] for value in given if value), MAX_VALUES))


def _columns(details: Details) -> Iterator[Column]:
    return (column for entity in details.entities for column in entity.columns)


def _annotations(details: Details) -> Iterator[Annotation]:
    holders: list[Details | Entity | Column] = [details, *details.entities, *_columns(details)]
    for holder in holders:
        yield from holder.annotations


def values(details: Details) -> dict[str, list[str]]:
    given: dict[str, Iterable[str | None]] = {
        "site": (place.name for place in details.places if not place.part),
        "project": (project.title for project in details.projects),
        "sem_annotation": (uri for one in _annotations(details) for uri in (one.property_uri, one.value_uri)),
        "label": [details.label and details.label.lower()],
        WRITTEN_LABEL: [details.label],
        "logo": [details.logo],
    }
    for rank in RANKS:
        # Botanists call a phylum a division.
        names = (rank, "division") if rank == "phylum" else (rank,)
        given[rank] = [taxon.name for taxon in details.taxa if taxon.rank in names]
    return {field: kept for field, listed in given.items() if (kept := _distinct(listed))}


def words(details: Details) -> dict[str, str]:
    notes = (note for column in _columns(details) for note in (column.label, column.definition, column.unit) if note)
    return {
        "projects": detail_words(project.title for project in details.projects if project.title),
        "taxa": detail_words(name for taxon in details.taxa for name in (taxon.name, *taxon.common_names)),
        "column_names": detail_words(column.name for column in _columns(details)),
        "column_notes": detail_words(notes),
    }


def geohashes(details: Details) -> list[str]:
    boxes = dict.fromkeys(place.box for place in details.places if place.box and not place.part)
    return sorted({geohash_of(box) for box in islice(boxes, MAX_VALUES)})


def column_names(details: Details) -> list[str]:
    return _distinct(column.name for column in _columns(details))


def surname(details: Details) -> str | None:
    """The first author's family name or, as in DataONE, the whole name if the document does not part it."""
    first = details.creators[0] if details.creators else None
    family = (first.family or first.name) if first and first.kind in (None, "person") else None
    return "".join(filter(str.isalpha, "".join(words_of((family or "")[:MAX_VALUE_LENGTH])))) or None
