"""EML's rules that its schema does not check, mostly on ids and references. Each is checked in linear time."""

from collections.abc import Iterator

from d1_mn.datasets.validation.violations import Violation, line_of
from d1_mn.protocol.errors import excerpt
from d1_mn.protocol.xml.syntax import Element, text_of


def eml_faults(root: Element) -> Iterator[Violation]:
    by_id: dict[str, Element] = {}
    for element in root.iterfind(".//*[@id]"):
        name = element.attrib["id"].strip()
        if (first := by_id.setdefault(name, element)) is not element:
            yield Violation(element, f"ids must be unique, and {excerpt(name)} is also on {line_of(first)}")
    by_id.setdefault(root.get("packageId", "").strip(), root)
    yield from _references(root, by_id)
    yield from _annotations(root, by_id)
    for additional in root.iterfind("additionalMetadata"):
        for early in additional.findall("*")[:-1]:
            if early.tag != "describes":
                yield Violation(early, "additionalMetadata holds one element, and only describes may come before it")
    for describes in root.iterfind("additionalMetadata/describes"):
        if text_of(describes) not in by_id:
            yield _dangling(describes, text_of(describes))
    defined = {unit.attrib["id"].strip() for unit in root.iterfind("additionalMetadata//{*}unit[@id]")}
    for unit in _own(root, "customUnit"):
        if text_of(unit) not in defined:
            yield Violation(
                unit, f"a custom unit must be defined in additionalMetadata, and {excerpt(text_of(unit))} is not"
            )


def _own(root: Element, name: str) -> Iterator[Element]:
    """The elements called `name`, except those in the free-form content that EML can carry."""
    for element in root.iter(name):
        if next(element.iterancestors("additionalMetadata", "inline"), None) is None:
            yield element


def _dangling(element: Element, name: str) -> Violation:
    return Violation(
        element, f"a reference must name an id in this document, and no element has the id {excerpt(name)}"
    )


def _references(root: Element, by_id: dict[str, Element]) -> Iterator[Violation]:
    for reference in _own(root, "references"):
        name, holder = text_of(reference), reference.getparent()
        if holder is not None and "id" in holder.attrib:
            yield Violation(holder, "an element that holds a reference must not have an id of its own")
        # The standard also wants both to have the same `system`. Its own validator does not, and people rely on that.
        if name not in by_id:
            yield _dangling(reference, name)


def _annotations(root: Element, by_id: dict[str, Element]) -> Iterator[Violation]:
    for annotation in _own(root, "annotation"):
        name, subject = annotation.get("references"), annotation.getparent()
        if name is not None:
            if name.strip() not in by_id:
                yield _dangling(annotation, name)
        elif subject is not None and "id" not in subject.attrib:
            yield Violation(subject, "an element that holds an annotation must have an id")
