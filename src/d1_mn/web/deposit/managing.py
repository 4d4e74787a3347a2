"""Sharing a dataset and archiving it. Each applies to its map and members in one step."""

from typing import Any

from starlette.responses import Response

from d1_mn.batch.orders import Edit, Refused
from d1_mn.batch.service import Batches
from d1_mn.deposit.sharing import LEVELS, subject_meant
from d1_mn.http.calls import Call
from d1_mn.node.descriptions import name_of
from d1_mn.node.packages.contents import Contents
from d1_mn.node.permissions import is_permitted
from d1_mn.protocol.access import levels_of
from d1_mn.protocol.access_change import AccessChange
from d1_mn.protocol.errors import InvalidRequest
from d1_mn.protocol.types import PUBLIC, Permission
from d1_mn.store.catalog.records import Record
from d1_mn.web.landing.files import titles_of
from d1_mn.web.links import Links
from d1_mn.web.redirects import see_other, sign_in_first
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter

router = PageRouter()


async def _page(call: Call, template: str, record: Record, status: int = 200, **values: Any) -> Response:
    async with call.node.catalog.snapshot() as view:
        title = (await titles_of(view, Contents(view, call.caller), [record]))[record.id] or name_of(record)
    return render(template, call.node.settings, call.caller, status=status, record=record, title=title, **values)


async def _apply(call: Call, edit: Edit) -> int:
    """Returns the number of members that the caller may not change."""
    try:
        return len((await Batches(call.node).apply(call.caller, edits=[edit])).skipped)
    except Refused as refused:
        raise refused.error() from None


async def _share_page(call: Call, record: Record, status: int = 200, **values: Any) -> Response:
    grants = levels_of((await record.load_sysmeta()).access_policy)
    people = {subject: level for subject, level in sorted(grants.items()) if subject != PUBLIC}
    blank = {"typed": "", "level": "read", "mistake": None, "skipped": 0, "is_changed": False}
    return await _page(call, "deposit/share.html", record, status, people=people, levels=LEVELS, **blank | values)


@router.page("/share/{id:path}")
async def sharing(call: Call) -> Response:
    if call.caller.is_anonymous:
        return sign_in_first(call)
    return await _share_page(call, await call.object(Permission.CHANGE_PERMISSION))


@router.form("/share/{id:path}")
async def share(call: Call) -> Response:
    if call.caller.is_anonymous:
        return sign_in_first(call)
    record, form = await call.object(Permission.CHANGE_PERMISSION), await call.form()
    if form.get("revoke"):
        change = AccessChange(revoke=(await form.subject("revoke"),))
    elif form.get("public"):
        change = AccessChange({PUBLIC: Permission.READ})
    else:
        typed, level = form.get("subject") or "", form.get("level") or "read"
        try:
            subject = subject_meant(typed)
            permission = next(one for one in LEVELS if one.label == level)
        except (ValueError, StopIteration) as mistake:
            words = str(mistake) or "Choose what they may do."
            return await _share_page(call, record, 422, typed=typed, level=level, mistake=words)
        change = AccessChange({subject: permission}, revoke=(subject,))
    skipped = await _apply(call, Edit(record.pid, access=change, lenient=True))
    changed = await call.node.catalog.lookup.objects.find(record.pid)
    if changed and is_permitted(call.caller, Permission.CHANGE_PERMISSION, changed):
        return await _share_page(call, changed, skipped=skipped, is_changed=True)
    return see_other(Links.local(call.node.settings).page("account/datasets"))


@router.page("/archive/{id:path}")
async def archiving(call: Call) -> Response:
    if call.caller.is_anonymous:
        return sign_in_first(call)
    return await _page(call, "deposit/archive.html", await call.object(Permission.CHANGE_PERMISSION))


@router.form("/archive/{id:path}")
async def archive(call: Call) -> Response:
    if call.caller.is_anonymous:
        return sign_in_first(call)
    record = await call.object(Permission.CHANGE_PERMISSION)
    if record.obsoleted_by:
        raise InvalidRequest(f"{record.pid} has a newer version, with which it may share files; archive that one")
    await _apply(call, Edit(record.pid, archive=True, lenient=True))
    return see_other(Links.local(call.node.settings).view(record.pid))
