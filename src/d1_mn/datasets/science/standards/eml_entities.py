"""EML's data entities and their attributes."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from d1_mn.datasets.details import Annotation, Code, Column, Entity
from d1_mn.datasets.science.elements import each, first_text, prose, texts
from d1_mn.datasets.science.findings import whole_number
from d1_mn.datasets.science.standards.eml_references import References
from d1_mn.protocol.xml.syntax import Element

ENTITIES = ("dataTable", "spatialRaster", "spatialVector", "storedProcedure", "view", "otherEntity")
_MAX_ADDRESSES = 20


class EntityReader:
    """Reads each part once, however many references name it."""

    def __init__(self, references: References, annotations_of: Callable[[Element], tuple[Annotation, ...]]) -> None:
        self._references = references
        self._annotations_of = annotations_of
        self._file = cache(self._read_file)
        self._addresses = cache(lambda distribution: texts(distribution, "online/url")[:_MAX_ADDRESSES])
        self._columns = cache(self._read_columns)
        self._column = cache(self._read_column)
        self._domain = cache(_read_domain)

    def read(self, element: Element) -> Entity:
        physicals = [self._file(one) for one in self._references.resolved("physical", element)[:_MAX_ADDRESSES]]
        file = physicals[0] if physicals else Entity()
        lists = self._references.resolved("attributeList", element)
        return replace(
            file,
            kind=str(element.tag),
            name=first_text(element, "entityName") or None,
            description=first_text(element, "entityDescription") or None,
            identifiers=tuple(filter(None, (element.get("id", "").strip(), *texts(element, "alternateIdentifier")))),
            addresses=tuple(address for one in physicals for address in one.addresses),
            format=file.format or first_text(element, "entityType") or None,
            records=whole_number(first_text(element, "numberOfRecords")),
            annotations=self._annotations_of(element),
            columns=self._columns(lists[0]) if lists else (),
        )

    def _read_file(self, physical: Element) -> Entity:
        distributions = self._references.resolved("distribution", physical)[:_MAX_ADDRESSES]
        sizes = (size for size in each(physical, "size") if size.get("unit", "byte").lower() in ("byte", "bytes", "b"))
        is_text = physical.find("dataFormat/textFormat") is not None
        return Entity(
            file_name=first_text(physical, "objectName") or None,
            addresses=tuple(address for one in distributions for address in self._addresses(one))[:_MAX_ADDRESSES],
            checksums=tuple(checksum.lower() for checksum in texts(physical, "authentication")),
            size=next((whole_number(prose(size)) for size in sizes), None),
            format=first_text(physical, "dataFormat/externallyDefinedFormat/formatName")
            or ("text" if is_text else None),
        )

    def _read_columns(self, attributes: Element) -> tuple[Column, ...]:
        return tuple(self._column(self._references.target(one)) for one in each(attributes, "attribute"))

    def _read_column(self, attribute: Element) -> Column:
        column = Column(name="")
        for scale in attribute.findall("measurementScale/*")[:1]:
            for domain in list(scale.iterchildren("nonNumericDomain", "numericDomain", "dateTimeDomain"))[:1]:
                column = self._domain(self._references.target(domain))
            column = replace(
                column,
                # EML 2.0 spells it without the capital.
                scale=str(scale.tag).replace("datetime", "dateTime"),
                unit=first_text(scale, "unit") or None,
                format=first_text(scale, "formatString") or column.format,
                precision=first_text(scale, "precision", "dateTimePrecision") or None,
            )
        return replace(
            column,
            name=first_text(attribute, "attributeName"),
            label=first_text(attribute, "attributeLabel") or None,
            definition=first_text(attribute, "attributeDefinition") or None,
            type=first_text(attribute, "storageType") or column.type,
            missing=tuple(_code(code, "codeExplanation") for code in each(attribute, "missingValueCode")),
            annotations=self._annotations_of(attribute),
        )


def _read_domain(domain: Element) -> Column:
    return Column(
        name="",
        type=first_text(domain, "numberType") or None,
        format=first_text(domain, "textDomain/pattern") or None,
        minimum=first_text(domain, "bounds/minimum") or None,
        maximum=first_text(domain, "bounds/maximum") or None,
        codes=tuple(_code(code, "definition") for code in domain.iterfind("enumeratedDomain/codeDefinition")),
    )


def _code(element: Element, meaning: str) -> Code:
    # In one pass, as a document may have a hundred thousand.
    parts = {child.tag: prose(child) for child in element}
    return Code(parts.get("code", ""), parts.get(meaning) or None)
