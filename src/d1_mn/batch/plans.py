"""A batch of several steps as the catalog keeps it, from which any worker can finish it."""

import json
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from d1_mn.auth.caller import Caller
from d1_mn.batch.orders import Edit
from d1_mn.batch.pacing import paced
from d1_mn.batch.steps import Addition, Alteration, Step
from d1_mn.node.changes import Arrival
from d1_mn.node.services import Node
from d1_mn.protocol.access_change import AccessChange
from d1_mn.protocol.types import Permission
from d1_mn.protocol.xml.sysmeta import load_sysmeta, write_sysmeta
from d1_mn.store.blobs import BlobDamaged
from d1_mn.store.blobs.hashing import verified_content
from d1_mn.store.catalog.uploads import UploadRow
from d1_mn.uploads.service import Uploads

# What the steps need to know, which is no credential.
_OF_THE_CALLER = ("subject", "subjects", "is_admin", "is_cn", "ip_address", "user_agent")


def caller_to_json(caller: Caller) -> str:
    return json.dumps({name: getattr(caller, name) for name in _OF_THE_CALLER}, default=sorted)


def caller_from_json(text: str) -> Caller:
    fields = json.loads(text)
    return Caller(**fields | {"subjects": frozenset(fields["subjects"])})


def _terms_of(edit: Edit) -> list[Any]:
    return [dict(edit.access.grant), edit.access.revoke, edit.owner, edit.replicas, edit.archive]


def _edit_of(terms: Sequence[Any]) -> Edit:
    grant, revoke, *rest = terms
    access = AccessChange({subject: Permission(level) for subject, level in grant.items()}, tuple(revoke))
    return Edit("", access, *rest)


async def plan_of(step: Step) -> str:
    edits = {id(edit): edit for one in step.alterations for edit in one.edits}
    numbers = {key: number for number, key in enumerate(edits)}
    new = [[write_sysmeta(one.sysmeta).decode(), one.upload.row] async for one in paced(step.additions)]
    altered = [[one.pid, [numbers[id(edit)] for edit in one.edits]] for one in step.alterations]
    return json.dumps({"new": new, "edits": list(map(_terms_of, edits.values())), "altered": altered})


async def step_of(plan: str, node: Node, caller: Caller) -> Step:
    """Take up another worker's step. Its objects are read again, but not judged again."""
    stored, uploads, view = json.loads(plan), Uploads(node), node.catalog.lookup
    edits = list(map(_edit_of, stored["edits"]))
    step = Step(
        [
            Addition(load_sysmeta(xml.encode()), uploads.held(UploadRow(*row)))
            async for xml, row in paced(stored["new"])
        ],
        [Alteration(pid, [edits[number] for number in numbers]) for pid, numbers in stored["altered"]],
    )
    companions = {name for one in step.additions for name in (one.sysmeta.identifier, one.sysmeta.series_id) if name}
    async for one in paced(step.additions):
        new, upload = one.sysmeta, one.upload
        if old := await view.objects.find(new.obsoletes) if new.obsoletes else None:
            one.follows = await view.objects.deleted_end(old.sysmeta().obsoleted_by) or old.pid
        read = partial(verified_content, node.store.blobs, upload.key, upload.size, upload.sha256)
        # The object is published all the same. The first read marks the damage, and a repair indexes it.
        with suppress(BlobDamaged):
            arrival = Arrival(caller, old, companions=companions)
            one.recorders = await node.holdings.inspect(new, read, strict=False, arrival=arrival)
    return step
