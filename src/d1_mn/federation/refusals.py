"""Which errors are worth another try."""

from collections.abc import Iterator
from contextlib import contextmanager

from d1_mn.client.failures import error_pages_are_outages
from d1_mn.jobs.runner import GiveUp
from d1_mn.protocol.errors import (
    DataOneError,
    InsufficientResources,
    ServiceFailure,
)


@contextmanager
def refusals_are_final() -> Iterator[None]:
    """Turn a peer's deliberate refusal into GiveUp, so that the job is not retried.

    An outage or a full disk may pass, so those errors go through and the job is retried.
    """
    try:
        with error_pages_are_outages():
            yield
    except (ServiceFailure, InsufficientResources):
        raise
    except DataOneError as refusal:
        raise GiveUp(f"{refusal.name}: {refusal.description}") from None
