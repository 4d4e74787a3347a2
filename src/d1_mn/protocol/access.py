"""What an object's system metadata grants to whom."""

from collections.abc import Set

from d1_mn.protocol.subjects import canonical_subject, node_principal, orcid_subject
from d1_mn.protocol.types import AccessPolicy, Permission, SystemMetadata

# Up to this many characters of subjects take milliseconds to make canonical, however oddly they are spelled.
_SHORT_POLICY = 8192


def levels_of(policy: AccessPolicy, *, as_written: bool = False) -> dict[str, Permission]:
    """The highest permission that a policy gives each subject, in canonical form unless `as_written`."""
    levels: dict[str, Permission] = {}
    for rule in policy:
        level = max(rule.permissions)
        for subject in rule.subjects if as_written else rule.canonical_subjects():
            if level > levels.get(subject, 0):
                levels[subject] = level
    return levels


def text_length(policy: AccessPolicy) -> int:
    return sum(len(subject) for rule in policy for subject in rule.subjects)


def is_long(policy: AccessPolicy) -> bool:
    return text_length(policy) > _SHORT_POLICY


def same_access(one: AccessPolicy, other: AccessPolicy) -> bool:
    """Whether two policies grant the same, here and at the CN, which tells an ORCID's spellings apart.

    Long ones must spell all their subjects alike, which is quick to tell.
    """
    if one == other:
        return True
    if is_long(one) or is_long(other):
        return levels_of(one, as_written=True) == levels_of(other, as_written=True)
    return levels_of(one) == levels_of(other) and _orcid_levels(one) == _orcid_levels(other)


def _orcid_levels(policy: AccessPolicy) -> dict[str, Permission]:
    return {name: level for name, level in levels_of(policy, as_written=True).items() if orcid_subject(name.strip())}


def grants_of(sysmeta: SystemMetadata) -> dict[str, Permission]:
    """The highest permission of each canonical subject."""
    grants = levels_of(sysmeta.access_policy)
    grants[canonical_subject(sysmeta.rights_holder)] = Permission.CHANGE_PERMISSION
    if sysmeta.authoritative_node:
        grants[node_principal(sysmeta.authoritative_node)] = Permission.CHANGE_PERMISSION
    return grants


def is_granted(sysmeta: SystemMetadata, subjects: Set[str], permission: Permission) -> bool:
    return any(level >= permission and subject in subjects for subject, level in grants_of(sysmeta).items())
