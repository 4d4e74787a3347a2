"""A schema.org Dataset in JSON-LD. It is read as JSON, because a JSON-LD processor would fetch its context."""

import re
from collections.abc import Iterator
from typing import Any

from d1_mn.datasets.science.values import Findings, UnreadableMetadata

Thing = dict[str, Any]

_VOCABULARY = re.compile(r"^(https?://schema\.org/|schema:|sdo:|so:)", re.IGNORECASE)
# Following references reads values again, so the total read is capped at this many times the document's size.
_MAX_READINGS = 20


def without_prefixes(pairs: list[tuple[str, Any]]) -> Thing:
    """Build a JSON object without `@context` or schema.org prefixes on its keys. An `object_pairs_hook`."""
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
    values = (value for thing in things for key, value in thing.items() if key not in ("@type", "@id"))
    return [text for value in values for text in _listed(value) if isinstance(text, str)]


def _listed(value: Any) -> list[Any]:
    if isinstance(value, dict):
        value = value.get("@list", value.get("@set", value))
    return value if isinstance(value, list) else [value]


def _size(values: list[Any]) -> int:
    return sum(1 + len(value) if isinstance(value, str) else 1 for value in values)


class _Graph:
    def __init__(self, document: Any) -> None:
        everything = list(_walk(document))
        self._allowance = _MAX_READINGS * _size(everything)
        self.things = [value for value in everything if isinstance(value, dict)]
        self._by_id = {
            thing["@id"]: thing for thing in self.things if isinstance(thing.get("@id"), str) and len(thing) > 1
        }

    def values(self, thing: Thing, *keys: str) -> list[Any]:
        values = [value for key in keys for value in _listed(thing.get(key))]
        self._spend(values)
        return [self._resolved(value) for value in values if value is not None]

    def _spend(self, values: list[Any]) -> None:
        self._allowance -= _size(values)
        if self._allowance < 0:
            raise UnreadableMetadata("the JSON refers to the same values too many times")

    def _resolved(self, value: Any) -> Any:
        is_reference = isinstance(value, dict) and len(value) == 1 and isinstance(value.get("@id"), str)
        return self._by_id.get(value["@id"], value) if is_reference else value

    def literals(self, thing: Thing, *keys: str) -> list[str]:
        values = [value.get("@value") if isinstance(value, dict) else value for value in self.values(thing, *keys)]
        self._spend(values)
        return [str(value) for value in values if isinstance(value, str | int | float)]

    def names(self, thing: Thing, key: str, *name_keys: str) -> list[str]:
        """The name of each value under `key`, trying `name_keys` before the usual keys.

        A value is text, or a thing with a name, or a Role that holds one under the same key.
        """
        names = []
        for outer in self.values(thing, key):
            for value in (isinstance(outer, dict) and self.values(outer, key)) or [outer]:
                if isinstance(value, dict):
                    person = " ".join(self.literals(value, "givenName", "familyName"))
                    names.append([*self.literals(value, *name_keys, "name", "@value"), person][0])
                elif isinstance(value, str):
                    names.append(value)
        return names


def read(document: Any) -> Findings | None:
    graph = _Graph(document)
    for thing in graph.things:
        if any(
            _VOCABULARY.sub("", kind.strip()).lower() == "dataset" for kind in graph.literals(thing, "@type", "type")
        ):
            return _read_dataset(graph, thing)
    return None


def _read_dataset(graph: _Graph, dataset: Thing) -> Findings:
    keywords = dataset.get("keywords")
    found = Findings(
        titles=graph.literals(dataset, "name", "headline"),
        abstracts=graph.literals(dataset, "description", "abstract"),
        authors=graph.names(dataset, "creator") or graph.names(dataset, "author"),
        keywords=keywords.split(",") if isinstance(keywords, str) else graph.names(dataset, "keywords"),
        published=graph.literals(dataset, "datePublished", "dateCreated"),
        publishers=graph.names(dataset, "publisher") or graph.names(dataset, "provider"),
        licenses=graph.names(dataset, "license", "url", "@id"),
        places=graph.names(dataset, "spatialCoverage", "name", "description"),
    )
    found.add_periods(graph.literals(dataset, "temporalCoverage"))
    for place in graph.values(dataset, "spatialCoverage"):
        for shape in [place, *graph.values(place, "geo")] if isinstance(place, dict) else ():
            if isinstance(shape, dict):
                found.boxes.append(graph.literals(shape, "longitude", "latitude") * 2)
                for corners in graph.literals(shape, "box", "polygon", "line"):
                    found.add_corners(corners)
    return found
