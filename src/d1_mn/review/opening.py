"""What a link opens. It is worked out for each request, from what the link's maker may share at that moment."""

from collections import deque

from d1_mn.auth.caller import Caller, Review
from d1_mn.node.packages.contents import MAX_NESTED_MAPS
from d1_mn.node.permissions import is_permitted
from d1_mn.node.services import Node
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.protocol.types import Permission
from d1_mn.store.catalog.credentials import Credential
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.members import names_of
from d1_mn.store.packages.visible_members import VisibleMembers

_NUMBER_LENGTH = 16


def number_of(link: Credential) -> str:
    """What tells a link's pages from another's. It opens nothing."""
    return link.id[:_NUMBER_LENGTH]


async def review_by(node: Node, link: Credential, only: Record | None = None) -> Review | None:
    """None if the dataset is gone, or is no longer its maker's to share. With `only`, other members may be left out."""
    maker = await node.authenticator.absent(link.subject)
    dataset = await node.catalog.lookup.objects.find(link.pid or "")
    if not (dataset and is_permitted(maker, Permission.CHANGE_PERMISSION, dataset)):
        return None
    opened = {dataset.id}
    if dataset.format_id == RESOURCE_MAP and not (only and (only.is_public or only.id == dataset.id)):
        opened |= await _members(node, maker, dataset, only)
    return Review(number_of(link), dataset.pid, link.expires, frozenset(opened))


async def _members(node: Node, maker: Caller, dataset: Record, only: Record | None) -> set[int]:
    async with node.catalog.snapshot() as view:
        members = VisibleMembers(view.session)
        # So that a download from a package of any size is a look-up.
        if only and only.id in await members.shareable(dataset.id, maker.reader, names_of(only)):
            return {only.id}
        opened, waiting = {dataset.id}, deque([dataset.id])
        for _ in range(MAX_NESTED_MAPS + 1):
            if not waiting:
                break
            found = await members.shareable(waiting.popleft(), maker.reader)
            waiting += (member for member, is_map in found.items() if is_map and member not in opened)
            opened.update(found)
        return opened
