"""What science metadata says about a dataset, whatever standard it is written in."""

import base64
import json
import zlib
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import TYPE_CHECKING, Self

from d1_mn.datasets.details import Box, Details, Period

if TYPE_CHECKING:
    from pydantic import TypeAdapter

__all__ = ["Box", "Description"]

_NO_DETAILS = Details()


@dataclass(frozen=True, slots=True, kw_only=True)
class Description:
    """A summary in plain text, which is all that a search result loads, and the details.

    A blank line separates the abstract's paragraphs. `begin`, `end` and `box` enclose all the dataset's periods and
    places. Dates are as in Period, and `published` is never BCE.
    """

    title: str | None = None
    abstract: str | None = None
    authors: tuple[str, ...] = ()
    keywords: tuple[str, ...] = ()
    published: str | None = None
    begin: str | None = None
    end: str | None = None
    # The first few periods that have an age in place of a date.
    ages: tuple[Period, ...] = ()
    place: str | None = None
    box: Box | None = None
    publisher: str | None = None
    # A URL if the document gives one, or else its words.
    license: str | None = None
    # Empty if only the summary was loaded, or an earlier version made the entry.
    details: Details = _NO_DETAILS

    @property
    def summary(self) -> Self:
        return replace(self, details=_NO_DETAILS)

    def to_json(self) -> str:
        """The summary, as one line."""
        values = {name: value for name in _SUMMARY if (value := getattr(self, name))}
        return json.dumps(values, ensure_ascii=False, separators=(",", ":"), default=_stated)

    def packed_details(self) -> str:
        """The details as JSON, compressed, since a table's columns repeat themselves, and in Base64."""
        if self.details == _NO_DETAILS:
            return ""
        return base64.b64encode(zlib.compress(_details().dump_json(self.details, exclude_defaults=True), 3)).decode()

    @classmethod
    def from_json(cls, text: str, packed_details: str = "") -> Self:
        values = {name: value for name, value in json.loads(text).items() if name in _SUMMARY}
        for name, kind in (("authors", tuple), ("keywords", tuple), ("box", Box._make)):
            if name in values:
                values[name] = kind(values[name])
        if "ages" in values:
            values["ages"] = tuple(Period(**period) for period in values["ages"])
        if packed_details:
            values["details"] = _details().validate_json(zlib.decompress(base64.b64decode(packed_details)))
        return cls(**values)


_SUMMARY = tuple(field.name for field in fields(Description) if field.name != "details")


def _stated(period: Period) -> dict[str, str]:
    return {field.name: value for field in fields(period) if (value := getattr(period, field.name))}


@cache
def _details() -> "TypeAdapter[Details]":
    from pydantic import TypeAdapter

    return TypeAdapter(Details)
