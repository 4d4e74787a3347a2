"""Changing who may read or edit an object, or a whole dataset."""

from dataclasses import replace
from typing import NamedTuple

from d1_mn.client.batches import MOST_OBJECTS, Applied, content_of, edit_line
from d1_mn.client.failures import error_pages_are_outages
from d1_mn.client.retrying import patiently
from d1_mn.datasets.errors import DatasetError
from d1_mn.datasets.links import bare_doi
from d1_mn.protocol.access_change import AccessChange, with_replicas
from d1_mn.protocol.errors import InsufficientResources, InvalidRequest, NotAuthorized, NotFound, VersionMismatch
from d1_mn.protocol.formats import METADATA_FORMATS, RESOURCE_MAP
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import AccessRule, Permission, SystemMetadata
from d1_mn.toolkit.remote import Remote


class Shared(NamedTuple):
    """The outcome of `share`: the system metadata after the change, and the PIDs that were changed.

    `failed` gives the reason for each member that could not be changed.
    """

    sysmeta: SystemMetadata
    changed: list[str]
    failed: dict[str, str]


def with_policies(sysmeta: SystemMetadata, change: AccessChange, replicas: int | None) -> SystemMetadata:
    return replace(
        sysmeta,
        access_policy=change.applied_to(sysmeta.access_policy),
        replication_policy=with_replicas(sysmeta.replication_policy, replicas),
    )


async def change_policies(
    remote: Remote, sysmeta: SystemMetadata, change: AccessChange, replicas: int | None = None
) -> bool:
    """Update an object's access and replication policies. Returns False if there was nothing to change."""

    async def attempt(current: SystemMetadata) -> bool:
        wanted = with_policies(current, change, replicas)
        if wanted != current and remote.node.version == "v2":
            await remote.node.update_sysmeta(wanted)
        elif wanted != current:
            with error_pages_are_outages():
                await _ask_cn(remote, current, wanted)
        return wanted != current

    try:
        return await patiently(lambda: attempt(sysmeta))
    except (InvalidRequest, VersionMismatch):
        # Somebody may have changed it since it was read.
        await attempt(await remote.sysmeta(sysmeta.identifier))
        return True


async def _ask_cn(remote: Remote, current: SystemMetadata, wanted: SystemMetadata) -> None:
    cn, pid = remote.cn, current.identifier
    if not cn:
        raise DatasetError("this node offers only v1, in which policies are changed at the CN; name it with --cn")
    if wanted.access_policy != current.access_policy:
        # The schema wants a rule, and one for the rights holder adds nothing.
        policy = wanted.access_policy or (AccessRule((current.rights_holder,), (Permission.CHANGE_PERMISSION,)),)
        await cn.set_access_policy(pid, policy, (await cn.get_sysmeta(pid)).serial_version or 0)
    if wanted.replication_policy and wanted.replication_policy != current.replication_policy:
        await cn.set_replication_policy(pid, wanted.replication_policy, (await cn.get_sysmeta(pid)).serial_version or 0)


async def share(remote: Remote, identifier: str, change: AccessChange, *, with_members: bool = True) -> Shared:
    sysmeta = await remote.sysmeta(identifier)
    changed: list[str] = []
    failed: dict[str, str] = {}
    if not (change.grant or change.revoke):
        return Shared(sysmeta, changed, failed)
    if canonical_subject(sysmeta.rights_holder) in map(canonical_subject, change.revoke):
        raise DatasetError(f"{sysmeta.rights_holder} is the rights holder of {identifier}, and always has full access")
    if with_members and bare_doi(identifier) and sysmeta.format_id in METADATA_FORMATS:
        remote.work.note(
            f"{identifier} names only the metadata; for the files too, share the package identifier on its page"
        )
    members, shared = [], with_policies(sysmeta, change, None)
    if with_members and sysmeta.format_id == RESOURCE_MAP:
        if applied := await _share_at_once(remote, sysmeta.identifier, change):
            return Shared(shared, applied.changed, applied.skipped)
        held, failed, _ = await remote.dataset(sysmeta)
        members = [member.sysmeta for member in held]
    # The map is first, so that someone who may not change the dataset changes none of it.
    if await change_policies(remote, sysmeta, change):
        changed.append(sysmeta.identifier)

    async def change_member(member: SystemMetadata) -> None:
        try:
            if await change_policies(remote, member, change):
                changed.append(member.identifier)
        except (NotAuthorized, NotFound, InvalidRequest) as error:
            failed[member.identifier] = error.description
        advance(member.size, files=1)

    with remote.work.progress("Sharing", sum(member.size for member in members), len(members)) as advance:
        await remote.work.each(members, change_member)
    return Shared(shared, changed, failed)


async def _share_at_once(remote: Remote, resource_map: str, change: AccessChange) -> Applied | None:
    """Change a dataset in one step, or return None if the node cannot."""
    if not (batches := remote.batches):
        return None
    line = edit_line(resource_map, change, lenient=True)
    try:
        with remote.work.progress("Sharing", 0, 0):
            return await patiently(lambda: batches.apply(content_of(line), MOST_OBJECTS // 10))
    except (InvalidRequest, InsufficientResources):
        # The node may keep the map unread, or it has more members than a batch takes.
        return None
