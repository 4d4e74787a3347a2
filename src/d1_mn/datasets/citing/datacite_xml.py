"""A DataCite record as XML."""

from collections.abc import Callable
from typing import Any

from d1_mn.datasets.citing.datacite_record import KERNEL, Part
from d1_mn.protocol.xml.syntax import DECLARATION, attributes, element, escape

_ROOT = {
    "xmlns": KERNEL,
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:schemaLocation": f"{KERNEL} https://schema.datacite.org/meta/kernel-4.5/metadata.xsd",
}


def _leaf(tag: str, part: Part, text: str | None = None, only: tuple[str, ...] | None = None) -> str:
    """An element of the value under `text`, or else under `tag`. The other values are its attributes."""
    text = text or tag
    others = {key.replace("Uri", "URI"): part.get(key) for key in (part if only is None else only) if key != text}
    if text not in part and not any(others.values()):
        return ""
    return f"<{tag}{attributes(**others)}>{escape(part.get(text, ''))}</{tag}>"


def _tree(tag: str, value: Any) -> str:
    if not isinstance(value, dict):
        return element(tag, str(value))
    return f"<{tag}>{''.join(_tree(*child) for child in value.items())}</{tag}>"


def _creator(tag: str, creator: Part) -> str:
    children = [
        _leaf("creatorName", creator, "name", only=("nameType",)),
        *(element(name, creator.get(name)) for name in ("givenName", "familyName")),
        *(_leaf("nameIdentifier", one) for one in creator.get("nameIdentifiers", ())),
        *(_leaf("affiliation", one, "name") for one in creator.get("affiliation", ())),
    ]
    return f"<{tag}>{''.join(children)}</{tag}>"


def _funding(tag: str, award: Part) -> str:
    children = [
        element("funderName", award["funderName"]),
        _leaf("funderIdentifier", award, only=("funderIdentifierType",)),
        _leaf("awardNumber", award, only=("awardUri",)),
        element("awardTitle", award.get("awardTitle")),
    ]
    return f"<{tag}>{''.join(children)}</{tag}>"


_LISTS: dict[str, Callable[[str, Part], str]] = {
    "creators": _creator,
    "titles": _leaf,
    "subjects": _leaf,
    "dates": _leaf,
    "alternateIdentifiers": _leaf,
    "relatedIdentifiers": _leaf,
    "rightsList": _leaf,
    "descriptions": _leaf,
    "geoLocations": _tree,
    "fundingReferences": _funding,
}


def datacite_xml(record: Part) -> str:
    """Without a DOI, the identifier is the address of the page."""
    kind, name = ("DOI", "doi") if "doi" in record else ("URL", "url")
    lines = [
        _leaf("identifier", {"identifier": record[name], "identifierType": kind}),
        _leaf("resourceType", record["types"]),
        _leaf("publisher", record["publisher"], "name"),
        *(element(name, record[name]) for name in ("publicationYear", "language", "version") if name in record),
    ]
    for name, write in _LISTS.items():
        if parts := record.get(name):
            tag = "rights" if name == "rightsList" else name.removesuffix("s")
            lines += [f"<{name}>", *(f"  {write(tag, part)}" for part in parts), f"</{name}>"]
    return (
        f"{DECLARATION}<resource{attributes(**_ROOT)}>\n" + "".join(f"  {line}\n" for line in lines) + "</resource>\n"
    )
