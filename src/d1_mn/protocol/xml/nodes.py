"""Node documents and node lists, to and from XML."""

from collections.abc import Iterable
from dataclasses import asdict, fields

from d1_mn.protocol.types import NodeDocument, NodeReplicationPolicy, Schedule, Service, Version
from d1_mn.protocol.xml.schema import parse_document
from d1_mn.protocol.xml.syntax import (
    NAMESPACES,
    Element,
    attributes,
    child_text,
    child_texts,
    document,
    element,
    elements,
    escape,
    integer,
    is_true,
)
from d1_mn.protocol.xml.sysmeta import date_element, date_of


def write_node(node: NodeDocument, version: Version = "v2") -> bytes:
    return document("node", NAMESPACES[version], _content(node, version), _attributes(node))


def write_node_list(nodes: Iterable[NodeDocument], version: Version = "v2") -> bytes:
    content = "".join(f"<node{_attributes(node)}>{_content(node, version)}</node>" for node in nodes)
    return document("nodeList", NAMESPACES[version], content)


def read_node(data: bytes) -> NodeDocument:
    return _node(parse_document(data, "node"))


def read_node_list(data: bytes) -> tuple[NodeDocument, ...]:
    return tuple(map(_node, parse_document(data, "nodeList")))


def _attributes(node: NodeDocument) -> str:
    return attributes(replicate=node.replicate, synchronize=node.synchronize, type=node.type, state=node.state)


def _content(node: NodeDocument, version: Version) -> str:
    parts = [
        element("identifier", node.identifier),
        element("name", node.name),
        element("description", node.description),
        element("baseURL", node.base_url),
    ]
    if node.services:
        services = "".join(f"<service{attributes(**asdict(service))}/>" for service in node.services)
        parts.append(f"<services>{services}</services>")
    if node.schedule:
        schedule = f"<schedule{attributes(**asdict(node.schedule))}/>"
        parts.append(
            f"<synchronization>{schedule}{date_element('lastHarvested', node.last_harvested)}</synchronization>"
        )
    if policy := node.replication_policy:
        parts += [
            "<nodeReplicationPolicy>",
            element("maxObjectSize", policy.max_object_size),
            element("spaceAllocated", policy.space_allocated),
            elements("allowedNode", policy.allowed_nodes),
            elements("allowedObjectFormat", policy.allowed_formats),
            "</nodeReplicationPolicy>",
        ]
    parts += [elements("subject", node.subjects), elements("contactSubject", node.contact_subjects)]
    if version == "v2":
        parts += [f"<property{attributes(key=key)}>{escape(value)}</property>" for key, value in node.properties]
    return "".join(parts)


def _node(node: Element) -> NodeDocument:
    schedule = node.find("synchronization/schedule")
    last_harvested = node.find("synchronization/lastHarvested")
    policy = node.find("nodeReplicationPolicy")
    return NodeDocument(
        identifier=child_text(node, "identifier"),
        name=child_text(node, "name"),
        description=child_text(node, "description"),
        base_url=child_text(node, "baseURL"),
        services=tuple(
            Service(service.attrib["name"], service.attrib["version"], is_true(service.get("available", "true")))
            for service in node.iterfind("services/service")
        ),
        schedule=None if schedule is None else Schedule(*(schedule.attrib[field.name] for field in fields(Schedule))),
        last_harvested=None if last_harvested is None else date_of(last_harvested),
        replication_policy=None if policy is None else _replication_policy(policy),
        subjects=child_texts(node, "subject"),
        contact_subjects=child_texts(node, "contactSubject"),
        properties=tuple((entry.attrib["key"], entry.text or "") for entry in node.iterchildren("property")),
        replicate=is_true(node.get("replicate")),
        synchronize=is_true(node.get("synchronize")),
        type=node.attrib["type"].strip(),
        state=node.attrib["state"].strip(),
    )


def _replication_policy(policy: Element) -> NodeReplicationPolicy:
    max_size, space = child_text(policy, "maxObjectSize"), child_text(policy, "spaceAllocated")
    return NodeReplicationPolicy(
        max_object_size=integer(max_size) if max_size else None,
        space_allocated=integer(space) if space else None,
        allowed_nodes=child_texts(policy, "allowedNode"),
        allowed_formats=child_texts(policy, "allowedObjectFormat"),
    )
