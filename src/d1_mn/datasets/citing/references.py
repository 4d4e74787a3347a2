"""The formats that reference managers read: BibTeX, RIS and CSL JSON."""

import re
import unicodedata
from urllib.parse import quote

from d1_mn.datasets.citing.work import Work, family_first, stated
from d1_mn.datasets.details import Party

# BibTeX counts braces even after a backslash, so those are spelled out.
_TEX = str.maketrans(
    {special: f"\\{special}" for special in "#$%&_"}
    | {
        special: f"{{\\text{name}}}"
        for special, name in {
            "\\": "backslash",
            "{": "braceleft",
            "}": "braceright",
            "~": "asciitilde",
            "^": "asciicircum",
            "<": "less",
            ">": "greater",
        }.items()
    }
)


def _line(text: str | None) -> str:
    return " ".join((text or "").split())


def _tex(text: str | None) -> str:
    return _line(text).translate(_TEX)


def _verbatim(text: str | None) -> str:
    return re.sub(r"[{}\\]", lambda found: quote(found[0]), text or "")


def _bibtex_name(creator: Party) -> str:
    name = _tex(family_first(creator))
    is_ambiguous = name.count(",") > 1 or " and " in f" {name.lower()} "
    return name if creator.kind == "person" and not is_ambiguous else f"{{{name}}}"


def bibtex(work: Work) -> str:
    about, creators = work.description, work.creators
    fields = stated(
        author=" and ".join(map(_bibtex_name, creators)),
        # The inner braces keep its capitals.
        title=f"{{{_tex(work.title)}}}",
        year=work.year,
        publisher=_tex(work.publisher),
        version=_tex(about.details.version),
        doi=_verbatim(work.doi),
        url=_verbatim(work.address),
        keywords=_tex(", ".join(about.keywords)),
    )
    names = [one.family or one.name for one in creators[:1]]
    words = (re.findall("[a-z0-9]+", _in_ascii(text)) for text in (*names, work.year, work.title))
    key = "_".join(max(found[:3], key=len) for found in words if found)
    return f"@misc{{{key},\n" + "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items()) + "}\n"


def _in_ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()


def ris(work: Work) -> str:
    about = work.description
    tagged = [
        ("TY", "DATA"),
        *(("AU", family_first(one)) for one in work.creators),
        ("TI", work.title),
        ("PY", work.year),
        ("DA", "/".join([*work.published.split("-"), "", "", ""][:4])),
        ("PB", work.publisher),
        ("ET", about.details.version),
        ("DO", work.doi),
        ("UR", work.address),
        ("AB", about.abstract),
        *(("KW", keyword) for keyword in about.keywords),
        ("LA", about.details.language),
    ]
    return "".join(f"{tag}  - {_line(value)}\r\n" for tag, value in tagged if value) + "ER  - \r\n"


def csl(work: Work) -> dict[str, object]:
    about = work.description
    return stated(
        id=work.address,
        type="dataset",
        author=[
            stated(family=one.family, given=one.given) if one.family else {"literal": one.name} for one in work.creators
        ],
        title=work.title,
        issued={"date-parts": [list(map(int, work.published.split("-")))]},
        publisher=work.publisher,
        version=about.details.version,
        DOI=work.doi,
        URL=work.address,
        abstract=about.abstract,
        keyword=", ".join(about.keywords),
        language=about.details.language,
    )
