"""How much a caller may put into system metadata. Replicas and imports are taken whole, whatever they hold."""

from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

from d1_mn.node.writing.mutability import FIELDS
from d1_mn.protocol.access import text_length
from d1_mn.protocol.errors import DataOneError
from d1_mn.protocol.types import SystemMetadata


class _Limit(NamedTuple):
    field: str
    most: int
    unit: str
    measure: Callable[[Any], int]

    def amount_in(self, sysmeta: SystemMetadata | None) -> int:
        value = sysmeta and getattr(sysmeta, self.field)
        return self.measure(value) if value else 0


_LIMITS = (
    _Limit("access_policy", 2000, "subjects", lambda policy: sum(len(rule.subjects) for rule in policy)),
    _Limit("access_policy", 6000, "permissions", lambda policy: sum(len(rule.permissions) for rule in policy)),
    _Limit("access_policy", 200_000, "characters of subjects", text_length),
    _Limit("rights_holder", 10_000, "characters", len),
    _Limit("replication_policy", 1000, "nodes", lambda policy: len(policy.preferred_nodes + policy.blocked_nodes)),
    _Limit("media_type", 1000, "properties", lambda media_type: len(media_type.properties)),
    _Limit("media_type", 100_000, "characters", lambda kind: len(kind.name) + sum(map(len, chain(*kind.properties)))),
    _Limit("file_name", 10_000, "characters", len),
)


def check_limits(proposed: SystemMetadata, error: type[DataOneError], stored: SystemMetadata | None = None) -> None:
    """Raise if a field is over its limit and larger than in `stored`, the record that is edited or succeeded."""
    for limit in _LIMITS:
        amount = limit.amount_in(proposed)
        if amount > limit.most and amount > limit.amount_in(stored):
            raise error(
                f"{FIELDS[limit.field].element} has {amount:,} {limit.unit}, and the limit is {limit.most:,}",
                identifier=proposed.identifier,
            )
