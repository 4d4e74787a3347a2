"""The tables and other files that a dataset's metadata describes, as many as suit one page."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from d1_mn.datasets.details import Entity
from d1_mn.protocol.errors import NotFound
from d1_mn.store.catalog.records import Record

_ENTITIES_PER_PAGE = 50
# Of columns and their codes together.
_LINES_PER_PAGE = 5000


class Described(NamedTuple):
    """An entity with its number, counted from 1, and its file. Unless `is_whole`, its columns are on another page."""

    number: int
    entity: Entity
    record: Record | None
    is_whole: bool = True


def page_of_entities(
    entities: Sequence[Entity], files: Mapping[int, Record], first: int, count: int = _ENTITIES_PER_PAGE
) -> list[Described]:
    """The entities from number `first` on. That one is always whole, so every column is on some page."""
    if first > max(len(entities), 1):
        raise NotFound(f"there is no entity {first}; the metadata describes {len(entities)}")
    page: list[Described] = []
    room = _LINES_PER_PAGE
    for at, entity in enumerate(entities[first - 1 : first - 1 + count], first - 1):
        lines = sum(1 + len(column.codes) for column in entity.columns)
        is_whole = not page or lines <= max(room, 0)
        room -= lines * is_whole
        page.append(Described(at + 1, entity, files.get(at), is_whole))
    return page


def entities_of(record: Record, entities: Sequence[Entity], files: Mapping[int, Record]) -> list[Described]:
    """The entities that describe one file, such as the sheets of a workbook."""
    own = [at for at, file in sorted(files.items()) if file.id == record.id]
    return [Described(at + 1, entities[at], record) for at in own[:_ENTITIES_PER_PAGE]]
