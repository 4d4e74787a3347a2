"""Which errors are worth another try."""

from collections.abc import Iterator
from contextlib import contextmanager

from d1_mn.node.job_runner import GiveUp
from d1_mn.protocol.errors import DataOneError, InsufficientResources, ServiceFailure


@contextmanager
def refusals_are_final() -> Iterator[None]:
    """An outage or a full disk may pass. A deliberate refusal will only be repeated."""
    try:
        yield
    except (ServiceFailure, InsufficientResources):
        raise
    except DataOneError as refusal:
        raise GiveUp(f"{refusal.name}: {refusal.description}") from None
