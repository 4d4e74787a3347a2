"""What science metadata says about a dataset, whatever standard it is written in."""

import json
from dataclasses import dataclass, fields
from typing import NamedTuple, Self


class Box(NamedTuple):
    """A bounding box in decimal degrees. West is greater than east if it crosses the 180th meridian."""

    west: float
    south: float
    east: float
    north: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Description:
    """A dataset's title, authors, coverage and so on, all as plain text.

    A blank line separates the abstract's paragraphs. Dates are as exact as the document's, down to the day: `2021`,
    `2021-05` or `2021-05-04`.
    """

    title: str | None = None
    abstract: str | None = None
    authors: tuple[str, ...] = ()
    keywords: tuple[str, ...] = ()
    published: str | None = None
    begin: str | None = None
    end: str | None = None
    place: str | None = None
    box: Box | None = None
    publisher: str | None = None
    # A URL if the document gives one, or else its words.
    license: str | None = None

    def to_json(self) -> str:
        values = {field.name: value for field in fields(self) if (value := getattr(self, field.name))}
        return json.dumps(values, ensure_ascii=False, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> Self:
        values = json.loads(text)
        for name, kind in (("authors", tuple), ("keywords", tuple), ("box", Box._make)):
            if name in values:
                values[name] = kind(values[name])
        return cls(**values)
