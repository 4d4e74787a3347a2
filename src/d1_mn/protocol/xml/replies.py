"""Identifiers, checksums, listings, logs and errors, to and from XML."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from d1_mn.protocol.checksums import Checksum
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.errors import ERRORS_BY_NAME, DataOneError, ServiceFailure
from d1_mn.protocol.types import LogEntry, ObjectInfo, Slice, Version
from d1_mn.protocol.xml.schema import parse_document
from d1_mn.protocol.xml.syntax import (
    DECLARATION,
    NAMESPACES,
    V1,
    V2,
    XmlError,
    attributes,
    document,
    element,
    elements,
    escape,
    integer,
    parse_xml,
    text_of,
)
from d1_mn.protocol.xml.sysmeta import checksum_from, date_of

# Formats, agents and subjects repeat down a page.
_escape_repeated = lru_cache(maxsize=1024)(escape)


def write_identifier(identifier: str) -> bytes:
    return document("identifier", V1, escape(identifier))


def read_identifier(data: bytes) -> str:
    return text_of(parse_document(data, "identifier"))


def write_checksum(checksum: Checksum) -> bytes:
    return document("checksum", V1, escape(checksum.value), attributes(algorithm=checksum.algorithm))


def read_checksum(data: bytes) -> Checksum:
    return checksum_from(parse_document(data, "checksum"))


def slice_attributes(page: Slice[Any]) -> str:
    return attributes(count=len(page.entries), start=page.start, total=page.total)


def write_object_list(page: Slice[ObjectInfo]) -> bytes:
    entries = [
        f"<objectInfo><identifier>{escape(pid)}</identifier><formatId>{_escape_repeated(format_id)}</formatId>"
        f'<checksum algorithm="{_escape_repeated(algorithm)}">{escape(digest)}</checksum>'
        f"<dateSysMetadataModified>{format_date(modified)}</dateSysMetadataModified><size>{size}</size></objectInfo>"
        for pid, format_id, algorithm, digest, modified, size in page.entries
    ]
    return document("objectList", V1, "".join(entries), slice_attributes(page))


def read_object_list(data: bytes) -> Slice[ObjectInfo]:
    root = parse_document(data, "objectList")
    entries = [
        ObjectInfo(
            text_of(pid),
            text_of(format_id),
            checksum.get("algorithm", ""),
            text_of(checksum),
            date_of(modified),
            integer(text_of(size)),
        )
        for pid, format_id, checksum, modified, size in root
    ]
    return Slice(integer(root.attrib["start"]), integer(root.attrib["total"]), entries)


def write_log(page: Slice[LogEntry], version: Version) -> bytes:
    entries = [
        f"<logEntry><entryId>{escape(entry_id)}</entryId><identifier>{escape(pid)}</identifier>"
        f"<ipAddress>{_escape_repeated(address)}</ipAddress><userAgent>{_escape_repeated(agent)}</userAgent>"
        f"<subject>{_escape_repeated(subject)}</subject><event>{_escape_repeated(event)}</event>"
        f"<dateLogged>{format_date(date)}</dateLogged><nodeIdentifier>{_escape_repeated(node_id)}</nodeIdentifier>"
        "</logEntry>"
        for entry_id, pid, address, agent, subject, event, date, node_id in page.entries
    ]
    return document("log", NAMESPACES[version], "".join(entries), slice_attributes(page))


def read_log(data: bytes) -> Slice[LogEntry]:
    root = parse_document(data, "log")
    entries = [
        LogEntry(
            text_of(entry_id),
            text_of(pid),
            text_of(address),
            text_of(agent),
            text_of(subject),
            text_of(event),
            date_of(date),
            text_of(node_id),
        )
        for entry_id, pid, address, agent, subject, event, date, node_id in root
    ]
    return Slice(integer(root.attrib["start"]), integer(root.attrib["total"]), entries)


def write_option_list(key: str, description: str, options: Iterable[str]) -> bytes:
    return document("optionList", V2, elements("option", options), attributes(key=key, description=description))


def write_error(error: DataOneError) -> bytes:
    """Write an error document. Its root is in no namespace, as every client expects, although the XSD declares one."""
    root_attributes = attributes(
        name=error.name,
        errorCode=error.status,
        detailCode=error.detail_code or "0",
        identifier=(error.identifier or "").strip() or None,
        nodeId=error.node_id,
    )
    return f"{DECLARATION}<error{root_attributes}>{element('description', error.description)}</error>".encode()


def read_error(data: bytes) -> DataOneError:
    """Read an error as any peer writes it: with or without a namespace, and with `identifier` or `pid`."""
    root = parse_xml(data)
    name = root.get("name")
    if str(root.tag).rpartition("}")[2] != "error" or not name:
        raise XmlError("not a DataONE error document")
    return ERRORS_BY_NAME.get(name, ServiceFailure)(
        (root.findtext("{*}description") or "").strip() or name,
        identifier=root.get("identifier") or root.get("pid"),
        detail_code=root.get("detailCode"),
        node_id=root.get("nodeId"),
    )
