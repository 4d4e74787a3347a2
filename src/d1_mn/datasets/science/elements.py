"""Helpers that read text out of XML.

Namespaces are dropped first, since each standard's versions and profiles differ mostly in those.
"""

from collections.abc import Iterator

from lxml import etree

from d1_mn.protocol.xml.syntax import Element

_BLOCKS = frozenset(("para", "section", "title", "listitem", "markdown", "literalLayout", "p", "br", "li", "div"))
_INLINE = frozenset(("emphasis", "subscript", "superscript", "i", "b", "em", "strong", "sub", "sup"))
_TRANSLATIONS = frozenset(("value", "PT_FreeText"))


def drop_namespaces(root: Element) -> None:
    for element in root.iter(etree.Element):
        element.tag = str(element.tag).rpartition("}")[2]


def _pieces(element: Element, translations: bool) -> Iterator[str]:
    yield element.text or ""
    for child in element.iterchildren(etree.Element):
        if translations or child.tag not in _TRANSLATIONS:
            gap = "\n\n" if child.tag in _BLOCKS else "" if child.tag in _INLINE else " "
            yield gap + "".join(_pieces(child, translations)) + gap
        yield child.tail or ""


def prose(element: Element) -> str:
    """All the text inside, with blank lines around paragraphs, and translations only if there is nothing else."""
    return "".join(_pieces(element, False)).strip() or "".join(_pieces(element, True)).strip()


def _outermost(elements: Iterator[Element]) -> Iterator[Element]:
    """Skip each element that is nested in the last one yielded, whose text already includes it."""
    last = None
    for element in elements:
        if last is None or last not in element.iterancestors(str(last.tag)):
            yield (last := element)


def texts(parent: Element, *paths: str) -> list[str]:
    """The text of every element at each of the paths in turn, leaving out blank ones."""
    return [text for path in paths for element in _outermost(parent.iterfind(path)) if (text := prose(element))]


def first_text(parent: Element, *paths: str) -> str:
    return next(iter(texts(parent, *paths)), "")


def sides(parent: Element, path: str, *names: str) -> list[list[str]]:
    """For each bounding box element at `path`, the text of its children called `names`."""
    return [[first_text(box, name) for name in names] for box in parent.iterfind(path)]


def all_text(root: Element) -> list[str]:
    """Every passage in the document, for the search field `text`. Strips access rules and inline data from `root`."""
    etree.strip_elements(root, "access", "inline", "Binary", with_tail=False)
    etree.strip_tags(root, *_INLINE)
    return [text for text in root.itertext() if not text.isspace()]
