"""The limits on what is kept of a document."""

from dataclasses import fields, replace
from functools import cache
from typing import Any

from d1_mn.datasets.details import Code, Details
from d1_mn.datasets.rich_text import Markup
from d1_mn.protocol.xml.syntax import clean_text

# In characters.
MAX_VALUE = 400
MAX_TITLE = 2000
MAX_DETAIL = 10_000
MAX_ABSTRACT = 30_000
MAX_RICH_TEXT = 100_000
MAX_DETAILS = 8_000_000
# Authors, and keywords.
MAX_VALUES = 1000
# Of any list in the details.
MAX_ITEMS = 20_000

# What a value costs besides its characters.
_OVERHEAD = 16
# These are cut while this much is left, so that each entity still has its name and each column its definition.
_RESERVES = {"codes": MAX_DETAILS // 3, "columns": MAX_DETAILS // 10}


def shortened(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def line(text: str | None, limit: int = MAX_VALUE) -> str:
    # Indentation can far outweigh the words.
    text = " ".join((text or "")[: 20 * limit].split())
    return shortened(text if text.isprintable() else clean_text(text), limit)


def bounded(details: Details) -> Details:
    """Make each string one clean line, and cut the whole to MAX_DETAILS.

    Through references, a small document can name the same long list many times. The readers share such a list, and
    this stops copying it at the limit.
    """
    allowance = _Allowance()
    kept: Details = allowance.copy(details)
    return replace(kept, is_cut=allowance.has_cut)


@cache
def _names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind))


def _weight(node: str | Markup) -> int:
    return _OVERHEAD + (len(node) if isinstance(node, str) else len(node.link or "") + sum(map(_weight, node.children)))


class _Allowance:
    def __init__(self) -> None:
        self._left = MAX_DETAILS
        self.has_cut = False

    def copy(self, value: Any, name: str = "") -> Any:
        kind: Any = type(value)
        if kind is str:
            self._left -= _OVERHEAD + min(len(value), 20 * MAX_DETAIL)
            return line(value, MAX_DETAIL)
        if kind is Code:
            # By far the commonest.
            self._left -= 3 * _OVERHEAD + min(len(value.value) + len(value.meaning or ""), 20 * MAX_DETAIL)
            return Code(line(value.value, MAX_DETAIL), value.meaning and line(value.meaning, MAX_DETAIL))
        if kind is tuple:
            return value and self._items(value, _RESERVES.get(name, 0))
        if value is None or kind in (int, float, bool):
            return value
        self._left -= _OVERHEAD
        if kind is Markup:
            self._left -= _weight(value)
            return value
        if isinstance(value, tuple):
            return kind(*map(self.copy, value))
        return kind(**{name: self.copy(getattr(value, name), name) for name in _names(kind)})

    def _items(self, items: tuple[Any, ...], reserve: int) -> tuple[Any, ...]:
        kept: list[Any] = []
        for item in items:
            if self._left <= reserve or len(kept) == MAX_ITEMS:
                self.has_cut = True
                break
            kept.append(self.copy(item))
        return tuple(kept)
