"""What an object's system metadata grants to whom."""

from collections.abc import Set

from d1_mn.protocol.subjects import canonical_subject, node_principal
from d1_mn.protocol.types import Permission, SystemMetadata


def grants_of(sysmeta: SystemMetadata) -> dict[str, Permission]:
    """The highest permission of each canonical subject."""
    grants: dict[str, Permission] = {}
    for rule in sysmeta.access_policy:
        for subject in map(canonical_subject, rule.subjects):
            grants[subject] = max(grants.get(subject, Permission.READ), *rule.permissions)
    grants[canonical_subject(sysmeta.rights_holder)] = Permission.CHANGE_PERMISSION
    if sysmeta.authoritative_node:
        grants[node_principal(sysmeta.authoritative_node)] = Permission.CHANGE_PERMISSION
    return grants


def is_granted(sysmeta: SystemMetadata, subjects: Set[str], permission: Permission) -> bool:
    return any(level >= permission and subject in subjects for subject, level in grants_of(sysmeta).items())
