"""Rich text as HTML. Every tag is one of ours, and every string is escaped."""

from collections.abc import Iterable, Iterator
from html import escape

from d1_mn.datasets.rich_text import Markup, RichText, plain_text, scripted


class Html(str):
    """Text that a template inserts as it is."""

    def __html__(self) -> str:
        return self


def as_html(text: RichText, heading: int = 3) -> Html:
    """`heading` is the level of the text's own headings."""
    return Html("".join(_pieces(text, f"h{heading}")))


def as_line(text: RichText) -> Html | None:
    """The inside of a text of one paragraph, as for a title, or None for any other text."""
    return Html("".join(_pieces(text[0].children, ""))) if len(text) == 1 and text[0].tag == "p" else None


def _pieces(nodes: Iterable[str | Markup], heading: str) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, str):
            yield escape(node)
        elif node.tag == "br":
            yield "<br>\n"
        elif node.tag in ("sub", "sup"):
            yield _script(node)
        else:
            tag, inside = heading if node.tag == "heading" else node.tag, "".join(_pieces(node.children, heading))
            if tag == "a":
                yield f'<a rel="nofollow ugc" href="{escape(node.link)}">{inside}</a>' if node.link else inside
            elif tag == "table":
                yield f'<div class="sheet" tabindex="0"><table>{inside}</table></div>\n'
            elif tag in ("em", "strong", "code", "del"):
                yield f"<{tag}>{inside}</{tag}>"
            else:
                start = "" if node.start is None else f' start="{node.start:d}"'
                yield f'<{tag}{start} dir="auto">{inside}</{tag}>\n'


def _script(node: Markup) -> str:
    """A superscript or subscript that keeps its meaning when copied or read aloud, as 10<sup>6</sup> would not."""
    text = "".join(child if isinstance(child, str) else plain_text((child,), links=False) for child in node.children)
    written, bare = scripted(text, raised=node.tag == "sup"), text.strip()
    if not bare or not written.lstrip().startswith(("^", "_")):
        return escape(written)
    before, _, after = written.rpartition(bare)
    unseen = '<span class="unseen">{}</span>'.format
    lead, trail = before[: len(before) - len(before.lstrip())], after[len(after.rstrip()) :]
    return f"{lead}<{node.tag}>{unseen(before.strip())}{escape(bare)}{unseen(after.strip())}</{node.tag}>{trail}"
