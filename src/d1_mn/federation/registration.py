"""Registering the node document with the CN, after checking for what the CN would refuse."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.failures import error_pages_are_outages
from d1_mn.protocol.errors import InvalidToken, NotAuthorized, NotFound
from d1_mn.protocol.registry import NODE_ID, is_loopback
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import NodeDocument


@dataclass(frozen=True, slots=True)
class Standing:
    """How a node stands with the CN. `other_subjects` are those in its entry besides that of its certificate."""

    problems: list[str]
    is_registered: bool
    is_approved: bool
    other_subjects: tuple[str, ...] = ()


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
        with error_pages_are_outages():
            await cn.echo_credentials()
    except (InvalidToken, NotAuthorized):
        return ["the CN takes this node for anonymous; node_cert must be a certificate from that CN's own authority"]
    problems = []
    for contact in node.contact_subjects:
        try:
            with error_pages_are_outages():
                persons = (await cn.get_subject_info(contact)).persons
        except NotFound:
            problems.append(f"{contact} has no DataONE account; set contact_subjects to registered, verified accounts")
            continue
        # As on the CN, any verified person will do: a group's member, or an equivalent identity.
        if not any(person.verified for person in persons):
            problems.append(f"the account {contact} in contact_subjects is not verified; ask DataONE to verify it")
    return problems


def without(subjects: Iterable[str], unwanted: Iterable[str]) -> tuple[str, ...]:
    known = set(map(canonical_subject, unwanted))
    return tuple(subject for subject in subjects if canonical_subject(subject) not in known)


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
        with error_pages_are_outages():
            registered = await cn.get_node(node.identifier)
    except NotFound:
        return Standing(problems, False, False)
    if not _shares_subject(node, registered):
        problems.append(
            f"{node.identifier} is registered to another subject; choose another node_id, or use its certificate"
        )
    is_approved = any(other.identifier == node.identifier for other in approved)
    return Standing(problems, True, is_approved, without(registered.subjects, node.subjects))


async def register(node: NodeDocument, cn: CoordinatingNodeClient, standing: Standing) -> None:
    # An update replaces the subjects, and DataONE's staff may have added some, such as the node's operators.
    node = replace(node, subjects=(*node.subjects, *standing.other_subjects))
    await (cn.update_node(node) if standing.is_registered else cn.register(node))
