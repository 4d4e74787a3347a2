"""EML's `references`, by which one element stands for another."""

from d1_mn.datasets.science.elements import each, first_text
from d1_mn.protocol.xml.syntax import Element

_MAX_HOPS = 5


class References:
    def __init__(self, root: Element) -> None:
        self._by_id: dict[str, Element] = {}
        for element in root.iterfind(".//*[@id]"):
            self._by_id.setdefault(element.attrib["id"].strip(), element)
        holders = {holder for reference in root.iter("references") if (holder := reference.getparent()) is not None}
        self._targets = {holder: self.named(first_text(holder, "references")) for holder in holders}

    def named(self, name: str) -> Element | None:
        return self._by_id.get(name.strip())

    def target(self, element: Element) -> Element:
        for _ in range(_MAX_HOPS):
            if (target := self._targets.get(element)) is None:
                break
            element = target
        return element

    def resolved(self, path: str, *parents: Element) -> list[Element]:
        """The elements at `path` under `parents`, with each reference replaced by its target.

        Each is returned once, or references to references would multiply a small document many times over.
        """
        return list(dict.fromkeys(self.target(element) for parent in parents for element in each(parent, path)))
