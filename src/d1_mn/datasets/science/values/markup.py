"""Reads EML's DocBook, Markdown, HTML and plain text into RichText."""

import html
import inspect
import re
from collections.abc import Iterable, Iterator
from functools import cache
from html.entities import html5
from itertools import groupby
from typing import TYPE_CHECKING

from lxml import etree

from d1_mn.datasets.links import MAX_ADDRESS, safe_address
from d1_mn.datasets.rich_text import INLINE, Markup, RichText, Tag
from d1_mn.datasets.science.values.limits import MAX_RICH_TEXT, shortened
from d1_mn.protocol.xml.syntax import Element, clean_text

if TYPE_CHECKING:
    from markdown_it import MarkdownIt

Node = str | Markup

# Characters of Markdown and HTML in one document. They are slow to parse, so any more are kept as plain text.
MAX_PARSED = 500_000
_MAX_TAGS = 5000
_MAX_DEPTH = 16

_TAGS: dict[str, Tag] = {
    **dict.fromkeys(("emphasis", "em", "i", "cite"), "em"),
    **dict.fromkeys(("strong", "b"), "strong"),
    **dict.fromkeys(("subscript", "sub"), "sub"),
    **dict.fromkeys(("superscript", "sup"), "sup"),
    **dict.fromkeys(("code", "tt"), "code"),
    **dict.fromkeys(("del", "s", "strike"), "del"),
    **dict.fromkeys(("title", "h1", "h2", "h3", "h4", "h5", "h6"), "heading"),
    **dict.fromkeys(("itemizedlist", "ul"), "ul"),
    **dict.fromkeys(("orderedlist", "ol"), "ol"),
}
_UNMARKED = frozenset(("phrase", "citetitle", "CharacterString", "span", "font", "u", "big"))
_DROPPED = frozenset(("script", "style", "iframe", "object", "svg", "head"))
_HTML = {"p", "div", "br", "hr", "a", "li", "dl", "dt", "dd", "pre", "blockquote", "table", "tr", "th", "td", "caption"}
_HTML |= {"em", "i", "cite", "strong", "b", "sub", "sup", "code", "tt", "del", "s", "strike", "ul", "ol", "span"}
_HTML |= {"font", "u", *(f"h{level}" for level in range(1, 7))}
_KNOWN = _HTML | _DROPPED | _UNMARKED | {"img", "html", "body", "thead", "tbody", "tfoot", "section", "figure"}
# Rarer tags, and those of JATS, in which publishers write abstracts.
_ALIASES = {"italic": "i", "bold": "b", "para": "p", "sec": "div", "center": "div", "list": "ul", "list-item": "li"}
_ALIASES |= dict.fromkeys(("mark", "ins", "q", "sc", "var", "small", "abbr"), "span")

_IS_HTML = re.compile(
    rf"</(?:jats:)?(?:{'|'.join(sorted({*_HTML, *_ALIASES}))})>|<(?:p|br|li) ?/?>|<(?:p|br|div|a|img) \w+=[\"']",
    re.IGNORECASE,
)
_IS_MARKDOWN = re.compile(
    r"\]\(https?://[^\s()]+\)|^ *#{2,4} \w|^ *# [A-Z].*\n *\n|^ *\|? ?:?-{3,}:? ?\||"
    r"(?<![\w*])\*\*\w[^*\n]{0,200}\*\*(?![\w*])",
    re.MULTILINE,
)
# The start of an item in a list that is typed as plain lines.
_ITEM = re.compile(r"(?:\A|\n)(?=[ \t]*(?:[-*•]|\(?\d\d?[.)])[ \t]+\w)")
# Markdown takes the stars of 5*3*2 for emphasis.
_WITHIN_A_WORD = re.compile(r"(?<=\w)<em>([^<]*)</em>(?=\w)")
_TAG = re.compile(r"<(/?)([a-z][\w:-]{0,20})(\s[^<>]*|/)?>|<(?!!--)", re.IGNORECASE)
_TAG_START = re.compile("<[a-zA-Z/]")
_ATTRIBUTE = re.compile(r"""\s(href|src|alt|start)\s{0,9}=\s{0,9}(?:"([^"]*)"|'([^']*)'|([^\s"']+))""", re.IGNORECASE)
_ENTITY = re.compile(r"&(?:[a-zA-Z]\w{1,30}|#\d{1,7}|#[xX][\da-fA-F]{1,6});")
_ADDRESS = re.compile(r"\b((?:https?|ftp)://(?:[^\s<>\"()]|\([^\s<>\"()]*\))*(?<=[\w/=)]))")
_SPACE = re.compile(r"\s+")
_BREAK = "\n"


class MarkupReader:
    """Reads the texts of one document."""

    def __init__(self) -> None:
        self._may_parse = MAX_PARSED
        self._room = 0

    def read(self, source: Element | str | None) -> RichText:
        if source is None:
            return ()
        self._room = MAX_RICH_TEXT
        nodes = self._guessed(source, 0) if isinstance(source, str) else self._content(source, 0, is_html=False)
        return _blocks(nodes)

    def _content(self, element: Element, depth: int, *, is_html: bool) -> list[Node]:
        def words(text: str | None) -> list[Node]:
            if is_html or not text:
                return self._words(text)
            return self._guessed(_unbroken(text) if element.tag == "para" else text, depth)

        if depth > _MAX_DEPTH:
            return self._words(" ".join(element.itertext()))
        nodes = words(element.text)
        for child in element:
            if self._room <= 0:
                break
            nodes += self._element(child, depth + 1, is_html) + words(child.tail)
        return nodes

    def _element(self, element: Element, depth: int, is_html: bool) -> list[Node]:
        def inside(part: Element = element) -> list[Node]:
            return self._content(part, depth, is_html=is_html)

        name, tag = element.tag, _TAGS.get(str(element.tag))
        self._room -= 1
        if name in _DROPPED or not isinstance(name, str):
            return []
        if name == "br":
            return [Markup("br")]
        if name == "markdown":
            return list(_blocks(self._markdown("".join(element.itertext()), depth)))
        if name == "literalLayout" and _IS_HTML.search(element.text or ""):
            return [_BREAK, *_blocks(inside()), _BREAK]
        if name in ("pre", "literalLayout"):
            text = self._spent(inspect.cleandoc(clean_text("".join(element.itertext())[:MAX_RICH_TEXT])))
            return [Markup("pre", (text,))] if text.strip() else []
        if name in ("a", "ulink", "Anchor"):
            return self._link(
                element.get("href") or element.get("url") or element.get("{http://www.w3.org/1999/xlink}href"),
                _inlines(inside()),
            )
        if name == "table":
            captions = [block for caption in element.iterchildren("caption") for block in _blocks(inside(caption))]
            rows = (
                tuple(Markup("th" if cell.tag == "th" else "td", _trimmed(_inlines(inside(cell)))) for cell in row)
                for row in element.xpath("tr | tbody/tr")
                if self._room > 0
            )
            return [*captions, *_filled("table", (Markup("tr", cells) for cells in rows if cells))]
        if tag in ("ul", "ol"):
            parts = (_blocks(self._element(child, depth + 1, is_html) + self._words(child.tail)) for child in element)
            items = [_blocks(self._words(element.text)), *parts]
            start = int(first) if re.fullmatch("[0-9]{1,9}", first := element.get("start", "")) else None
            kept = tuple(Markup("li", item) for item in items if item)
            return [Markup(tag, kept, start=start)] if kept else []
        if name == "blockquote":
            return _filled("blockquote", _blocks(inside()))
        if tag == "heading":
            return _filled(tag, _trimmed(_inlines(inside())))
        if tag:
            return _filled(tag, _inlines(inside()))
        return inside() if name in _UNMARKED else [_BREAK, *_blocks(inside()), _BREAK]

    def _link(self, address: str | None, words: tuple[Node, ...]) -> list[Node]:
        if not (link := safe_address(address)):
            return list(words)
        self._room -= len(link)
        label = tuple(_unlinked(words))
        return [Markup("a", label if _trimmed(label) else (link,), link)]

    def _spent(self, text: str) -> str:
        kept = shortened(text, self._room) if self._room > 0 else ""
        self._room -= len(text)
        return kept

    def _words(self, text: str | None) -> list[Node]:
        """Collapse white space, leaving _BREAK for a blank line, and make links of addresses."""
        if not text or self._room <= 0:
            return []
        text = _SPACE.sub(lambda space: _BREAK if space[0].count("\n") > 1 else " ", text[: 20 * MAX_RICH_TEXT])
        parts = _ADDRESS.split(self._spent(clean_text(text)))
        return [
            Markup("a", (part,), link) if number % 2 and (link := safe_address(part)) else part
            for number, part in enumerate(parts)
            if part
        ]

    def _guessed(self, text: str, depth: int) -> list[Node]:
        """Read a text that should be plain, but into which people paste HTML and Markdown."""
        if "&" in text and not _TAG_START.search(text):
            text = _ENTITY.sub(_unescaped, text)
        if self._may_parse > 0 and self._room > 0:
            is_html = _IS_HTML.search(text)
            # Markdown may hold HTML too.
            if _IS_MARKDOWN.search(text, 0, MAX_RICH_TEXT) and not (is_html and text.lstrip().startswith("<")):
                return self._markdown(text, depth)
            if is_html:
                return self._html(text[:MAX_RICH_TEXT], depth)
        listed, items = _ITEM.subn("\n\n", text)
        return self._words(listed if items > 1 else text)

    def _markdown(self, text: str, depth: int) -> list[Node]:
        if self._may_parse <= 0:
            return self._words(text)
        text = inspect.cleandoc(clean_text(shortened(text, MAX_RICH_TEXT)))
        self._may_parse -= len(text)
        # Each use of a link's definition repeats it.
        rendered = _markdown_parser(text.count("[") * len(text) < 10**7).render(text)
        return self._html(_WITHIN_A_WORD.sub(r"*\1*", rendered), depth)

    def _html(self, text: str, depth: int) -> list[Node]:
        import nh3

        *parts, rest = text.split("<", _MAX_TAGS)
        text = "<".join([*parts, rest]) if len(parts) < _MAX_TAGS else "<".join(parts) + "…"
        cleaned = nh3.clean(
            _TAG.sub(_plain_tag, clean_text(text)),
            tags=_HTML | {"tbody"},
            clean_content_tags=set(_DROPPED),
            attributes={"a": {"href"}, "ol": {"start"}},
            url_schemes={"http", "https", "ftp", "mailto", "doi"},
            link_rel=None,
        )
        self._may_parse -= 100 + max(len(text), len(cleaned))
        page = etree.fromstring(f"<body>{cleaned}</body>".encode(), etree.HTMLParser(encoding="utf-8"))
        return self._content(page[0], depth, is_html=True)


@cache
def _markdown_parser(with_references: bool) -> "MarkdownIt":
    from markdown_it import MarkdownIt

    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    return parser if with_references else parser.disable("reference")


def _unescaped(entity: re.Match[str]) -> str:
    # By itself, `unescape` would read the start of "&notes;" as "¬".
    return html.unescape(entity[0]) if entity[0][1] == "#" else html5.get(entity[0][1:], entity[0])


def _plain_tag(found: re.Match[str]) -> str:
    """Rewrite a tag with only its address or first number. What is no tag of HTML, such as <NA>, becomes text."""
    closing, written = found[1], (found[2] or "").lower()
    name = "h3" if written == "jats:title" else written.removeprefix("jats:")
    if (name := _ALIASES.get(name, name)) not in _KNOWN:
        return "" if written.startswith(("o:", "jats:")) else "&lt;" + found[0][1:]
    given = {key.lower(): "".join(values) for key, *values in _ATTRIBUTE.findall(found[3] or "")}
    address = given.get("src" if name == "img" else "href", "")[: MAX_ADDRESS + 1].replace('"', "%22")
    if name == "img":
        # Pages load nothing from other sites.
        return f'<a href="{address}">{given.get("alt", "")}</a>'
    if name == "ol" and given.get("start", "").isdecimal():
        return f'<ol start="{given["start"]}">'
    return f'<a href="{address}">' if name == "a" and not closing else f"<{closing}{name}>"


def _unbroken(text: str) -> str:
    """Close a blank line in the middle of a sentence, such as a comment leaves."""
    return re.sub(r"(?<=[^\s.:!?])[ \t]*\n[ \t]*\n\s*(?=[a-z])", " ", text)


def _filled(tag: Tag, children: Iterable[Node]) -> list[Node]:
    kept = tuple(children)
    return [Markup(tag, kept)] if kept else []


def _unlinked(nodes: Iterable[Node]) -> Iterator[Node]:
    for node in nodes:
        if isinstance(node, str):
            yield node
        elif node.link:
            yield from node.children
        else:
            yield Markup(node.tag, tuple(_unlinked(node.children)))


def _inlines(nodes: Iterable[Node]) -> tuple[Node, ...]:
    """Flatten any blocks, for a place where there can be none."""
    flat: list[Node] = []
    for node in nodes:
        if isinstance(node, str):
            flat.append(node.replace(_BREAK, " "))
        elif node.tag in INLINE:
            flat.append(node)
        else:
            flat += [" ", *_inlines(node.children)] if flat else _inlines(node.children)
    return tuple(flat)


def _trimmed(nodes: Iterable[Node]) -> tuple[Node, ...]:
    """Join neighbouring strings, and strip the white space and line breaks from both ends."""
    joined: list[Node] = []
    for is_text, run in groupby(nodes, key=lambda node: isinstance(node, str)):
        alike = list(run)
        joined += [_SPACE.sub(" ", "".join(map(str, alike)))] if is_text else alike
    filled = [number for number, node in enumerate(joined) if node not in ("", " ", Markup("br"))]
    joined = joined[filled[0] : filled[-1] + 1] if filled else []
    for end, strip in ((0, str.lstrip), (-1, str.rstrip)):
        if joined and isinstance(text := joined[end], str):
            joined[end] = strip(text)
    return tuple(joined)


def _blocks(nodes: Iterable[Node]) -> RichText:
    """Make paragraphs of what lies between blocks and blank lines."""
    blocks: list[Markup] = []
    run: list[Node] = []

    def close() -> None:
        if words := _trimmed(run):
            blocks.append(Markup("p", words))
        run.clear()

    for node in nodes:
        if isinstance(node, str):
            first, *others = node.split(_BREAK)
            run.append(first)
            for other in others:
                close()
                run.append(other)
        elif node.tag in INLINE:
            run.append(node)
        else:
            close()
            blocks.append(node)
    close()
    return tuple(blocks)
