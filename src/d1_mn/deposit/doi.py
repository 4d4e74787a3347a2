"""The DOIs that a draft may have."""

from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.datasets.links import bare_doi
from d1_mn.deposit.draft import Draft
from d1_mn.doi.minting import generate_doi, unused_dois
from d1_mn.node.services import Node
from d1_mn.protocol.errors import InvalidRequest, excerpt


class DoiChoice(NamedTuple):
    """`of_series` is the DOI that a private dataset has already, and `unused` are those that its depositor has."""

    of_series: str | None
    unused: list[str]


async def doi_choice(node: Node, caller: Caller, draft: Draft) -> DoiChoice:
    if draft.doi or not node.settings.doi_shoulder:
        return DoiChoice(None, [])
    view, member = node.catalog.lookup, draft.members.get(draft.metadata or "")
    old = member and (await view.objects.find(member.name) or await view.objects.head_of_series(member.name))
    return DoiChoice(
        old.sid if old and not old.is_public and bare_doi(old.sid or "") else None, await unused_dois(view, caller)
    )


async def reserved_doi(node: Node, caller: Caller, draft: Draft, earlier: str) -> str:
    """An `earlier` one may be in a manuscript already, as may the draft's own, which it so gets again."""
    if earlier:
        if earlier not in await unused_dois(node.catalog.lookup, caller):
            raise InvalidRequest(f"{excerpt(earlier)} is not one of your unused DOIs")
        return earlier
    doi = await generate_doi(node, caller, f"draft {draft.id}")
    return await generate_doi(node, caller) if await node.catalog.lookup.objects.use_of(doi) else doi
