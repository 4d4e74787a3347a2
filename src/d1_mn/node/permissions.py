"""The access checks. `store.catalog.access` applies the same grants to listings."""

from d1_mn.auth.caller import Caller
from d1_mn.capacity.threads import compute
from d1_mn.protocol.access import is_long, levels_of
from d1_mn.protocol.errors import InvalidRequest, NotAuthorized, excerpt
from d1_mn.protocol.types import AccessPolicy, Permission, SystemMetadata
from d1_mn.settings import Settings
from d1_mn.settings.addresses import canonical_address
from d1_mn.store.catalog.access import subject_key
from d1_mn.store.catalog.records import Record


async def prepare_policy(policy: AccessPolicy) -> None:
    """Do the slow part of working out a long policy's grants. Call it before the transaction that stores the policy."""
    if is_long(policy):
        await compute(levels_of, policy)


def is_permitted(caller: Caller, permission: Permission, record: Record, parsed: SystemMetadata | None = None) -> bool:
    if caller.is_admin or (record.is_public and permission is Permission.READ):
        return True
    if caller.review:
        return permission is Permission.READ and record.id in caller.review.opened
    grants = record.grants(parsed)
    return any(grants.get(subject_key(subject), 0) >= permission for subject in caller.subjects)


def require(
    caller: Caller,
    permission: Permission,
    record: Record,
    asked_as: str | None = None,
    *,
    parsed: SystemMetadata | None = None,
) -> None:
    """Raise NotAuthorized unless the caller has `permission` on the object.

    The refusal names `asked_as`, if given, so that it does not reveal which object is the head of a private series.
    """
    if not is_permitted(caller, permission, record, parsed):
        name = asked_as or record.pid
        advice = "; send a token or a client certificate" if caller.is_anonymous else ""
        # R's arcticdatautils tells a private object from a failure by the words "READ not allowed".
        verdict = f"{permission.label.upper()} not allowed"
        raise NotAuthorized(
            f"{verdict}: {caller.subject} lacks {permission.label} permission on {name}{advice}", identifier=name
        )


def require_cn(caller: Caller) -> None:
    if not caller.is_cn:
        raise NotAuthorized(f"only a Coordinating Node may call this, and {caller.subject} is not one")


def require_writable(settings: Settings, caller: Caller) -> None:
    if settings.read_only:
        raise NotAuthorized("this node is read-only (its read_only setting is on)")
    if caller.is_anonymous:
        raise NotAuthorized("anonymous callers cannot change anything; send a token or a client certificate")


def require_submitter(settings: Settings, caller: Caller) -> None:
    require_writable(settings, caller)
    if not caller.is_writer:
        raise NotAuthorized(f"{caller.subject} may not create objects here; the operator can add it to writers")


def require_authority(caller: Caller, record: Record) -> None:
    if record.is_replica and not caller.is_cn:
        raise NotAuthorized(
            f"this node holds only a replica of {record.pid}; change it on {record.authoritative_node}",
            identifier=record.pid,
        )


def proxy_address(settings: Settings, given: str | bytes) -> str:
    """The canonical form of an address that a proxy object may have."""
    try:
        address = canonical_address(given)
    except ValueError as fault:
        raise InvalidRequest(f"that cannot be the address of a proxy object: {fault}") from None
    if not settings.may_proxy(address):
        raise InvalidRequest(f"the address {excerpt(address)} is outside this node's proxy_url_prefixes")
    return address
