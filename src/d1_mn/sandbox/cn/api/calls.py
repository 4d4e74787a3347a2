"""What the CN's handlers share."""

from d1_mn.http.calls import ApiCall
from d1_mn.http.forms import Form
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.protocol.xml.schema import parse_document
from d1_mn.protocol.xml.syntax import clean_text, text_of
from d1_mn.sandbox.cn.services import Cn

BASE = "/cn"


def cn_of(call: ApiCall) -> Cn:
    cn: Cn = call.request.app.state.cn
    return cn


async def subject_in(form: Form, name: str) -> str:
    subject = form.text(name).strip()
    if subject.startswith("<"):
        # dataone.libclient sends some subjects as XML.
        subject = await form.document(name, lambda data: text_of(parse_document(data, "subject")))
    if not subject or clean_text(subject) != subject:
        raise InvalidRequest(f"{name} {excerpt(subject)} is blank or has an unprintable character")
    return subject
