"""Registering the node document with the CN, after checking for what the CN would refuse."""

from dataclasses import dataclass

from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.protocol.errors import InvalidToken, NotAuthorized, NotFound
from d1_mn.protocol.registry import NODE_ID, is_loopback
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import NodeDocument


@dataclass(frozen=True, slots=True)
class Standing:
    problems: list[str]
    is_registered: bool
    is_approved: bool


def _document_problems(node: NodeDocument, cn_url: str) -> list[str]:
    problems = []
    if not NODE_ID.fullmatch(node.identifier):
        problems.append(f"node_id {node.identifier} must be urn:node: and 2 to 16 letters, digits or underscores")
    # A CN that is itself on this machine can reach a loopback address.
    if is_loopback(node.base_url) and not is_loopback(cn_url):
        problems.append(f"the CN cannot reach {node.base_url}; set base_url to the node's public address")
    if node.schedule and (node.schedule.mday == "?") == (node.schedule.wday == "?"):
        problems.append("in sync_schedule exactly one of day-of-month (4th field) and day-of-week (6th) must be ?")
    return problems


async def _identity_problems(node: NodeDocument, cn: CoordinatingNodeClient) -> list[str]:
    try:
        await cn.echo_credentials()
    except (InvalidToken, NotAuthorized):
        return ["the CN takes this node for anonymous; node_cert must be a certificate from that CN's own authority"]
    problems = []
    for contact in node.contact_subjects:
        try:
            persons = (await cn.get_subject_info(contact)).persons
        except NotFound:
            problems.append(f"{contact} has no DataONE account; set contact_subjects to registered, verified accounts")
            continue
        if not any(p.verified and canonical_subject(p.subject) == canonical_subject(contact) for p in persons):
            problems.append(f"the account {contact} in contact_subjects is not verified; ask DataONE to verify it")
    return problems


def _shares_subject(one: NodeDocument, other: NodeDocument) -> bool:
    return not set(map(canonical_subject, one.subjects)).isdisjoint(map(canonical_subject, other.subjects))


async def standing_of(node: NodeDocument, cn: CoordinatingNodeClient) -> Standing:
    problems = _document_problems(node, cn.base_url) + await _identity_problems(node, cn)
    approved = await cn.list_nodes()
    for other in approved:
        if other.identifier != node.identifier and other.base_url.rstrip("/") == node.base_url:
            problems.append(f"base_url {node.base_url} is already that of {other.identifier}")
        if other.identifier != node.identifier and _shares_subject(node, other):
            problems.append(f"the subject of node_cert is already that of {other.identifier}; each node needs its own")
    try:
        registered = await cn.get_node(node.identifier)
    except NotFound:
        return Standing(problems, False, False)
    if not _shares_subject(node, registered):
        problems.append(
            f"{node.identifier} is registered to another subject; choose another node_id, or use its certificate"
        )
    return Standing(problems, True, any(other.identifier == node.identifier for other in approved))


async def register(node: NodeDocument, cn: CoordinatingNodeClient, standing: Standing) -> None:
    await (cn.update_node(node) if standing.is_registered else cn.register(node))
