"""Helpers that read text out of XML.

Namespaces are dropped first, since each standard's versions and profiles differ mostly in those.
"""

from collections.abc import Iterable, Iterator

from lxml import etree

from d1_mn.datasets.details import Box
from d1_mn.datasets.rich_text import scripted
from d1_mn.datasets.science.values.coordinates import read_box
from d1_mn.protocol.xml.syntax import Element

_RAISED, _LOWERED = ("superscript", "sup"), ("subscript", "sub")
_INLINE = frozenset(("emphasis", "phrase", "i", "b", "em", "strong", *_RAISED, *_LOWERED))


def drop_namespaces(root: Element) -> None:
    for element in root.xpath("descendant-or-self::*[namespace-uri()]"):
        element.tag = element.tag.rpartition("}")[2]


def _pieces(element: Element) -> Iterator[str]:
    yield element.text or ""
    for child in element.iterchildren(etree.Element):
        inside = "".join(_pieces(child))
        if child.tag in _RAISED or child.tag in _LOWERED:
            inside = scripted(inside, raised=child.tag in _RAISED)
        yield inside if child.tag in _INLINE else f" {inside} "
        yield child.tail or ""


def prose(element: Element) -> str:
    """All the text inside."""
    return ("".join(_pieces(element)) if len(element) else element.text or "").strip()


def outermost(elements: Iterable[Element]) -> Iterator[Element]:
    """Skip each element that is nested in the last one yielded, whose text already includes it."""
    last = None
    for element in elements:
        if last is None or not len(last) or last not in element.iterancestors(str(last.tag)):
            yield (last := element)


def each(parent: Element, *paths: str) -> Iterator[Element]:
    """The elements at each of the paths in turn."""
    for path in paths:
        yield from parent.iterchildren(path) if path.isalpha() else outermost(parent.iterfind(path))


def texts(parent: Element, *paths: str) -> list[str]:
    """The text of every element at each of the paths in turn, leaving out blank ones."""
    return [text for element in each(parent, *paths) if (text := prose(element))]


def first_text(parent: Element, *paths: str) -> str:
    return next(filter(None, map(prose, each(parent, *paths))), "")


def box_of(element: Element, *sides: str) -> Box | None:
    """The box whose west, south, east and north are the children called `sides`."""
    return read_box([first_text(element, side) for side in sides])


def all_text(root: Element) -> list[str]:
    """Every passage in the document, for the search field `text`. Strips access rules and inline data from `root`."""
    etree.strip_elements(root, "access", "inline", "Binary", with_tail=False)
    for element in root.iter(*_RAISED):
        element.text = scripted(element.text or "", raised=True)
    etree.strip_tags(root, *_INLINE)
    return [text for text in root.itertext() if not text.isspace()]
