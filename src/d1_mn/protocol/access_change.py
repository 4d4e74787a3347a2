"""Changes to policies, stated so that they apply to any object."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from d1_mn.protocol.subjects import canonical_subject, standard_subject
from d1_mn.protocol.types import AccessPolicy, AccessRule, Permission, ReplicationPolicy


@dataclass(frozen=True, slots=True)
class AccessChange:
    """Permissions to grant and subjects to revoke in an access policy.

    Subjects are revoked first, and a grant never lowers a permission. To demote a subject, do both.
    """

    grant: Mapping[str, Permission] = field(default_factory=dict)
    revoke: tuple[str, ...] = ()

    def applied_to(self, policy: AccessPolicy) -> AccessPolicy:
        revoked = set(map(canonical_subject, self.revoke))
        rules = [
            AccessRule(subjects, rule.permissions)
            for rule in policy
            if (subjects := tuple(subject for subject in rule.subjects if canonical_subject(subject) not in revoked))
        ]
        # Other nodes tell an ORCID's spellings apart, so one does not make the other needless.
        held = {(standard_subject(s), level) for rule in rules for s in rule.subjects for level in rule.permissions}
        for subject, permission in self.grant.items():
            if not any((standard_subject(subject), level) in held for level in Permission if level >= permission):
                rules.append(AccessRule((subject,), (permission,)))
        return tuple(rules)


def with_replicas(policy: ReplicationPolicy | None, replicas: int | None) -> ReplicationPolicy | None:
    if replicas is None:
        return policy
    return replace(policy or ReplicationPolicy(), allowed=replicas > 0, number_replicas=replicas)
