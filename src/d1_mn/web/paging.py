"""Numbered pages of a list."""

from collections.abc import Callable
from dataclasses import dataclass

from starlette.requests import Request

from d1_mn.protocol.errors import InvalidRequest, NotFound, excerpt

_MAX_DIGITS = 7


def page_number(request: Request, name: str = "page") -> int:
    text = request.query_params.get(name) or "1"
    if not (text.isascii() and text.isdecimal() and len(text) <= _MAX_DIGITS and int(text) > 0):
        raise InvalidRequest(f"{name} must be a whole number from 1 to {'9' * _MAX_DIGITS}, not {excerpt(text)}")
    return int(text)


@dataclass(frozen=True, slots=True, kw_only=True)
class Pager:
    """One page's place in a list, for drawing the page links. Raises NotFound for a page beyond the last."""

    number: int
    size: int
    total: int
    link: Callable[[int], str]

    def __post_init__(self) -> None:
        if self.number > self.last:
            raise NotFound(f"there is no page {self.number}; the list ends on page {self.last}")

    @property
    def last(self) -> int:
        return max(-(-self.total // self.size), 1)

    @property
    def span(self) -> str:
        return f"{(self.number - 1) * self.size + 1:,}–{min(self.number * self.size, self.total):,}"

    @property
    def offered(self) -> list[int]:
        near = range(max(self.number - 1, 1), min(self.number + 1, self.last) + 1)
        return sorted({1, *near, self.last})
