"""Leaves each text of a document in one language, so that translations do not run together."""

from collections import defaultdict

from lxml import etree

from d1_mn.datasets.science.elements import prose
from d1_mn.protocol.xml.syntax import Element

_LANGUAGE = "{http://www.w3.org/XML/1998/namespace}lang"


def settle_eml(root: Element) -> list[str]:
    """Take out EML's `value` elements, but for one language's where there is no other text. Returns their words."""
    by_parent = defaultdict[Element, list[Element]](list)
    for value in root.iter("value"):
        if (parent := value.getparent()) is not None and parent.tag != "parameter":
            by_parent[parent].append(value)
    removed = []
    for parent, values in by_parent.items():
        has_own = any((text or "").strip() for text in (parent.text, *(child.tail for child in parent)))
        kept = set() if has_own or parent[0].tag != "value" else set(_in_one_language(parent, values))
        for value in values:
            if value in kept:
                value.tag = "phrase"
            else:
                removed.append(_emptied(value))
                value.tag = "translation"
    etree.strip_tags(root, "translation")
    return removed


def _in_one_language(parent: Element, values: list[Element]) -> list[Element]:
    """Those in the language of the text around them, or else of the first."""
    filled = [value for value in values if len(value) or (value.text or "").strip()]
    around = next(filter(None, map(_language, (parent, *parent.iterancestors()))), "")
    language = around if around in map(_language, filled) else next(map(_language, filled), "")
    alike = [value for value in filled if _language(value) == language]
    # Side by side they are alternatives, such as en-GB and en-US. Around markup they are parts of one sentence.
    return alike if len(values) < len(parent) else alike[:1]


def _language(element: Element) -> str:
    return element.get(_LANGUAGE, "").lower().partition("-")[0]


def _emptied(value: Element) -> str:
    words = prose(value)
    value.clear(keep_tail=True)
    # The line that it stood on would be left blank, and so end the paragraph.
    if value.tail and value.tail[0].isspace():
        value.tail = " " + value.tail.lstrip()
        if (before := value.getprevious()) is not None:
            before.tail = (before.tail or "").rstrip()
        elif (parent := value.getparent()) is not None:
            parent.text = (parent.text or "").rstrip()
    return words


def settle_iso(root: Element) -> list[str]:
    """Replace each PT_FreeText with its first text if there is no other, or else take it out. Returns their words."""
    removed = []
    for free in list(root.iter("PT_FreeText")):
        words = [text for each in free.iter("LocalisedCharacterString") if (text := (each.text or "").strip())]
        removed += words
        own = free.getprevious()
        free.clear()
        if own is None or not (own.text or "").strip():
            free.tag, free.text = "CharacterString", next(iter(words), "")
            if own is not None and (parent := own.getparent()) is not None:
                parent.remove(own)
        elif (parent := free.getparent()) is not None:
            parent.remove(free)
    return removed
