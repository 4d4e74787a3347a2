"""Formatted text as a small tree, which holds no markup of the document's own."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

# HTML's names, but for "heading", whose level is the page's to choose.
Tag = Literal[
    "p", "heading", "pre", "blockquote", "ul", "ol", "li", "table", "tr", "th", "td",
    "em", "strong", "sub", "sup", "code", "del", "a", "br",
]  # fmt: skip
INLINE = frozenset(("em", "strong", "sub", "sup", "code", "del", "a", "br"))

_RAISED = dict(zip("0123456789+-−–=()n", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁻⁼⁽⁾ⁿ", strict=True))
_LOWERED = dict(zip("0123456789+-−–=()", "₀₁₂₃₄₅₆₇₈₉₊₋₋₋₌₍₎", strict=True))


@dataclass(frozen=True, slots=True)
class Markup:
    """An element. Its strings are plain text, to be escaped. Only "a" has a `link`, which `safe_address` has passed."""

    tag: Tag
    children: "tuple[str | Markup, ...]" = ()
    link: str | None = None
    # The first number of an "ol" that goes on from an earlier one.
    start: int | None = None


# Blocks: paragraphs, headings, lists, tables and so on.
RichText = tuple[Markup, ...]


def scripted(text: str, *, raised: bool) -> str:
    """A superscript or subscript in plain text: 10⁶ and CO₂, or else e^(kt) and T_max."""
    letters, bare = _RAISED if raised else _LOWERED, text.strip()
    if all(character in letters for character in bare):
        written = "".join(letters[character] for character in bare)
    elif raised and bare in ("st", "nd", "rd", "th", "®", "™", "°", "*"):
        written = bare
    else:
        is_one_term = len(bare) == 1 or (bare.isalnum() and not raised)
        written = ("^" if raised else "_") + (bare if is_one_term else f"({bare})")
    return text.replace(bare, written, 1)


def plain_text(text: RichText, *, links: bool = True) -> str:
    """The text with a blank line between paragraphs, items and rows, and each link's address after its words."""
    paragraphs = (" ".join(part.split()) for part in "".join(_pieces(text, links)).split("\n"))
    return "\n\n".join(filter(None, paragraphs))


def _pieces(nodes: tuple[str | Markup, ...], links: bool) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, str):
            yield node
        elif node.tag == "tr":
            yield "\n" + " | ".join("".join(_pieces((cell,), links)).replace("\n", " ") for cell in node.children)
        elif node.tag != "del":
            inside = "".join(_pieces(node.children, links))
            if node.tag in ("sub", "sup"):
                yield scripted(inside, raised=node.tag == "sup")
            elif node.link and links and not _shows(inside, node.link):
                yield f"{inside} ({node.link})"
            else:
                yield inside if node.tag in INLINE and node.tag != "br" else f"\n{inside}\n"


def _shows(words: str, link: str) -> bool:
    return link.partition(":")[2].strip("/") in words
