"""A backup's layout. docs/preservation.md describes it for readers who lack this software.

Every file is named after its content and so is never changed. The manifest alone says which of them make up the
backup, and replacing it is the one step that turns the previous backup into the next.
"""

import hashlib
import json
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, StringConstraints

from d1_mn.protocol.dates import Millis
from d1_mn.store.catalog.bulk import TableName
from d1_mn.store.packages.standings import Verdicts
from d1_mn.store.packages.tables import Standing

# Format 2 has entries without bytes. A backup stays at format 1, which older releases read, until it needs one.
FIRST_FORMAT, FORMAT_VERSION = 1, 2
FORMAT_FILE = "backup-format"
MANIFEST_FILES = ("manifest.json", "manifest-copy.json")
CONFIG_FILE = "config.toml"
OBJECTS_FOLDER, TABLES_FOLDER = "objects", "tables"
OBJECTS_PER_FOLDER = 1000
ROWS_PER_PART = 50_000

README = b"""This folder is a backup of a DataONE Member Node, written by `d1-mn backup`.

To bring the node back, run `d1-mn restore THIS_FOLDER --data-dir NEW_FOLDER`.

To read it without that software:

- manifest.json lists, under "objects", one index file for each folder in objects/.
- Each line of an index is a JSON record of one object: its identifier, the file with its exact bytes ("data"),
  their SHA-256, and the file with its DataONE system metadata as XML ("sysmeta"). A proxy object has the
  "address" of its bytes, which are here only if it is science metadata or a resource map.
- The files listed under "tables" are gzipped JSON lines, of which the first names the columns. "log" is the event
  log and "retired" the identifiers of deleted objects. Dates there are milliseconds since 1970, in UTC.

A file that neither the manifest nor an index names was left by an interrupted run, and is no part of the backup.
"""

Sha256 = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]
# Narrow enough that no manifest or index can point outside the backup.
InnerPath = Annotated[str, StringConstraints(pattern=r"^(objects/[0-9]+|tables)/[0-9a-z][0-9a-z.-]*$")]


class Part(BaseModel):
    """A file that the manifest lists: an index of objects, or a run of a table's rows. `last` is its last key."""

    path: InnerPath
    sha256: Sha256
    size: int
    rows: int
    last: int | str


class Package(BaseModel):
    """Who submitted a resource map, and its members by their standing. Neither can be read from the map."""

    assembler: str | None = None
    members: dict[Literal["awaited", "refused", "reused", "presumed", "own"], list[str]]

    @classmethod
    def of(cls, verdicts: Verdicts) -> Self:
        members = {standing.name.lower(): names for standing, names in verdicts.names.items()}
        return cls.model_validate({"assembler": verdicts.assembler, "members": members})

    def verdicts(self) -> Verdicts:
        return Verdicts(self.assembler, {Standing[word.upper()]: names for word, names in self.members.items()})


class Entry(BaseModel):
    """One object's line in an index.

    `damage` is the node's damage mark. Even if it is set, the backup may hold good bytes from an earlier run. An object
    that could not be verified has neither `data` nor `sha256`.
    """

    identifier: str
    data: InnerPath | None = None
    size: int
    sha256: Sha256 | None = None
    sysmeta: InnerPath
    row: int
    damage: str | None = None
    package: Package | None = None
    address: str | None = None
    # Of a proxy object, in hex. A restore cannot compute them, and ranges are checked by them.
    blocks: Annotated[str, StringConstraints(pattern=r"^([0-9a-f]{16})+$")] | None = None


class Manifest(BaseModel):
    software: str
    node_id: str
    taken: str
    clock: Millis
    object_count: int
    byte_count: int
    last_event: list[Any] | None
    objects: list[Part]
    tables: dict[TableName, list[Part]]

    def fingerprint(self) -> str:
        return _digest_of(self.model_dump())

    def encoded(self) -> bytes:
        return json.dumps(self.model_dump() | {"sha256": self.fingerprint()}, indent=1).encode() + b"\n"


def _digest_of(fields: dict[str, Any]) -> str:
    return sha256_of(json.dumps(fields, sort_keys=True).encode())


def decode_manifest(content: bytes) -> Manifest:
    """Parse a manifest and verify its checksum. Raises ValueError if it is damaged."""
    fields = json.loads(content)
    if not isinstance(fields, dict) or fields.pop("sha256", None) != _digest_of(fields):
        raise ValueError("it does not match its own checksum")
    return Manifest.model_validate(fields)


def sha256_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def folder_of(row: int) -> str:
    return f"{OBJECTS_FOLDER}/{row // OBJECTS_PER_FOLDER:06}"


def first_row_in(folder: str) -> int:
    return int(folder.removeprefix(f"{OBJECTS_FOLDER}/")) * OBJECTS_PER_FOLDER


def data_path(row: int, sha256: str) -> str:
    return f"{folder_of(row)}/{row}-{sha256[:16]}.data"


def sysmeta_path(row: int, xml: bytes) -> str:
    return f"{folder_of(row)}/{row}-{sha256_of(xml)[:16]}.xml"
