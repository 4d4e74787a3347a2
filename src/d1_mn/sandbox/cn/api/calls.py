"""What the CN's handlers share."""

from d1_mn.api.calls import ApiCall
from d1_mn.api.forms import Form
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.protocol.xml import clean_text
from d1_mn.sandbox.cn.services import Cn

BASE = "/cn"


def cn_of(call: ApiCall) -> Cn:
    cn: Cn = call.request.app.state.cn
    return cn


def subject_in(form: Form, name: str) -> str:
    subject = form.text(name).strip()
    if not subject or clean_text(subject) != subject:
        raise InvalidRequest(f"{name} {excerpt(subject)} is blank or has an unprintable character")
    return subject
