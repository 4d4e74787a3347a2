"""What the catalog remembers of audits."""

from dataclasses import asdict, dataclass

from d1_mn.protocol.dates import Millis
from d1_mn.store.catalog import Transaction, View

_LAST = "last-audit"
_UNDER_WAY = "audit-under-way"


@dataclass(slots=True, kw_only=True)
class Audit:
    """One pass over every object. `position` is the row of the last one checked."""

    started: Millis
    finished: Millis | None = None
    position: int = 0
    objects: int = 0
    bytes: int = 0
    damaged: int = 0
    unreadable: int = 0


async def last_audit(view: View) -> Audit | None:
    """The latest complete pass, whether by the server or by `d1-mn audit`."""
    saved = await view.state.get(_LAST)
    return Audit(**saved) if saved else None


async def audit_under_way(view: View) -> Audit | None:
    """The server's unfinished pass."""
    saved = await view.state.get(_UNDER_WAY)
    return Audit(**saved) if saved else None


async def save_audit(transaction: Transaction, audit: Audit) -> None:
    await transaction.state.set(_LAST if audit.finished else _UNDER_WAY, asdict(audit))
    if audit.finished:
        await transaction.state.remove(_UNDER_WAY)
