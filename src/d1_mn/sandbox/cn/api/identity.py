"""CNIdentity."""

from d1_mn.http.calls import Call
from d1_mn.http.responses import TrueResponse, XmlResponse
from d1_mn.http.routing import DataOneRouter
from d1_mn.protocol.errors import InvalidRequest, InvalidToken, NotFound, excerpt
from d1_mn.protocol.types import Group, Person, SubjectInfo
from d1_mn.protocol.xml.cn_lookups import group_from, person_from, write_subject_info
from d1_mn.protocol.xml.schema import parse_document
from d1_mn.protocol.xml.syntax import V1, Element, XmlError, document, escape, text_of
from d1_mn.sandbox.cn.api.calls import BASE, cn_of

router = DataOneRouter("CNIdentity", BASE)

_STATUSES = {None: None, "verified": True, "unverified": False}


def _filled(data: bytes, name: str) -> Element:
    root = parse_document(data, name)
    # The schema lets no-break spaces through, which would be written back as nothing and so be invalid.
    if blank := [str(child.tag) for child in root if not text_of(child)]:
        raise XmlError(f"{blank[0]} is blank")
    return root


def _read_person(data: bytes) -> Person:
    return person_from(_filled(data, "person"))


def _read_group(data: bytes) -> Group:
    return group_from(_filled(data, "group"))


def _subject_reply(subject: str) -> XmlResponse:
    return XmlResponse(document("subject", V1, escape(subject)))


@router.method("verifyAccount", "PUT /accounts/verification/{id}")
async def verify_account(call: Call) -> TrueResponse:
    await cn_of(call).accounts.verify(call.id, call.caller)
    return TrueResponse()


@router.method("mapIdentity", "POST /accounts/map")
async def map_identity(call: Call) -> TrueResponse:
    form = await call.form()
    one, other = await form.subject("primarySubject"), await form.subject("secondarySubject")
    await cn_of(call).accounts.map_identity(one, other, call.caller)
    return TrueResponse()


@router.method("removeMapIdentity", "DELETE /accounts/map/{id}")
async def remove_map_identity(call: Call) -> TrueResponse:
    await cn_of(call).accounts.remove_mapping(call.id, call.caller)
    return TrueResponse()


@router.method("requestMapIdentity", "POST /accounts/pendingmap")
async def request_map_identity(call: Call) -> TrueResponse:
    await cn_of(call).accounts.request_mapping(await (await call.form()).subject("subject"), call.caller)
    return TrueResponse()


@router.method("denyMapIdentity", "DELETE /accounts/pendingmap/{id}")
@router.method("confirmMapIdentity", "PUT /accounts/pendingmap/{id}")
async def answer_map_identity(call: Call) -> TrueResponse:
    await cn_of(call).accounts.answer_mapping(call.id, call.caller, confirmed=call.request.method == "PUT")
    return TrueResponse()


@router.method("registerAccount", "POST /accounts", returns="subject")
async def register_account(call: Call) -> XmlResponse:
    """Register an account, or take a requestMapIdentity, which dataone.libclient sends to this address too."""
    accounts, form = cn_of(call).accounts, await call.form()
    if form.has("subject") and not form.has("person"):
        await accounts.request_mapping(await form.subject("subject"), call.caller)
        return _subject_reply(call.caller.subject)
    person = await form.document("person", _read_person)
    await accounts.register(person, call.caller)
    return _subject_reply(person.subject)


@router.method("updateAccount", "PUT /accounts/{id}", returns="subject")
async def update_account(call: Call) -> XmlResponse:
    """Update an account or, if there is no body, verify it: that is how dataone.libclient sends verifyAccount."""
    accounts = cn_of(call).accounts
    if call.request.headers.get("content-type", "").startswith("multipart/") and (form := await call.form()).parts:
        await accounts.update(call.id, await form.document("person", _read_person), call.caller)
    else:
        await accounts.verify(call.id, call.caller)
    return _subject_reply(call.id)


@router.method("getSubjectInfo", "GET /accounts/{id}", returns="subjectInfo")
async def get_subject_info(call: Call) -> XmlResponse:
    if not (info := cn_of(call).accounts.info(call.id)):
        raise NotFound(f"{excerpt(call.id)} has no account")
    return XmlResponse(write_subject_info(info))


@router.method("listSubjects", "GET /accounts", returns="subjectInfo")
async def list_subjects(call: Call) -> XmlResponse:
    status, window = call.query.get("status"), call.query.window(call.node.settings.max_page_size)
    if status not in _STATUSES:
        raise InvalidRequest(f"status must be verified or unverified, not {excerpt(status or '')}")
    found = cn_of(call).accounts.search(call.query.get("query") or "", _STATUSES[status], window.start, window.count)
    return XmlResponse(write_subject_info(found))


@router.method("createGroup", "POST /groups", returns="subject")
async def create_group(call: Call) -> XmlResponse:
    group = await (await call.form()).document("group", _read_group)
    await cn_of(call).accounts.create_group(group, call.caller)
    return _subject_reply(group.subject)


@router.method("updateGroup", "PUT /groups")
async def update_group(call: Call) -> TrueResponse:
    await cn_of(call).accounts.update_group(await (await call.form()).document("group", _read_group), call.caller)
    return TrueResponse()


@router.method("echoCredentials", "GET /diag/subject", returns="subjectInfo", v2_only=True)
async def echo_credentials(call: Call) -> XmlResponse:
    if call.caller.is_anonymous:
        raise InvalidToken("the request came with neither a token nor a client certificate")
    bare = Person(subject=call.caller.subject, given_names=("Unregistered",), family_name="Unregistered")
    return XmlResponse(write_subject_info(cn_of(call).accounts.info(call.caller.subject) or SubjectInfo((bare,))))
