"""JSON-LD, read as plain JSON because a JSON-LD processor would fetch its context."""

import re
from collections.abc import Iterator
from typing import Any

from d1_mn.datasets.science.findings import UnreadableMetadata

Thing = dict[str, Any]

_VOCABULARY = re.compile(
    r"^(https?://schema\.org/|schema:|sdo:|so:|https?://www\.w3\.org/2006/time#|(?:gs|owl-?)?time:)", re.IGNORECASE
)
_LANGUAGE = re.compile(r"[a-z]{2}(-\w+)*")
# Following references reads values again, so the total read is capped at this many times the document's size.
_MAX_READINGS = 20


def without_prefixes(pairs: list[tuple[str, Any]]) -> Thing:
    """Build a JSON object without `@context` or well-known prefixes on its keys. An `object_pairs_hook`."""
    return {_VOCABULARY.sub("", key): value for key, value in pairs if key != "@context"}


def _walk(document: Any) -> Iterator[Any]:
    """Yield every value in a document, breadth first so that a dataset comes before the datasets that it cites."""
    queue = [document]
    for value in queue:
        yield value
        if isinstance(value, dict | list):
            queue.extend(value.values() if isinstance(value, dict) else value)


def all_text(document: Any) -> list[str]:
    things = (value for value in _walk(document) if isinstance(value, dict))
    values = (value for thing in things for key, value in thing.items() if key not in ("@type", "@id", "@list", "@set"))
    return [text for value in values for text in _listed(value) if isinstance(text, str)]


def _listed(value: Any) -> list[Any]:
    """The values in any nesting of arrays, `@list` and `@set`, in order."""
    values, waiting = [], [value]
    while waiting:
        value = waiting.pop()
        if isinstance(value, list):
            waiting += reversed(value)
        elif isinstance(value, dict) and ("@list" in value or "@set" in value):
            waiting.append(value.get("@list", value.get("@set")))
        else:
            values.append(value)
    return values


def _size(values: list[Any]) -> int:
    return sum(1 + len(value) if isinstance(value, str) else 1 for value in values)


class Graph:
    def __init__(self, document: Any) -> None:
        everything = list(_walk(document))
        self._allowance = _MAX_READINGS * _size(everything)
        self.things = [value for value in everything if isinstance(value, dict)]
        self._by_id: dict[str, Thing] = {}
        for thing in self.things:
            if isinstance(name := thing.get("@id"), str) and len(thing) > len(self._by_id.get(name, ())):
                self._by_id[name] = thing
        self._flat: dict[int, list[Any]] = {}

    def values(self, thing: Thing, *keys: str) -> list[Any]:
        values = [value for key in keys if key in thing for value in self._listed(thing[key])]
        self._allowance -= _size(values)
        if self._allowance < 0:
            raise UnreadableMetadata("the JSON refers to the same values too many times")
        return [self._resolved(value) for value in values if value is not None]

    def _listed(self, value: Any) -> list[Any]:
        if not isinstance(value, dict | list):
            return [value]
        if id(value) not in self._flat:
            self._flat[id(value)] = _listed(value)
        return self._flat[id(value)]

    def _resolved(self, value: Any) -> Any:
        is_reference = (
            isinstance(value, dict) and isinstance(value.get("@id"), str) and len(value) <= 1 + ("@type" in value)
        )
        return self._by_id.get(value["@id"], value) if is_reference else value

    def parts(self, thing: Thing, *keys: str) -> list[Thing]:
        """The things under `keys`, each once. A bare text or number stands for a thing of that name."""
        values = {
            id(value) if isinstance(value, dict) else -n: value for n, value in enumerate(self.values(thing, *keys))
        }
        return [
            value if isinstance(value, dict) else {"name": value}
            for value in values.values()
            if type(value) in (dict, str, int, float)
        ]

    def literals(self, thing: Thing, *keys: str) -> list[str]:
        values = [inner for value in self.values(thing, *keys) for inner in self._unwrapped(value)]
        return [str(value) for value in values if isinstance(value, str | int | float)]

    def _unwrapped(self, value: Any) -> list[Any]:
        if not isinstance(value, dict):
            return [value]
        first = next(iter(value), "")
        # An object whose keys are languages holds translations.
        return self.values(value, first if first != "id" and _LANGUAGE.fullmatch(first) else "@value")

    def text(self, thing: Thing, *keys: str) -> str:
        return next(filter(None, map(str.strip, self.literals(thing, *keys))), "")

    def name(self, thing: Thing, *keys: str) -> str:
        """What a thing is called, trying `keys` first. It may itself be a typed or translated text."""
        return self.text(thing, *keys, "name") or self.text({"name": thing}, "name")

    def address(self, thing: Thing, key: str) -> str:
        """The value under `key`, which is text or a thing with an `@id`."""
        return next((self.name(one, "@id", "value") for one in self.parts(thing, key)), "")

    def types(self, thing: Thing) -> set[str]:
        return {_VOCABULARY.sub("", kind.strip()).lower() for kind in self.literals(thing, "@type", "type")}
