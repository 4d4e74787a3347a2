"""Who may call what on the CN, beyond an object's own access policy."""

from d1_mn.auth.caller import Caller
from d1_mn.protocol.errors import NotAuthorized


def require_login(caller: Caller, detail_code: str | None = None) -> None:
    if caller.is_anonymous:
        raise NotAuthorized(
            "anonymous callers cannot change anything; send a token or a client certificate", detail_code=detail_code
        )


def require_admin(caller: Caller, action: str) -> None:
    if not caller.is_admin:
        raise NotAuthorized(f"only an administrator of the CN may {action}, and {caller.subject} is not one")
