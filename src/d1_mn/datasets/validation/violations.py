"""A violated rule in an XML document, and where it is."""

from typing import NamedTuple

from d1_mn.protocol.xml.syntax import Element

_MAX_RULE = 600
# libxml2 counts the lines of elements up to here, and beyond it goes by neighbouring text.
_LAST_EXACT_LINE = 65535


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def _step(element: Element) -> str:
    before = sum(1 for _ in element.itersiblings(str(element.tag), preceding=True))
    alone = not before and next(element.itersiblings(str(element.tag)), None) is None
    return local_name(element) + ("" if alone else f"[{before + 1}]")


def line_of(element: Element) -> str:
    line = element.sourceline or 0
    if line < _LAST_EXACT_LINE:
        return f"line {line}"
    lines = (nearby.sourceline or 0 for nearby in (element, *element.iterancestors()))
    return f"about line {next((line for line in lines if line > _LAST_EXACT_LINE), line)}"


class Violation(NamedTuple):
    element: Element
    rule: str

    def __str__(self) -> str:
        path = "/".join(map(_step, reversed([self.element, *self.element.iterancestors()])))
        half = _MAX_RULE // 2
        rule = self.rule if len(self.rule) <= _MAX_RULE else f"{self.rule[:half]}…{self.rule[-half:]}"
        return f"{line_of(self.element)}, /{path}: {rule}"


class NoTree:
    """A parser target that builds nothing, for checking a document without the memory that a tree takes."""

    def close(self) -> None:
        pass
