"""What a link opens. It is worked out for each request, from what the link's maker may share at that moment."""

from d1_mn.auth.caller import Caller, Review
from d1_mn.node.lookup import find_object
from d1_mn.node.packages.contents import MAX_NESTED_MAPS, MAX_NESTED_MEMBERS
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


async def review_by(node: Node, link: Credential, only: str | None = None) -> Review | None:
    """None if the dataset is gone, or is no longer its maker's to share.

    With the identifier `only`, other members may be left out, so that a download from a big package is a look-up.
    """
    maker = await node.authenticator.absent(link.subject)
    dataset = await node.catalog.lookup.objects.find(link.pid or "")
    if not (dataset and is_permitted(maker, Permission.CHANGE_PERMISSION, dataset)):
        return None
    wanted = await find_object(node.catalog.lookup, only, series=True) if only else None
    opened = {dataset.id}
    if dataset.format_id == RESOURCE_MAP and not (wanted and (wanted.is_public or wanted.id == dataset.id)):
        async with node.catalog.snapshot() as view:
            opened |= await _members(VisibleMembers(view.session), maker, dataset, wanted)
    return Review(number_of(link), dataset.pid, link.expires, frozenset(opened))


async def _members(members: VisibleMembers, maker: Caller, dataset: Record, wanted: Record | None) -> set[int]:
    """What `maker` may share of a package and those within it, outermost first, as far as a bag's limits."""
    opened, maps = {dataset.id}, [dataset.id]
    asked = nested = 0
    for map_id in maps:
        if wanted:
            for other in maps[asked:]:
                if wanted.id in await members.shareable(other, maker.reader, names_of(wanted)):
                    return {wanted.id}
            asked = len(maps)
        if nested > MAX_NESTED_MEMBERS:
            break
        found = await members.shareable(map_id, maker.reader)
        nested += 0 if map_id == dataset.id else len(found)
        inner = [member for member, is_map in found.items() if is_map and member not in opened]
        maps += inner[: MAX_NESTED_MAPS + 1 - len(maps)]
        opened.update(found)
    return opened
