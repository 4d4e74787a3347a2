"""Described files and their columns in EML."""

from dataclasses import replace

from d1_mn.datasets.authoring.document import Document, add, child_of, put
from d1_mn.datasets.authoring.form import Column, Content, DescribedFile, Kind, Layout, codes_in
from d1_mn.datasets.authoring.units import standard_unit
from d1_mn.datasets.authoring.wording import detach, words
from d1_mn.datasets.science.standards.eml_entities import ENTITIES
from d1_mn.protocol.xml.syntax import Element

# What stands where the schema demands words that nobody gave. "dimensionless" would be a claim.
NO_MEANING = "Not described"
NO_UNIT = "unspecified"
_NUMERIC = ("integer", "number")
_DELIMITERS = {"\t": "\\t", " ": "0x20"}


def _entities(document: Document) -> list[Element]:
    return list(dict.fromkeys(map(document.target, document.dataset.iterchildren(*ENTITIES))))


def read_files(document: Document) -> tuple[DescribedFile, ...]:
    """One for each entity, in the order in which the reader of science metadata lists them."""
    return tuple(
        DescribedFile(
            name=words(entity.find("entityName")),
            description=words(entity.find("entityDescription")),
            columns=tuple(
                _column(document, document.target(attribute), number)
                for number, attribute in enumerate(document.each(entity, "attributeList/attribute"))
            ),
            origin=at,
        )
        for at, entity in enumerate(_entities(document))
    )


def _column(document: Document, attribute: Element, origin: int | None) -> Column:
    kind: Kind = "text"
    if attribute.find("measurementScale/dateTime") is not None:
        kind = "date"
    elif (domain := attribute.find("measurementScale/*/numericDomain")) is not None:
        kind = "number" if words(document.target(domain).find("numberType")) == "real" else "integer"
    meaning, unit = words(attribute.find("attributeDefinition")), words(attribute.find("measurementScale/*/unit"))
    return Column(
        name=words(attribute.find("attributeName")),
        meaning="" if meaning == NO_MEANING else meaning,
        kind=kind,
        unit="" if unit == NO_UNIT else unit,
        format=words(attribute.find("measurementScale/dateTime/formatString")),
        missing=", ".join(map(words, attribute.iterfind("missingValueCode/code"))),
        origin=origin,
    )


def write_files(document: Document, files: tuple[DescribedFile, ...]) -> None:
    entities, before = _entities(document), read_files(document)
    for file in files:
        if file.origin is not None:
            _change(document, entities[file.origin], before[file.origin], file)
        elif file.columns:
            entity = add(document.dataset, "dataTable")
            add(entity, "entityName", file.path)
            _change(document, entity, DescribedFile(), file)
    for origin in sorted(set(range(len(entities))) - {file.origin for file in files}):
        for one in list(document.dataset.iterchildren(*ENTITIES)):
            if one is not entities[origin] and document.target(one) is entities[origin]:
                detach(one)
        document.remove(entities[origin])


def _change(document: Document, entity: Element, old: DescribedFile, new: DescribedFile) -> None:
    put(entity, "entityDescription", new.description)
    if new.content:
        _describe_bytes(document, entity, new, new.content)
    columns = tuple(replace(column, examples=()) for column in new.columns)
    if columns == old.columns:
        return
    attribute_list = document.unshared(child_of(entity, "attributeList"))
    attributes = attribute_list.findall("attribute")
    ordered = [add(attribute_list, "attribute") if one.origin is None else attributes[one.origin] for one in columns]
    for column, attribute in zip(columns, ordered, strict=True):
        was = None if column.origin is None else old.columns[column.origin]
        if column != was:
            _change_column(document, document.unshared(attribute), was, column)
    for attribute in attributes:
        if attribute not in ordered:
            document.remove(attribute)
    if ordered != attribute_list.findall("attribute"):
        attribute_list.extend(ordered)


def _describe_bytes(document: Document, entity: Element, file: DescribedFile, content: Content) -> None:
    """State the facts of new bytes, and drop those that were true only of the old."""
    records = file.layout.records if file.layout and entity.tag == "dataTable" else None
    put(entity, "numberOfRecords", "" if records is None else str(records))
    if entity.find("physical") is None and not file.layout:
        return
    physical = document.unshared(child_of(entity, "physical"))
    for stale in physical.xpath("size | authentication | distribution[inline]"):
        document.remove(stale)
    if physical.find("objectName") is None:
        add(physical, "objectName", file.path or file.name)
    add(physical, "size", str(content.size), unit="byte")
    if content.sha1:
        add(physical, "authentication", content.sha1, method="SHA-1")
    if file.layout:
        _describe_layout(physical, file.layout)


def _describe_layout(physical: Element, layout: Layout) -> None:
    put(physical, "characterEncoding", layout.encoding or "")
    if physical.find("dataFormat") is not None and physical.find("dataFormat/textFormat/simpleDelimited") is None:
        return
    text = child_of(physical, "dataFormat/textFormat")
    put(text, "numHeaderLines", str(layout.header_lines))
    if layout.footer_lines is not None:
        put(text, "numFooterLines", str(layout.footer_lines or ""))
    put(text, "attributeOrientation", "column")
    # A table of one column has no separator, and the schema wants one.
    if layout.separator or text.find("simpleDelimited") is None:
        separator = layout.separator or "\t"
        put(text, "simpleDelimited/fieldDelimiter", _DELIMITERS.get(separator, separator))
    if layout.separator == " ":
        put(text, "simpleDelimited/collapseDelimiters", "yes")
    if layout.is_quoted and text.find("simpleDelimited/quoteCharacter") is None:
        add(text, "simpleDelimited/quoteCharacter", '"')


def _change_column(document: Document, attribute: Element, old: Column | None, new: Column) -> None:
    put(attribute, "attributeName", new.name)
    put(attribute, "attributeDefinition", new.meaning or NO_MEANING)
    if not old or old.kind != new.kind:
        for stale in attribute.findall("storageType"):
            detach(stale)
        if old and old.kind in _NUMERIC and new.kind in _NUMERIC:
            domain = document.unshared(attribute.findall("measurementScale/*/numericDomain")[0])
            put(domain, "numberType", "real" if new.kind == "number" else "integer")
        else:
            _new_scale(document, attribute, new.kind)
    scale = attribute.findall("measurementScale/*")[0]
    if new.kind == "date":
        put(scale, "formatString", new.format)
    elif new.kind in _NUMERIC and (not old or old.unit != new.unit or scale.find("unit/*") is None):
        _set_unit(document, child_of(scale, "unit"), new.unit or NO_UNIT)
    if new.missing != (old.missing if old else ""):
        wanted = dict.fromkeys(codes_in(new.missing))
        for element in attribute.findall("missingValueCode"):
            if wanted.pop(words(element.find("code")), "absent") == "absent":
                detach(element)
        for code in wanted:
            add(element := add(attribute, "missingValueCode"), "code", code)
            add(element, "codeExplanation", "Missing value")


def _new_scale(document: Document, attribute: Element, kind: Kind) -> None:
    scale = child_of(attribute, "measurementScale")
    for stale in scale.findall("*"):
        document.remove(stale)
    if kind == "text":
        add(scale, "nominal/nonNumericDomain/textDomain/definition", "Any text")
    elif kind == "date":
        add(scale, "dateTime")
    else:
        # Every ratio scale is an interval scale too, so this claims the least.
        add(scale, "interval/unit")
        add(scale, "interval/numericDomain/numberType", "real" if kind == "number" else "integer")


def _set_unit(document: Document, unit: Element, typed: str) -> None:
    unit[:] = []
    if standard := standard_unit(typed):
        add(unit, "standardUnit", standard)
        return
    root = document.root
    if not any(one.attrib["id"].strip() == typed for one in root.iterfind("additionalMetadata//{*}unit[@id]")):
        units = root.find("additionalMetadata/metadata/unitList")
        defined = add(add(add(root, "additionalMetadata"), "metadata/unitList") if units is None else units, "unit")
        defined.attrib.update({"id": document.unused_id(typed, defined), "name": typed})
        if typed == NO_UNIT:
            add(defined, "description", "No unit was given.")
        typed = defined.attrib["id"]
    add(unit, "customUnit", typed)
