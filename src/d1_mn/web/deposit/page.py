"""The deposit form. Its script posts the fields that were edited, and takes the parts that changed from the reply.

The script and the preview also post `seen`, the revision of the draft that they show.
"""

import json
import re
import secrets
from dataclasses import replace
from functools import partial

from starlette.responses import JSONResponse, Response

from d1_mn.capacity.threads import compute
from d1_mn.datasets.authoring.form import KINDS, LICENSES, OTHER_TERMS, Author, Award, DescribedFile
from d1_mn.datasets.authoring.units import standard_units
from d1_mn.deposit.assembly import assemble
from d1_mn.deposit.doi import doi_choice, reserved_doi
from d1_mn.deposit.draft import MAX_FILES, Draft
from d1_mn.deposit.drafts import LIFE_DAYS, Drafts
from d1_mn.deposit.files import Announced, Chosen, DraftFiles, suggested_author
from d1_mn.deposit.publishing import publish
from d1_mn.deposit.versions import begin_version
from d1_mn.http.calls import Call
from d1_mn.node.permissions import is_permitted
from d1_mn.protocol.errors import DataOneError, InvalidRequest, NotFound
from d1_mn.protocol.types import Permission
from d1_mn.web.deposit.fields import MAX_ROWS, Posted, keywords_as_text, posted_fields, with_fields
from d1_mn.web.deposit.preview import image_of, preview_page
from d1_mn.web.links import Links
from d1_mn.web.redirects import see_other, sign_in_first
from d1_mn.web.rendering import render
from d1_mn.web.routing import PageRouter

_CHANGED_ELSEWHERE = "The draft was changed in another window. Check it, and publish again."
_COLUMNS_SHOWN = 1500
_REQUIRED = re.compile(r"files|title|authors\.\d+\.family|awards\.\d+\.funder")

router = PageRouter()


def _links(call: Call) -> Links:
    return Links.local(call.node.settings)


def _turned_away(call: Call) -> Response | None:
    if call.caller.is_anonymous:
        return sign_in_first(call)
    if call.node.settings.read_only or not call.caller.is_writer:
        return render("deposit/not_a_writer.html", call.node.settings, call.caller, status=403)
    return None


@router.page("/deposit")
async def new_draft(call: Call) -> Response:
    return _turned_away(call) or await _form_page(call, Drafts(call.node, call.caller).blank())


@router.form("/new-version/{id:path}")
async def new_version(call: Call) -> Response:
    if call.caller.is_anonymous:
        return see_other(_links(call).sign_in(_links(call).view(call.id)))
    return _turned_away(call) or see_other(_links(call).draft(await begin_version(call.node, call.caller, call.id)))


async def _draft_or_elsewhere(call: Call) -> Draft | Response:
    if reply := _turned_away(call):
        return reply
    drafts = Drafts(call.node, call.caller)
    if draft := await drafts.find(call.id):
        return draft
    if pid := await drafts.published_as(call.id):
        return see_other(_links(call).view(pid))
    raise NotFound(f"you have no draft at this address; one that is left alone ends after {LIFE_DAYS} days")


@router.page("/deposit/{id}")
async def edit(call: Call) -> Response:
    found = await _draft_or_elsewhere(call)
    return found if isinstance(found, Response) else await _form_page(call, found)


@router.page("/deposit/{id}/preview")
async def preview(call: Call) -> Response:
    if isinstance(draft := await _draft_or_elsewhere(call), Response):
        return draft
    if draft.mistakes():
        return await _form_page(call, replace(draft, is_checked=True), is_refused=True)
    try:
        return await preview_page(call, draft, await assemble(call.node, call.caller, draft))
    except InvalidRequest as error:
        return await _form_page(call, draft, is_refused=True, trouble=error.description)


@router.page("/deposit/{id}/image")
async def image(call: Call) -> Response:
    found = await _draft_or_elsewhere(call)
    return found if isinstance(found, Response) else await image_of(call, found, call.query.text("path"))


@router.form("/deposit/{id}")
async def submit(call: Call) -> Response:
    posted, links, settings = await posted_fields(call), _links(call), call.node.settings
    drafts, action = Drafts(call.node, call.caller), posted.get("do", "")
    if pid := await drafts.published_as(call.id):
        return see_other(links.view(pid))
    if call.caller.is_anonymous:
        return _try_again(call, posted, 401, None)
    if action == "really discard":
        await drafts.discard(call.id)
        return see_other(links.page("account/datasets"))
    found = drafts.blank(call.id)

    async def change(draft: Draft) -> Draft:
        nonlocal found
        found = draft
        return await _edited(call, posted, draft)

    try:
        draft = await drafts.change(call.id, change)
    except DataOneError as error:
        pid = await drafts.published_as(call.id)
        return see_other(links.view(pid)) if pid else _try_again(call, posted, error.status, error.description)
    if action == "discard":
        return render("deposit/discard.html", settings, call.caller, name=draft.id, title=draft.form.title)
    if posted.get("seen") not in (None, str(found.revision)):
        trouble = _CHANGED_ELSEWHERE if action == "publish" else None
        return await _form_page(call, draft, is_refused=bool(trouble), trouble=trouble, is_overtaken=True)
    if action == "save" and "seen" in posted and (draft.files, draft.edition) == (found.files, found.edition):
        # Only typing, which the page shows already. With many tables it is slow to make and to read.
        return JSONResponse({"revision": draft.revision, "mistakes": _mistakes_shown(draft)})
    if action not in ("preview", "publish") or draft.mistakes():
        return await _form_page(call, draft, is_refused=action in ("preview", "publish"))
    if action == "preview":
        return see_other(links.draft(draft.id, "preview"))
    try:
        return see_other(links.view(await publish(call.node, call.caller, draft)))
    except DataOneError as error:
        return await _form_page(call, draft, is_refused=True, trouble=error.description)


async def _edited(call: Call, posted: Posted, draft: Draft) -> Draft:
    files, draft = DraftFiles(call.node, call.caller), with_fields(draft, posted)
    action, _, path = posted.get("do", "").partition(" ")
    if action == "drop":
        draft = await files.remove(draft, path)
    elif action == "doi":
        draft = replace(draft, doi=await reserved_doi(call.node, call.caller, draft, path))
    elif action == "no-doi":
        draft = replace(draft, doi=None)
    draft = await files.settle(draft)
    return replace(draft, is_checked=True) if action in ("preview", "publish") and draft.mistakes() else draft


def _try_again(call: Call, posted: Posted, status: int, trouble: str | None) -> Response:
    """A page that holds all that was posted, to be sent again."""
    page = partial(render, "deposit/try_again.html", call.node.settings, call.caller, status=status)
    return page(name=call.id, posted=posted, trouble=trouble)


@router.form("/deposit/{id}/files")
async def announce(call: Call) -> Response:
    """Answers a list of [path, size, fingerprint] with where each file's bytes go."""
    try:
        chosen = [Chosen(*entry) for entry in json.loads((await posted_fields(call)).get("files", ""))]
        if not all(list(map(type, one)) == [str, int, str] and 0 <= one.size < 2**53 for one in chosen):
            raise ValueError
    except (ValueError, TypeError, RecursionError):
        raise InvalidRequest("files must be a JSON list of [path, size, fingerprint]") from None
    announced: list[Announced] = []

    async def change(draft: Draft) -> Draft:
        draft, announced[:] = await DraftFiles(call.node, call.caller).announce(draft, chosen)
        return draft

    await Drafts(call.node, call.caller).change(call.id, change)
    address = partial(_links(call).api, "uploads")
    return JSONResponse([one._asdict() | {"upload": one.upload and address(one.upload)} for one in announced])


def _tables_shown(draft: Draft) -> list[DescribedFile]:
    shown, room = [], _COLUMNS_SHOWN
    for file in draft.form.files:
        if file.columns and len(file.columns) <= room:
            shown.append(file)
            room -= len(file.columns)
    return shown


def _mistakes_shown(draft: Draft) -> dict[str, str]:
    """Until its owner tries to publish, it is too early to ask for what is missing."""
    return {
        name: words for name, words in draft.mistakes().items() if draft.is_checked or not _REQUIRED.fullmatch(name)
    }


async def _form_page(
    call: Call, draft: Draft, *, is_refused: bool = False, trouble: str | None = None, is_overtaken: bool = False
) -> Response:
    form, caller, nonce = draft.form, call.caller, secrets.token_urlsafe()
    previous = await call.node.catalog.lookup.objects.find(draft.previous) if draft.previous else None
    page = partial(
        render,
        "deposit/form.html",
        call.node.settings,
        caller,
        status=422 if is_refused else 200,
        # 'self' would let in any script that someone has uploaded.
        policy={"script-src": f"'nonce-{nonce}'", "connect-src": "'self'"},
        nonce=nonce,
        draft=draft,
        form=form,
        authors=form.authors or (Author() if draft.is_checked else suggested_author(caller),),
        awards=form.awards or (Award(),),
        keywords=keywords_as_text(form.keywords),
        tables=_tables_shown(draft),
        uploads=await DraftFiles(call.node, caller).uploads(draft),
        mistakes=_mistakes_shown(draft),
        is_overtaken=is_overtaken,
        is_refused=is_refused,
        trouble=trouble,
        previous=previous,
        dois=await doi_choice(call.node, caller, draft),
        may_open=not previous
        or (not previous.is_public and is_permitted(caller, Permission.CHANGE_PERMISSION, previous)),
        choices={"kinds": KINDS, "licenses": LICENSES, "other_terms": OTHER_TERMS, "units": standard_units},
        limits={"files": MAX_FILES, "rows": MAX_ROWS, "days": LIFE_DAYS},
    )
    return await compute(page)
