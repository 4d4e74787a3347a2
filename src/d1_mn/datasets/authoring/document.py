"""An EML document that is being edited: each new element goes where the schema wants it, and no reference dangles."""

import re
from copy import deepcopy
from itertools import count

from lxml import etree

from d1_mn.datasets.authoring.package_id import set_package_id
from d1_mn.datasets.authoring.wording import detach, set_words, words
from d1_mn.datasets.errors import InvalidDocument
from d1_mn.datasets.science.standards.eml_entities import ENTITIES
from d1_mn.datasets.validation.formats import EML_2_2
from d1_mn.protocol.xml.syntax import DECLARATION, Element, XmlError, parse_xml

# EML 2.2.0 accepts all that these do.
EDITABLE = (EML_2_2, "eml://ecoinformatics.org/eml-2.1.1", "eml://ecoinformatics.org/eml-2.1.0")

_XSI = "http://www.w3.org/2001/XMLSchema-instance"
_LOCATION = f"{{{_XSI}}}schemaLocation"
_SCHEMA = f"{EML_2_2} {EML_2_2}/eml.xsd"
_BLANK = f'<eml:eml xmlns:eml="{EML_2_2}" xmlns:xsi="{_XSI}" xsi:schemaLocation="{_SCHEMA}"><dataset/></eml:eml>'
_PARTY = "individualName organizationName positionName address phone electronicMailAddress onlineUrl userId role"
_ENTITY = (
    "alternateIdentifier entityName entityDescription physical coverage methods additionalInfo annotation "
    "attributeList constraint caseSensitive numberOfRecords"
)
# The order of the children of each element that gets new ones. Those that are not named come last.
_ORDER = {
    parent: children.split()
    for parents, children in {
        "dataset": "alternateIdentifier shortName title creator metadataProvider associatedParty pubDate language "
        "series abstract keywordSet additionalInfo intellectualRights licensed distribution coverage annotation "
        "purpose introduction gettingStarted acknowledgements maintenance contact publisher pubPlace methods project "
        + " ".join(ENTITIES),
        "creator contact metadataProvider associatedParty publisher personnel": _PARTY,
        "individualName": "salutation givenName surName",
        "project relatedProject": "title personnel abstract funding award",
        "award": "funderName funderIdentifier awardNumber title awardUrl",
        " ".join(ENTITIES): _ENTITY,
        "physical": "objectName size authentication compressionMethod encodingMethod characterEncoding dataFormat",
        "textFormat": "numHeaderLines numFooterLines recordDelimiter physicalLineDelimiter numPhysicalLinesPerRecord "
        "maxRecordLength attributeOrientation simpleDelimited",
        "simpleDelimited": "fieldDelimiter collapseDelimiters quoteCharacter",
        "attribute": "attributeName attributeLabel attributeDefinition storageType measurementScale missingValueCode",
    }.items()
    for parent in parents.split()
}
_MAX_HOPS = 5


def add(parent: Element, path: str, text: str | None = None, **attributes: str) -> Element:
    """Add an element after its namesakes. Of a longer path, the steps that exist are used."""
    *steps, name = path.split("/")
    for step in steps:
        parent = child_of(parent, step)
    order, new = _ORDER.get(str(parent.tag), []), etree.Element(name, attributes)
    if text is not None:
        set_words(new, text)
    earlier = {*order[: order.index(name) + 1], *(ENTITIES if name in ENTITIES else ())} if name in order else None
    after = next((one for one in reversed(parent) if earlier is None or one.tag in earlier), None)
    if after is None:
        parent.insert(0, new)
    else:
        after.addnext(new)
    return new


def child_of(parent: Element, path: str) -> Element:
    found = parent.find(path)
    return add(parent, path) if found is None else found


def put(parent: Element, path: str, text: str) -> None:
    """Make the first element at `path` say `text`, or take it out if that is empty."""
    if text:
        set_words(child_of(parent, path), text)
    elif (found := parent.find(path)) is not None:
        detach(found)


class Document:
    def __init__(self, content: bytes | None) -> None:
        """Parse EML 2.1 or 2.2 about a dataset, or start a new document."""
        try:
            self.root = parse_xml(content or _BLANK.encode(), allow_doctype=True, keep_comments=True)
        except XmlError as error:
            raise InvalidDocument(str(error)) from None
        dataset = self.root.find("dataset")
        if etree.QName(self.root).namespace not in EDITABLE or dataset is None:
            raise InvalidDocument("only EML 2.1 and 2.2 about a dataset can be edited")
        self.dataset = dataset
        self._original = set(self.root.iter()) if content else set()
        self._by_id = {one.attrib["id"].strip(): one for one in reversed(self.root.findall(".//*[@id]"))}

    def fingerprint(self) -> bytes:
        return etree.tostring(self.root)

    def target(self, element: Element) -> Element:
        """The element that this one stands for."""
        for _ in range(_MAX_HOPS):
            if (reference := element.find("references")) is None:
                break
            element = self._by_id.get(words(reference), element)
        return element

    def each(self, parent: Element, path: str) -> list[Element]:
        """The elements at `path`, through any references on the way. The last step's are not followed."""
        found = [parent]
        for step in path.split("/"):
            found = [child for one in found for child in self.target(one).iterchildren(step)]
        return found

    def _referrers(self, element: Element) -> list[Element]:
        if not (name := element.get("id", "").strip()):
            return []
        holders = (one.getparent() for one in self.root.iter("references") if words(one) == name)
        return [holder for holder in holders if holder is not None]

    def unshared(self, element: Element) -> Element:
        """Give an element content of its own, so that changing it changes nothing else."""
        source = self.target(element)
        for holder in self._referrers(element) if source is element else [element]:
            self.copy_into(holder, source)
        return element

    def copy_into(self, holder: Element, source: Element) -> None:
        copies = [deepcopy(child) for child in source if child.tag != "role"]
        holder[:] = [*copies, *holder.iterchildren("role")]
        for one in holder.iterfind(".//*[@id]"):
            one.set("id", self.unused_id(one.attrib["id"].strip(), one))
        if holder.find("annotation") is not None and "id" not in holder.attrib:
            holder.set("id", self.unused_id(source.get("id", "copy"), holder))

    def unused_id(self, wanted: str, element: Element) -> str:
        names = (f"{wanted}-{number}" if number > 1 else wanted for number in count(1))
        self._by_id[name := next(name for name in names if name not in self._by_id)] = element
        return name

    def remove(self, element: Element) -> None:
        """Take an element out, with what is said about it. What referred to a part of it gets that part."""
        detach(element)
        gone = set()
        waiting = [element]
        for part in waiting:
            if heirs := self._referrers(part):
                heir, name = heirs[0], part.attrib["id"]
                heir[:] = [*(child for child in part if child.tag != "role"), *heir.iterchildren("role")]
                heir.set("id", name)
                self._by_id[name.strip()] = heir
            else:
                gone.add(part.get("id", "").strip())
                waiting += part.iterchildren(etree.Element)
        if gone := gone - {""}:
            self._forget(gone)

    def _forget(self, ids: set[str]) -> None:
        for annotation in self.root.findall("annotations/annotation"):
            if annotation.get("references", "").strip() in ids:
                detach(annotation)
        for annotations in self.root.xpath("annotations[not(annotation)]"):
            detach(annotations)
        for additional in self.root.findall("additionalMetadata[describes]"):
            for describes in additional.findall("describes"):
                if words(describes) in ids:
                    detach(describes)
            # Without a subject it would speak of the whole dataset, which is right only for units.
            if additional.find("describes") is None and additional.find(".//{*}unit") is None:
                detach(additional)
        for constraint in self.dataset.findall("*/constraint"):
            if any(words(one) in ids for one in constraint.iter("attributeReference", "entityReference")):
                detach(constraint)

    def to_bytes(self, package_id: str) -> bytes:
        """The document as EML 2.2.0. Its old parts keep their layout, and the new ones are indented."""
        old = self.root
        prefixes = {name: uri for name, uri in old.nsmap.items() if uri not in EDITABLE}
        root = etree.Element(f"{{{EML_2_2}}}eml", dict(old.attrib), prefixes | {"eml": EML_2_2, "xsi": _XSI})
        if old.tag != root.tag or _LOCATION not in root.attrib:
            others = re.sub(r"(?<!\S)eml://\S+/eml-2\.1\.\d\s+\S+", "", root.get(_LOCATION, ""))
            root.set(_LOCATION, " ".join([_SCHEMA, *others.split()]))
        root.text, root[:] = old.text, list(old)
        set_package_id(root, package_id)
        self._indent(root, 0)
        before, after = reversed(list(old.itersiblings(preceding=True))), old.itersiblings()
        parts = (etree.tostring(part, encoding="unicode") for part in (*before, root, *after))
        return (DECLARATION + "\n".join(parts) + "\n").encode()

    def _indent(self, element: Element, depth: int) -> None:
        if not len(element) or element.tag in ("para", "title", "inline"):
            return
        is_mixed = any((text or "").strip() for text in (element.text, *(child.tail for child in element)))
        if not is_mixed and any(child not in self._original for child in element):
            is_indented = element.text and "\n" in element.text
            inner = element.text if is_indented else "\n" + "  " * (depth + 1)
            element.text = inner
            for child in element:
                child.tail = inner
            element[-1].tail = "\n" + "  " * depth
        for child in element:
            self._indent(child, depth + 1)
