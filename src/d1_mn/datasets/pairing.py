"""Which file of a dataset each entity in its metadata describes."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple
from urllib.parse import unquote

from d1_mn.datasets.details import Entity
from d1_mn.datasets.links import identifier_in


class DataFile(NamedTuple):
    pid: str
    # Its path in the map, or else its fileName.
    name: str | None = None
    size: int | None = None
    checksums: tuple[str, ...] = ()


def pair_files(entities: Sequence[Entity], files: Sequence[DataFile], *, is_all: bool = False) -> dict[int, str]:
    """The PID of each entity's file, by the entity's position. Where the evidence is ambiguous there is no pair.

    Several entities may share a file, as the sheets of a workbook do. `is_all` says that `files` are all the dataset's
    data files, and not just a page of them or those that the caller may read: a sole entity then has a sole file.
    """
    pairs: dict[int, str] = {}
    for of_entity, of_file in _EVIDENCE:
        # Stronger evidence has settled these.
        taken = set(pairs.values())
        index = defaultdict[str, set[str]](set)
        for file in files:
            for key in of_file(file) if file.pid not in taken or of_entity in _SHARED else ():
                index[key].add(file.pid)
        for position, entity in enumerate(entities):
            if position not in pairs:
                sole = (index[key] for key in of_entity(entity) if len(index.get(key, ())) == 1)
                if found := next(sole, None):
                    [pairs[position]] = found
    if is_all and not pairs and len(entities) == len(files) == 1 and entities[0].size in (None, files[0].size):
        pairs[0] = files[0].pid
    return pairs


def _identifiers(entity: Entity) -> Iterator[str]:
    yield from entity.identifiers
    for address in entity.addresses:
        yield address
        yield identifier_in(address) or unquote(address.rpartition("/")[2])


def _folded(name: str | None) -> str:
    return unicodedata.normalize("NFC", (name or "").replace("\\", "/").removeprefix("./")).casefold()


def _base_name(name: str | None) -> list[str]:
    return [base] if (base := _folded(name).rpartition("/")[2]) else []


def _file_names(entity: Entity) -> list[str]:
    return _base_name(entity.file_name)


def _other_names(entity: Entity) -> list[str]:
    names = (entity.name, *(unquote(address.partition("?")[0]) for address in entity.addresses))
    return [base for name in names for base in _base_name(name)]


def _stem(name: str | None) -> list[str]:
    return [re.sub(r"\.\w{1,5}$", "", base) for base in _base_name(name)]


_SHARED = (_identifiers, _file_names)
# The strongest first.
_EVIDENCE: tuple[tuple[Callable[[Entity], Iterable[str]], Callable[[DataFile], Iterable[str]]], ...] = (
    # MetacatUI's editor makes an id of a PID by turning its colons into hyphens.
    (_identifiers, lambda file: (file.pid, file.pid.replace(":", "-"))),
    (lambda entity: entity.checksums, lambda file: map(str.lower, file.checksums)),
    (lambda entity: [entity.file_name] if entity.file_name else (), lambda file: (file.name or "", file.pid)),
    (_file_names, lambda file: _base_name(file.name)),
    (_other_names, lambda file: _base_name(file.name)),
    (lambda entity: () if entity.file_name else _base_name(entity.name), lambda file: _stem(file.name)),
)
