"""What a CN looks up for others (accounts, formats, locations), to and from XML."""

from collections.abc import Iterable, Sequence

from d1_mn.protocol.types import Group, ObjectFormat, ObjectLocation, Person, Slice, SubjectInfo, Version
from d1_mn.protocol.xml.replies import slice_attributes
from d1_mn.protocol.xml.schema import parse_document
from d1_mn.protocol.xml.syntax import (
    NAMESPACES,
    V1,
    Element,
    attributes,
    child_text,
    child_texts,
    document,
    element,
    elements,
    is_true,
)


def read_subject_info(data: bytes) -> SubjectInfo:
    root = parse_document(data, "subjectInfo")
    return SubjectInfo(
        tuple(map(person_from, root.iterchildren("person"))), tuple(map(group_from, root.iterchildren("group")))
    )


def person_from(person: Element) -> Person:
    return Person(
        subject=child_text(person, "subject"),
        given_names=child_texts(person, "givenName"),
        family_name=child_text(person, "familyName"),
        emails=child_texts(person, "email"),
        member_of=child_texts(person, "isMemberOf"),
        equivalent_identities=child_texts(person, "equivalentIdentity"),
        verified=is_true(person.findtext("verified")),
    )


def group_from(group: Element) -> Group:
    return Group(
        subject=child_text(group, "subject"),
        name=child_text(group, "groupName"),
        members=child_texts(group, "hasMember"),
        rights_holders=child_texts(group, "rightsHolder"),
    )


def write_subject_info(info: SubjectInfo) -> bytes:
    persons = "".join(
        f"<person>{element('subject', person.subject)}{elements('givenName', person.given_names)}"
        f"{element('familyName', person.family_name)}{elements('email', person.emails)}"
        f"{elements('isMemberOf', person.member_of)}{elements('equivalentIdentity', person.equivalent_identities)}"
        f"{element('verified', person.verified)}</person>"
        for person in info.persons
    )
    groups = "".join(
        f"<group>{element('subject', group.subject)}{element('groupName', group.name)}"
        f"{elements('hasMember', group.members)}{elements('rightsHolder', group.rights_holders)}</group>"
        for group in info.groups
    )
    return document("subjectInfo", V1, persons + groups)


def read_format_list(data: bytes) -> tuple[ObjectFormat, ...]:
    return tuple(
        ObjectFormat(
            format_id=child_text(entry, "formatId"),
            name=child_text(entry, "formatName"),
            type=child_text(entry, "formatType"),
            media_type=next((media.get("name") for media in entry.iterchildren("mediaType")), None) or None,
            extension=child_text(entry, "extension") or None,
        )
        for entry in parse_document(data, "objectFormatList")
    )


def write_format(entry: ObjectFormat, version: Version = "v2") -> bytes:
    return document("objectFormat", NAMESPACES[version], _format_xml(entry, version))


def write_format_list(formats: Sequence[ObjectFormat], version: Version = "v2") -> bytes:
    content = "".join(f"<objectFormat>{_format_xml(entry, version)}</objectFormat>" for entry in formats)
    return document("objectFormatList", NAMESPACES[version], content, slice_attributes(Slice(0, len(formats), formats)))


def _format_xml(entry: ObjectFormat, version: Version) -> str:
    content = (
        element("formatId", entry.format_id) + element("formatName", entry.name) + element("formatType", entry.type)
    )
    if version == "v1":
        return content
    media_type = f"<mediaType{attributes(name=entry.media_type)}/>" if entry.media_type else ""
    return content + media_type + element("extension", entry.extension)


def read_locations(data: bytes) -> tuple[ObjectLocation, ...]:
    return tuple(
        ObjectLocation(
            node_id=child_text(entry, "nodeIdentifier"),
            base_url=child_text(entry, "baseURL"),
            versions=child_texts(entry, "version"),
            url=child_text(entry, "url"),
        )
        for entry in parse_document(data, "objectLocationList").iterchildren("objectLocation")
    )


def write_locations(pid: str, locations: Iterable[ObjectLocation]) -> bytes:
    content = "".join(
        f"<objectLocation>{element('nodeIdentifier', entry.node_id)}{element('baseURL', entry.base_url)}"
        f"{elements('version', entry.versions)}{element('url', entry.url)}</objectLocation>"
        for entry in locations
    )
    return document("objectLocationList", V1, element("identifier", pid) + content)
