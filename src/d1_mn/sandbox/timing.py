"""How long the sandbox's CN waits for things."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Timing:
    """The CN's intervals and time limits, in seconds. The defaults are short enough to watch."""

    # Between listings of a node. None follows the node's own schedule.
    harvest: float | None = 5
    # How far behind the clock a listing ends, which lets a node's slow commits land.
    harvest_lag: float = 2
    retry: float = 1
    ping: float = 1
    # Silence after which a node is down, and its copies stop counting.
    offline: float = 15
    # Age at which a `requested` replica is examined.
    stale: float = 300
    # Age at which a replica is audited.
    audit: float = 3600


PRODUCTION = Timing(harvest=None, harvest_lag=10, retry=5, ping=60, offline=600, stale=3600, audit=90 * 86400)
