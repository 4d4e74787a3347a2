"""What the CN's handlers share."""

from d1_mn.http.calls import ApiCall
from d1_mn.sandbox.cn.services import Cn

BASE = "/cn"


def cn_of(call: ApiCall) -> Cn:
    cn: Cn = call.request.app.state.cn
    return cn
