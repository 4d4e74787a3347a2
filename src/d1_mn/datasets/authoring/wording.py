"""Reading and changing the words of an EML element, so that its markup and translations stay."""

import re
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from difflib import SequenceMatcher
from inspect import cleandoc

from lxml import etree

from d1_mn.datasets.authoring.form import one_line
from d1_mn.protocol.xml.syntax import Element, clean_text

# An element's text, or its tail.
_Slot = tuple[Element, str]
_TOKEN = re.compile(r"\w+ ?|.")
_BLANK_LINE = re.compile(r"\n\s*\n")


def _slots(element: Element) -> Iterator[_Slot]:
    yield element, "text"
    for child in element:
        if isinstance(child.tag, str) and child.tag != "value":
            yield from _slots(child)
        yield child, "tail"


def _characters(element: Element) -> list[tuple[str, _Slot]]:
    """The element's words, character by character with white space collapsed, and where each stands."""
    found: list[tuple[str, _Slot]] = []
    for slot in _slots(element):
        # The items of a list are parted even where nothing stands between them.
        for character in (" " if slot[0].tag == "para" else "") + (getattr(*slot) or ""):
            if not character.isspace():
                found.append((character, slot))
            elif found and found[-1][0] != " ":
                found.append((" ", slot))
    return found[:-1] if found and found[-1][0] == " " else found


def _spoken(element: Element) -> Element:
    """The element, or its first translation if it has only those."""
    translation = element.find("value")
    return element if translation is None or _characters(element) else translation


def words(element: Element | None) -> str:
    if element is None:
        return ""
    if not len(element):
        return one_line(element.text or "")
    return "".join(character for character, _ in _characters(_spoken(element)))


def set_words(element: Element, text: str) -> None:
    """Change only the words that differ, each where it stands."""
    text, element = one_line(text), _spoken(element)
    if words(element) == text:
        return
    if not len(element):
        element.text = text
        return
    characters = _characters(element)
    old, new = _TOKEN.findall("".join(character for character, _ in characters)), _TOKEN.findall(text)
    texts, at = defaultdict[_Slot, str](str), 0
    for change, first, end, new_first, new_end in SequenceMatcher(None, old, new).get_opcodes():
        here = characters[at : (at := at + sum(map(len, old[first:end])))]
        if change == "equal":
            for character, slot in here:
                texts[slot] += character
        elif new_first < new_end:
            if here or 0 < at < len(characters):
                slot = (here[0] if here else characters[at - 1])[1]
            else:
                slot = (element[-1], "tail") if at else (element, "text")
            texts[slot] += "".join(new[new_first:new_end])
    worded = [inner for inner in element.iterdescendants(etree.Element) if inner.tag != "value" and words(inner)]
    for slot in list(_slots(element)):
        setattr(*slot, texts.get(slot))
    for inner in reversed(worded):
        if not words(inner):
            detach(inner)


def detach(element: Element) -> None:
    """Take an element out, but not the words after it."""
    parent, before = element.getparent(), element.getprevious()
    if parent is None:
        return
    slot = (parent, "text") if before is None else (before, "tail")
    earlier, later = getattr(*slot) or "", element.tail or ""
    setattr(*slot, later if earlier.isspace() and later.isspace() else earlier + later)
    parent.remove(element)


def paragraphs_in(text: str) -> list[str]:
    return [part for part in _BLANK_LINE.split(text.replace("\r\n", "\n")) if part.strip()]


def _blocks(text: Element) -> list[tuple[Element, list[str]]]:
    """The paragraphs, headings and Markdown in an element of EML's TextType, each with the paragraphs that it shows."""
    found = []
    for child in text.iterchildren("para", "title", "section", "markdown"):
        if child.tag == "section":
            found += _blocks(child)
        elif child.tag == "markdown":
            found.append((child, paragraphs_in(cleandoc("".join(child.itertext())))))
        elif shown := words(child):
            found.append((child, [shown]))
    return found


def _with_loose_words_wrapped(text: Element) -> Element:
    for holder, name in [(text, "text"), *((child, "tail") for child in text)]:
        for part in reversed(paragraphs_in(getattr(holder, name) or "")):
            setattr(holder, name, None)
            text.insert(0 if holder is text else text.index(holder) + 1, _paragraph(part))
    return text


def _paragraph(text: str) -> Element:
    paragraph = etree.Element("para")
    # Line breaks stay, as they may be all that marks a list.
    paragraph.text = clean_text(text.strip())
    return paragraph


def prose(text: Element | None) -> str:
    """The paragraphs of an element of EML's TextType, parted by blank lines."""
    blocks = [] if text is None else _blocks(_with_loose_words_wrapped(deepcopy(text)))
    return "\n\n".join(paragraph for _, paragraphs in blocks for paragraph in paragraphs).strip()


def set_prose(text: Element, typed: str) -> None:
    """Change only the paragraphs that differ, each in the section where it stands."""
    blocks, new = _blocks(_with_loose_words_wrapped(text)), paragraphs_in(typed)
    if not any(paragraphs for _, paragraphs in blocks):
        text[:] = map(_paragraph, new)
        return
    owners = [block for block, paragraphs in blocks for _ in paragraphs]
    old = [one_line(paragraph) for _, paragraphs in blocks for paragraph in paragraphs]
    given = defaultdict[Element, list[str]](list)
    for _, first, end, new_first, new_end in SequenceMatcher(None, old, list(map(one_line, new))).get_opcodes():
        for number, paragraph in enumerate(new[new_first:new_end]):
            given[owners[max(min(first + number, end - 1), 0)]].append(paragraph)
    for block, paragraphs in blocks:
        if given[block] != paragraphs:
            _rewrite(block, given[block])
    for section in reversed(list(text.iter("section"))):
        if section.find("para") is None and section.find("section") is None:
            for heading in section.iterchildren("title"):
                heading.tag = "para"
            if section.find("para") is None:
                detach(section)


def _rewrite(block: Element, paragraphs: list[str]) -> None:
    if not paragraphs:
        detach(block)
    elif block.tag == "markdown":
        block[:], block.text = [], clean_text("\n\n".join(paragraphs))
    else:
        shown = words(block).split()
        own = max(paragraphs, key=lambda paragraph: len(set(shown) & set(paragraph.split())))
        at = paragraphs.index(own) if block.tag == "para" else 0
        for paragraph in paragraphs[:at]:
            block.addprevious(_paragraph(paragraph))
        for paragraph in reversed(paragraphs[at + 1 :]):
            block.addnext(_paragraph(paragraph))
        set_words(block, paragraphs[at])
