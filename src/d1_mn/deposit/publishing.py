"""Publishing a draft: all of it or nothing, and once."""

from d1_mn.auth.caller import Caller
from d1_mn.batch.orders import Edit, NewObject, Refused
from d1_mn.batch.service import Batches
from d1_mn.datasets.succession import OPEN_TO_ALL
from d1_mn.deposit.assembly import Assembly, assemble
from d1_mn.deposit.draft import Draft
from d1_mn.deposit.drafts import Drafts
from d1_mn.node.services import Node
from d1_mn.protocol.errors import DataOneError, InvalidRequest
from d1_mn.store.catalog import Transaction
from d1_mn.store.catalog.deposit_drafts import DraftRows
from d1_mn.uploads.service import Uploads


async def publish(node: Node, caller: Caller, draft: Draft) -> str:
    """Publish a draft that has no mistakes, and return the PID of its map."""
    try:
        await _publish(node, caller, draft, await assemble(node, caller, draft))
    except DataOneError:
        # The first of two clicks may have won.
        if not await Drafts(node, caller).published_as(draft.id):
            raise
    return draft.pid()


async def _publish(node: Node, caller: Caller, draft: Draft, assembly: Assembly) -> None:
    parts = [*assembly.new.values(), assembly.package]
    kept = [member.pid for member in assembly.members if member.path not in assembly.new]
    old = assembly.previous
    opened = [old.readable[name].pid for name in kept] if old and assembly.opens else []

    async def end_draft(transaction: Transaction) -> None:
        if not await DraftRows(transaction.session).remove(draft.owner, draft.id, draft.revision):
            raise InvalidRequest("The draft was changed in another window meanwhile. Check it, and publish again.")
        # Such as that of EML which the form has edited.
        await Uploads(node).drop(transaction, list(set(draft.uploads) - {part.source for part in parts}))

    try:
        await Batches(node).apply(
            caller,
            new=[NewObject(part.sysmeta, part.source) for part in parts],
            edits=[Edit(pid, access=OPEN_TO_ALL, members=False, lenient=True) for pid in opened],
            also=end_draft,
        )
    except Refused as refused:
        # The person has not seen these identifiers yet.
        error = refused.faults[0]
        words = error.description
        for path, part in assembly.new.items():
            words = words.replace(part.sysmeta.identifier, path)
        raise type(error)(words) from None
