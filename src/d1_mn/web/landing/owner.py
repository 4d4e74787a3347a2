"""What the visitor may do to a dataset from its page."""

from typing import NamedTuple

from d1_mn.auth.caller import Caller
from d1_mn.node.permissions import is_permitted
from d1_mn.protocol.types import Permission
from d1_mn.settings import Settings
from d1_mn.web.landing.model import Landing


class Actions(NamedTuple):
    """`pid` is that of the dataset's map, or of a single object."""

    pid: str
    new_version: bool
    share: bool
    archive: bool


def actions_on(landing: Landing, caller: Caller, settings: Settings) -> Actions | None:
    record = landing.package or landing.record
    if caller.is_anonymous or settings.read_only or record.is_replica:
        return None
    is_current = not (record.obsoleted_by or record.archived)
    may_write = caller.is_writer and is_permitted(caller, Permission.WRITE, record)
    may_manage = is_permitted(caller, Permission.CHANGE_PERMISSION, record)
    allowed = (bool(landing.package) and is_current and may_write, may_manage, is_current and may_manage)
    return Actions(record.pid, *allowed) if any(allowed) else None
