"""From the fields that a browser posts to a draft's form. A field that is not posted stays as it was."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar
from urllib.parse import parse_qsl

from d1_mn.datasets.authoring.form import KINDS, Author, Award, Column, DescribedFile, Form, Period, Place, one_line
from d1_mn.deposit.draft import Draft
from d1_mn.deposit.drafts import MAX_DRAFT_BYTES
from d1_mn.http.calls import ApiCall
from d1_mn.http.forms import whole_body
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.protocol.xml.syntax import clean_text

Posted = Mapping[str, str]
_Part = TypeVar("_Part", Author, Award, Period, Place, Column, DescribedFile)
_Row = TypeVar("_Row", Author, Award)

MAX_ROWS = 1000
_MAX_FIELDS = 20_000
_TYPED: dict[type, tuple[str, ...]] = {
    Author: ("given", "family", "organization", "email", "orcid"),
    Award: ("funder", "number", "title"),
    Period: ("begin", "end"),
    Place: ("name", "north", "south", "west", "east"),
    Column: ("name", "meaning", "unit", "format", "missing"),
    DescribedFile: ("description",),
}


async def posted_fields(call: ApiCall) -> Posted:
    """Read a URL-encoded body, which may have many more fields than a call of the API."""
    body = await whole_body(call.request, call.node.settings.idle_timeout, MAX_DRAFT_BYTES)
    try:
        return dict(parse_qsl(body.decode(errors="replace"), keep_blank_values=True, max_num_fields=_MAX_FIELDS))
    except ValueError:
        raise InvalidRequest(f"the form has over {_MAX_FIELDS} fields") from None


def with_fields(draft: Draft, posted: Posted) -> Draft:
    """The draft with what was typed, and with the row that `do` adds, moves or removes."""
    if posted.get("edition", str(draft.edition)) != str(draft.edition):
        # The page was made before other EML filled the form, so its blanks and its origins mean nothing.
        posted = {name: value for name, value in posted.items() if value and not name.endswith(".origin")}
    form, before = draft.form, draft.before or Form()
    abstract = clean_text(posted.get("abstract", form.abstract).replace("\r\n", "\n").replace("\x0b", "\n")).strip()
    form = replace(
        form,
        title=one_line(posted.get("title", form.title)),
        authors=_rows(posted, "authors", Author(), form.authors, len(before.authors)),
        abstract=abstract,
        keywords=_keywords(posted["keywords"], form.keywords) if "keywords" in posted else form.keywords,
        license=one_line(posted.get("license", form.license)),
        period=_typed(form.period, posted, "period"),
        place=_typed(form.place, posted, "place"),
        awards=_rows(posted, "awards", Award(), form.awards, len(before.awards)),
        files=tuple(_file(file, posted) for file in form.files),
    )
    make_public = posted["access"] == "public" if "access" in posted else draft.make_public
    return replace(draft, form=form, make_public=make_public)


def _typed(part: _Part, posted: Posted, prefix: str) -> _Part:
    names = (name for name in _TYPED[type(part)] if f"{prefix}.{name}" in posted)
    values: dict[str, Any] = {name: one_line(posted[f"{prefix}.{name}"]) for name in names}
    return replace(part, **values)


def _rows(posted: Posted, name: str, blank: _Row, old: tuple[_Row, ...], origins: int) -> tuple[_Row, ...]:
    numbers = {int(found[1]) for field in posted if (found := re.match(rf"{name}\.([0-9]{{1,3}})\.", field))}
    unclaimed = {str(origin): origin for origin in range(origins)}
    rows: list[_Row] = [
        replace(
            _typed(blank, posted, f"{name}.{at}"), origin=unclaimed.pop(posted.get(f"{name}.{at}.origin", ""), None)
        )
        for at in sorted(numbers)
    ]
    # More rows than the page shows are left alone.
    rows = rows if numbers and len(old) <= MAX_ROWS else list(old)
    for at in range(len(rows)):
        if posted.get("do") == f"remove {name}.{at}":
            del rows[at]
        elif posted.get("do") == f"raise {name}.{at}" and at:
            rows.insert(at - 1, rows.pop(at))
    if posted.get("do") == f"add {name}" and len(rows) < MAX_ROWS:
        rows.append(blank)
    return tuple(rows)


def keywords_as_text(keywords: tuple[str, ...]) -> str:
    return ("\n" if any(re.search("[,;]", keyword) for keyword in keywords) else ", ").join(keywords)


def _keywords(text: str, known: tuple[str, ...]) -> tuple[str, ...]:
    """Commas part keywords, except within one that the metadata already has."""
    lines = map(one_line, text.splitlines())
    parts = (part for line in lines for part in ([line] if line in known else re.split("[,;]", line)))
    return tuple(dict.fromkeys(filter(None, map(one_line, parts))))


def _file(file: DescribedFile, posted: Posted) -> DescribedFile:
    prefix, columns = f"files.{file.key}", []
    for at, column in enumerate(file.columns):
        kind = next((kind for kind in KINDS if kind == posted.get(f"{prefix}.{at}.kind")), column.kind)
        columns.append(replace(_typed(column, posted, f"{prefix}.{at}"), kind=kind))
    return replace(_typed(file, posted, prefix), columns=tuple(columns))
