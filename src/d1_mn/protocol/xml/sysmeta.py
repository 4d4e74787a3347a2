"""System metadata, and its policies on their own, to and from XML."""

import re
from collections.abc import Iterable
from functools import lru_cache

from d1_mn.protocol.checksums import Checksum
from d1_mn.protocol.dates import Millis, format_date, parse_date
from d1_mn.protocol.identifiers import identifier_fault
from d1_mn.protocol.types import (
    PERMISSIONS_BY_LABEL,
    AccessPolicy,
    AccessRule,
    MediaType,
    Replica,
    ReplicationPolicy,
    ReplicationStatus,
    SystemMetadata,
    Version,
)
from d1_mn.protocol.xml.schema import parse_document
from d1_mn.protocol.xml.syntax import (
    NAMESPACES,
    V1,
    Element,
    XmlError,
    attributes,
    child_text,
    child_texts,
    document,
    element,
    elements,
    escape,
    integer,
    is_true,
    parse_xml,
    text_of,
)

MAX_FORMAT_ID_LENGTH = 512
_SMALL_BYTES = 4096
_V2_FIELD = re.compile(rb"<seriesId>|<mediaType |<fileName>")
_END = b"</d1:systemMetadata>"
_MAX_INTEGER = 2**63 - 1


def read_sysmeta(data: bytes) -> SystemMetadata:
    """Read sysmeta of either version from outside, refusing what could not be stored and served again."""
    root = parse_document(data, "systemMetadata")
    _refuse_blank_values(root)
    for field in root.iterchildren("identifier", "obsoletes", "obsoletedBy", "seriesId"):
        if fault := identifier_fault(field.text or ""):
            raise XmlError(f"line {field.sourceline}: {field.tag!s} {fault}")
    sysmeta = _sysmeta(root)
    if len(sysmeta.format_id) > MAX_FORMAT_ID_LENGTH:
        raise XmlError(f"formatId is longer than {MAX_FORMAT_ID_LENGTH} characters")
    if max(sysmeta.size, sysmeta.serial_version or 0) >= _MAX_INTEGER:
        raise XmlError(f"size and serialVersion must be below {_MAX_INTEGER}")
    return sysmeta


def load_sysmeta(data: bytes) -> SystemMetadata:
    """Read what `write_sysmeta` wrote, without validating it again."""
    return (_load_small if len(data) <= _SMALL_BYTES else _load_large)(data)


def _load(data: bytes) -> SystemMetadata:
    return _sysmeta(parse_xml(data))


# A request or job often loads the same sysmeta several times. The key is the document, so no entry can be stale.
_load_small, _load_large = lru_cache(maxsize=256)(_load), lru_cache(maxsize=8)(_load)


def read_access_policy(data: bytes) -> AccessPolicy:
    return _access_policy(_refuse_blank_values(parse_document(data, "accessPolicy")))


def read_replication_policy(data: bytes) -> ReplicationPolicy:
    return _replication_policy(_refuse_blank_values(parse_document(data, "replicationPolicy")))


def read_replica(data: bytes) -> Replica:
    return _replica(_refuse_blank_values(parse_document(data, "replica")))


def _refuse_blank_values(root: Element) -> Element:
    # The XSD lets a value of no-break spaces through, which would be written back empty and so invalid.
    for field in root.iter():
        if field.text and not field.text.isascii() and field.text.isspace():
            raise XmlError(f"line {field.sourceline}: {field.tag!s} holds only whitespace")
    return root


def date_of(node: Element) -> Millis:
    try:
        return parse_date(text_of(node))
    except ValueError as error:
        raise XmlError(f"line {node.sourceline}: {node.tag!s}: {error}") from None


def checksum_from(node: Element) -> Checksum:
    return Checksum(node.get("algorithm", "").strip(), text_of(node))


def _sysmeta(root: Element) -> SystemMetadata:
    fields = {str(child.tag): child for child in root}
    texts = {name: text_of(child) for name, child in fields.items()}
    return SystemMetadata(
        serial_version=integer(texts["serialVersion"]) if "serialVersion" in texts else None,
        identifier=texts["identifier"],
        format_id=texts["formatId"],
        size=integer(texts["size"]),
        checksum=checksum_from(fields["checksum"]),
        submitter=texts.get("submitter"),
        rights_holder=texts["rightsHolder"],
        access_policy=_access_policy(fields["accessPolicy"]) if "accessPolicy" in fields else (),
        replication_policy=_replication_policy(fields["replicationPolicy"]) if "replicationPolicy" in fields else None,
        obsoletes=texts.get("obsoletes"),
        obsoleted_by=texts.get("obsoletedBy"),
        archived=is_true(texts.get("archived")),
        date_uploaded=date_of(fields["dateUploaded"]) if "dateUploaded" in fields else None,
        date_modified=date_of(fields["dateSysMetadataModified"]) if "dateSysMetadataModified" in fields else None,
        origin_node=texts.get("originMemberNode"),
        authoritative_node=texts.get("authoritativeMemberNode"),
        replicas=tuple(map(_replica, root.iterchildren("replica"))) if "replica" in fields else (),
        series_id=texts.get("seriesId"),
        media_type=_media_type(fields["mediaType"]) if "mediaType" in fields else None,
        file_name=texts.get("fileName") or None,
    )


def _access_policy(policy: Element) -> AccessPolicy:
    return tuple(
        AccessRule(
            child_texts(rule, "subject"),
            tuple(PERMISSIONS_BY_LABEL[label] for label in child_texts(rule, "permission")),
        )
        for rule in policy
    )


def _replication_policy(policy: Element) -> ReplicationPolicy:
    allowed, number = policy.get("replicationAllowed"), policy.get("numberReplicas")
    return ReplicationPolicy(
        allowed=None if allowed is None else is_true(allowed),
        number_replicas=None if number is None else integer(number),
        preferred_nodes=child_texts(policy, "preferredMemberNode"),
        blocked_nodes=child_texts(policy, "blockedMemberNode"),
    )


def _replica(replica: Element) -> Replica:
    status = ReplicationStatus(child_text(replica, "replicationStatus"))
    return Replica(child_text(replica, "replicaMemberNode"), status, date_of(replica[-1]))


def _media_type(media_type: Element) -> MediaType:
    return MediaType(media_type.get("name", ""), tuple((p.get("name", ""), p.text or "") for p in media_type))


def write_sysmeta(sysmeta: SystemMetadata, version: Version = "v2") -> bytes:
    parts = [
        element("serialVersion", sysmeta.serial_version),
        element("identifier", sysmeta.identifier),
        element("formatId", sysmeta.format_id),
        element("size", sysmeta.size),
        f'<checksum algorithm="{escape(sysmeta.checksum.algorithm)}">{escape(sysmeta.checksum.value)}</checksum>',
        element("submitter", sysmeta.submitter),
        element("rightsHolder", sysmeta.rights_holder),
    ]
    if sysmeta.access_policy:
        parts.append(f"<accessPolicy>{_rules_xml(sysmeta.access_policy)}</accessPolicy>")
    if policy := sysmeta.replication_policy:
        parts.append(f"<replicationPolicy{_policy_attributes(policy)}>{_policy_nodes_xml(policy)}</replicationPolicy>")
    parts += [
        element("obsoletes", sysmeta.obsoletes),
        element("obsoletedBy", sysmeta.obsoleted_by),
        element("archived", sysmeta.archived),
        date_element("dateUploaded", sysmeta.date_uploaded),
        date_element("dateSysMetadataModified", sysmeta.date_modified),
        element("originMemberNode", sysmeta.origin_node),
        element("authoritativeMemberNode", sysmeta.authoritative_node),
        *map(_replica_xml, sysmeta.replicas),
    ]
    if version == "v2":
        parts.append(element("seriesId", sysmeta.series_id))
        if media := sysmeta.media_type:
            properties = "".join(f"<property{attributes(name=k)}>{escape(v)}</property>" for k, v in media.properties)
            parts.append(f"<mediaType{attributes(name=media.name)}>{properties}</mediaType>")
        parts.append(element("fileName", sysmeta.file_name))
    return document("systemMetadata", NAMESPACES[version], "".join(parts))


def recast_sysmeta(written: bytes, version: Version, replicas: Iterable[Replica] = ()) -> bytes:
    """Turn what `write_sysmeta` wrote in v2, without replicas, into `version` with these.

    It is cut and joined as text, in which every "<" is a tag, so a long policy costs next to nothing.
    """
    found = _V2_FIELD.search(written)
    cut = found.start() if found else len(written) - len(_END)
    start = written[:cut].replace(NAMESPACES["v2"].encode(), NAMESPACES[version].encode(), 1)
    return start + "".join(map(_replica_xml, replicas)).encode() + (written[cut:] if version == "v2" else _END)


def write_access_policy(policy: AccessPolicy) -> bytes:
    """Write an accessPolicy document. `policy` must not be empty, as the XSD wants at least one rule."""
    return document("accessPolicy", V1, _rules_xml(policy))


def write_replication_policy(policy: ReplicationPolicy) -> bytes:
    return document("replicationPolicy", V1, _policy_nodes_xml(policy), _policy_attributes(policy))


def date_element(name: str, date: Millis | None) -> str:
    return "" if date is None else f"<{name}>{format_date(date)}</{name}>"


def _rules_xml(policy: AccessPolicy) -> str:
    return "".join(
        f"<allow>{elements('subject', rule.subjects)}{elements('permission', (p.label for p in rule.permissions))}"
        "</allow>"
        for rule in policy
    )


def _policy_attributes(policy: ReplicationPolicy) -> str:
    return attributes(replicationAllowed=policy.allowed, numberReplicas=policy.number_replicas)


def _policy_nodes_xml(policy: ReplicationPolicy) -> str:
    return elements("preferredMemberNode", policy.preferred_nodes) + elements("blockedMemberNode", policy.blocked_nodes)


def _replica_xml(replica: Replica) -> str:
    return (
        f"<replica>{element('replicaMemberNode', replica.node_id)}{element('replicationStatus', replica.status.value)}"
        f"{date_element('replicaVerified', replica.verified)}</replica>"
    )
