"""The identifier that an EML document gives itself."""

from lxml import etree

from d1_mn.datasets.links import bare_doi
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.protocol.xml.syntax import Element, XmlError, parse_xml


def set_package_id(root: Element, package_id: str) -> None:
    """What referred to the old identifier refers to the new."""
    old = root.get("packageId", "").strip()
    if old and not root.xpath(".//*[normalize-space(@id) = $id]", id=old):
        for one in root.xpath(".//*[self::describes or self::references][normalize-space() = $id]", id=old):
            one.text = package_id
        for one in root.xpath(".//annotation[normalize-space(@references) = $id]", id=old):
            one.set("references", package_id)
    # The old system may be a registry that never issued the new identifier.
    root.attrib.update({"packageId": package_id, "system": "https://doi.org" if bare_doi(package_id) else "uuid"})


def with_package_id(content: bytes, package_id: str) -> bytes:
    """EML of any version under a new identifier, in UTF-8, and otherwise as it was."""
    try:
        root = parse_xml(content, allow_doctype=True, keep_comments=True)
    except XmlError as error:
        raise InvalidRequest(f"the EML cannot be given a new packageId: {error}") from None
    set_package_id(root, package_id)
    return etree.tostring(root.getroottree(), xml_declaration=True, encoding="UTF-8") + b"\n"
