"""Whom a request counts against, and whether the worker has room for it."""

from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv6Address, IPv6Network

from starlette.types import Scope

from d1_mn.auth.caller import Caller
from d1_mn.capacity.turns import ADMINS, CN, Claimant, Turns
from d1_mn.protocol.errors import DataOneError, Unavailable


@lru_cache(maxsize=1024)
def claimant_at(address: str) -> Claimant:
    """The claimant for an anonymous caller. One IPv6 host has a whole /64 to choose its address from."""
    with suppress(ValueError):
        if not (parsed := IPv6Address(address)).ipv4_mapped:
            address = str(IPv6Network((int(parsed), 64), strict=False))
    return "public", address


def claimant_of(caller: Caller) -> Claimant:
    if caller.is_admin:
        return CN if caller.is_cn else ADMINS
    return claimant_at(caller.ip_address) if caller.is_anonymous else ("public", caller.subject)


class Admission(Turns):
    """The requests that a worker serves at once. They count against their address, as long as that has room."""

    def __init__(self, capacity: int) -> None:
        super().__init__("requests", capacity, reserved=max(capacity // 8, 1), queue=0, patience=0)

    async def take_reserved(self, scope: Scope) -> Claimant:
        """Admit a request for which its address has no room, if it is the CN's or an admin's."""
        with suppress(DataOneError):
            caller = await scope["app"].state.node.authenticator.identify(scope["credentials"])
            if caller.is_admin and self.try_take(claimant := claimant_of(caller)):
                return claimant
        raise Unavailable("the node is at its limit of concurrent requests; try again shortly")
