"""What a person says about a dataset, as it was typed. Drafts store these names, so a field may not be renamed.

An `origin` is an item's position in the EML that is being edited, and None for a new item.
"""

import hashlib
import re
from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

from d1_mn.protocol.xml.syntax import clean_text

Kind = Literal["text", "integer", "number", "date"]
KINDS: dict[Kind, str] = {"text": "Text", "integer": "Whole number", "number": "Number", "date": "Date or time"}


class License(NamedTuple):
    name: str
    url: str


_CREATIVE_COMMONS = "https://creativecommons.org"
# By SPDX identifier.
LICENSES = {
    "CC0-1.0": License("Creative Commons Zero v1.0 Universal", f"{_CREATIVE_COMMONS}/publicdomain/zero/1.0/"),
    **{
        f"CC-{code}-4.0": License(
            f"Creative Commons {name} 4.0 International", f"{_CREATIVE_COMMONS}/licenses/{code.lower()}/4.0/"
        )
        for code, name in (
            ("BY", "Attribution"),
            ("BY-SA", "Attribution Share Alike"),
            ("BY-NC", "Attribution Non Commercial"),
        )
    },
    "ODbL-1.0": License(
        "Open Data Commons Open Database License v1.0", "https://opendatacommons.org/licenses/odbl/1-0/"
    ),
}
# Stands for terms in existing EML that are none of those.
OTHER_TERMS = "other"
MAX_COLUMNS_IN_ALL = 5000


def one_line(text: str) -> str:
    return clean_text(" ".join(text.split()))


@dataclass(frozen=True, slots=True, kw_only=True)
class Author:
    """A person, whose `organization` is their affiliation, or without a name the organisation itself."""

    given: str = ""
    family: str = ""
    organization: str = ""
    email: str = ""
    orcid: str = ""
    origin: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Award:
    funder: str = ""
    number: str = ""
    title: str = ""
    origin: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Period:
    begin: str = ""
    end: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Place:
    name: str = ""
    north: str = ""
    south: str = ""
    west: str = ""
    east: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Column:
    """`missing` has the codes for missing values, parted by commas. `examples` are only shown."""

    name: str
    meaning: str = ""
    kind: Kind = "text"
    unit: str = ""
    format: str = ""
    missing: str = ""
    examples: tuple[str, ...] = ()
    origin: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    """How a table is written. None stands where the part that was read does not tell."""

    header_lines: int
    footer_lines: int | None = None
    has_names: bool
    separator: str | None
    is_quoted: bool
    encoding: str | None
    records: int | None


class Content(NamedTuple):
    size: int
    sha1: str


@dataclass(frozen=True, slots=True, kw_only=True)
class DescribedFile:
    """A file that has an entity in the EML. `content` and `layout` are set when its bytes are new to the EML.

    `path` is empty if an existing entity describes none of the dataset's files.
    """

    path: str = ""
    name: str = ""
    description: str = ""
    columns: tuple[Column, ...] = ()
    content: Content | None = None
    layout: Layout | None = None
    origin: int | None = None

    @property
    def key(self) -> str:
        """Names its fields in a form. It stays the same while other files come and go."""
        facts = (self.path, self.origin, len(self.columns), self.content)
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:10]

    @property
    def is_only_proposed(self) -> bool:
        """Whether nobody has said anything of it, in the EML or in the form."""
        return self.origin is None and not self.description and not any(column.meaning for column in self.columns)

    def replaced_by(self, new: "DescribedFile") -> Self:
        """This file with other bytes. What was said of each column that is still there stays."""
        by_name = {column.name.casefold(): column for column in reversed(self.columns)}
        found = [by_name.pop(column.name.casefold(), None) for column in new.columns]
        # Many documents call the columns something else than the table does, and go by their order.
        if len(found) == len(self.columns) and not any(found):
            found = list(self.columns)
        columns = tuple(
            _as_found(old, column) if old else column for old, column in zip(found, new.columns, strict=True)
        )
        return replace(self, columns=columns or self.columns, content=new.content, layout=new.layout)


def _as_found(old: Column, new: Column) -> Column:
    has_fractions = (old.kind, new.kind) == ("integer", "number") and any(not one.isdigit() for one in new.examples)
    return replace(
        old,
        kind=new.kind if has_fractions else old.kind,
        format=new.format or old.format,
        missing=", ".join(dict.fromkeys(codes_in(old.missing) + codes_in(new.missing))) if new.missing else old.missing,
        examples=new.examples,
    )


def codes_in(missing: str) -> list[str]:
    # The comma of -999,0 is a decimal mark.
    return [code for part in re.split(r",(?!\d)", missing) if (code := part.strip())]


@dataclass(frozen=True, slots=True, kw_only=True)
class Form:
    """A blank line parts the abstract's paragraphs. `license` is a key of LICENSES, OTHER_TERMS, or empty."""

    title: str = ""
    authors: tuple[Author, ...] = ()
    abstract: str = ""
    keywords: tuple[str, ...] = ()
    license: str = ""
    period: Period = Period()
    place: Place = Place()
    awards: tuple[Award, ...] = ()
    files: tuple[DescribedFile, ...] = ()

    @property
    def has_unpaired_files(self) -> bool:
        """Whether some entity has no file, and so may be about one that seems to have no entity."""
        return any(not file.path for file in self.files)

    def with_file(self, new: DescribedFile) -> Self:
        """The form after a file has been added or replaced. Of new files, only tables are described."""
        sharing = sum(file.path == new.path for file in self.files)
        if not sharing:
            if not new.columns or sum(len(file.columns) for file in (*self.files, new)) > MAX_COLUMNS_IN_ALL:
                return self
            # The document's own come first, as they were. In what order the others arrived is chance.
            files = sorted((*self.files, new), key=lambda file: file.path if file.origin is None else "")
            return replace(self, files=tuple(files))
        # Entities that share a file each describe a part of it.
        new = new if sharing == 1 else replace(new, columns=(), layout=None)
        return replace(
            self, files=tuple(file.replaced_by(new) if file.path == new.path else file for file in self.files)
        )

    def filled(self) -> Self:
        """The form without the rows in which nothing was typed."""
        authors = tuple(author for author in self.authors if author != Author())
        return replace(self, authors=authors, awards=tuple(award for award in self.awards if award != Award()))

    def without(self, paths: Container[str]) -> Self:
        return replace(self, files=tuple(file for file in self.files if file.path not in paths))
