"""What the catalog remembers of audits."""

from dataclasses import asdict, dataclass

from d1_mn.protocol.dates import Millis
from d1_mn.store.catalog import Transaction, View

LAST_AUDIT = "last-audit"
AUDIT_UNDER_WAY = "audit-under-way"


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
    saved = await view.state.get(LAST_AUDIT)
    return Audit(**saved) if saved else None


async def audit_under_way(view: View) -> Audit | None:
    """The server's unfinished pass."""
    saved = await view.state.get(AUDIT_UNDER_WAY)
    return Audit(**saved) if saved else None


async def save_audit(transaction: Transaction, audit: Audit) -> None:
    # A pass that began under a clock that was ahead would put off the next.
    audit.started = min(audit.started, transaction.clock.now)
    audit.finished = audit.finished and min(audit.finished, transaction.clock.now)
    await transaction.state.set(LAST_AUDIT if audit.finished else AUDIT_UNDER_WAY, asdict(audit))
    if audit.finished:
        await transaction.state.remove(AUDIT_UNDER_WAY)
