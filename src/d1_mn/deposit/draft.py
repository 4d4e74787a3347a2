"""A dataset that is not yet published. It is stored as JSON under these names, so a field may not be renamed."""

import hashlib
import uuid
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

from d1_mn.datasets.authoring.checks import mistakes_in
from d1_mn.datasets.authoring.form import Form
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP

if TYPE_CHECKING:
    from pydantic import TypeAdapter

MAX_FILES = 1000


@dataclass(frozen=True, slots=True, kw_only=True)
class DraftFile:
    """An upload, or else the previous version's member at its path. `format_id` is None until it has been examined."""

    size: int
    upload: str | None = None
    format_id: str | None = None
    sha1: str = ""
    sha256: str = ""
    # Why it is less than its owner may expect, such as EML that cannot be edited.
    remark: str = ""

    @property
    def is_data(self) -> bool:
        return self.format_id != RESOURCE_MAP and self.format_id not in METADATA_FORMATS


@dataclass(frozen=True, slots=True, kw_only=True)
class Member:
    """A member of the previous version, under the name that its map gives it."""

    name: str
    file: DraftFile


@dataclass(frozen=True, slots=True, kw_only=True)
class Draft:
    """`previous` is the PID of the map that it will obsolete, and `members` are that map's by path.

    `metadata` is the path of the file that describes the dataset, if one does. `before` is what that file says in the
    form's fields, and None if it is not EML that can be edited. `edition` counts how often that file has changed.
    """

    id: str
    owner: str
    revision: int = 0
    form: Form = field(default_factory=Form)
    files: dict[str, DraftFile] = field(default_factory=dict)
    # The name of the chosen folder that is the whole dataset, and so is in no path.
    folder: str | None = None
    previous: str | None = None
    members: dict[str, Member] = field(default_factory=dict)
    metadata: str | None = None
    before: Form | None = None
    edition: int = 0
    make_public: bool = False
    # Reserved for its metadata.
    doi: str | None = None
    # Whether its owner has tried to preview or publish it, and so should be told what is missing.
    is_checked: bool = False

    @property
    def has_form(self) -> bool:
        return self.metadata is None or self.before is not None

    @property
    def uploads(self) -> list[str]:
        return [file.upload for file in self.files.values() if file.upload]

    def pid(self, *part: str) -> str:
        """The identifier of one of its objects, or with no `part` of its map. It is known before it is published."""
        digest = hashlib.sha256(repr((self.owner, self.id, part)).encode()).digest()
        return uuid.UUID(bytes=digest[:16], version=4).urn

    def mistakes(self) -> dict[str, str]:
        """What keeps it from being published, by field."""
        found = {}
        if waiting := sum(not file.format_id for file in self.files.values()):
            found["files"] = f"{waiting} of the files {'has' if waiting == 1 else 'have'} not arrived in full."
        elif not self.files:
            found["files"] = "Add at least one file."
        return found | (mistakes_in(self.form, self.before) if self.has_form else {})

    def to_json(self) -> str:
        return _adapter().dump_json(self, exclude_defaults=True).decode()

    @classmethod
    def from_json(cls, text: str) -> "Draft":
        return _adapter().validate_json(text)


@cache
def _adapter() -> "TypeAdapter[Draft]":
    from pydantic import TypeAdapter

    return TypeAdapter(Draft)
