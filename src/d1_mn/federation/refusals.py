"""Which errors are worth another try."""

from collections.abc import Iterator
from contextlib import contextmanager

from d1_mn.jobs.runner import GiveUp
from d1_mn.protocol.errors import (
    DataOneError,
    InsufficientResources,
    NotAuthorized,
    NotFound,
    ServiceFailure,
    Unavailable,
)


@contextmanager
def error_pages_are_outages() -> Iterator[None]:
    """Turn a NotFound or NotAuthorized that is only a web server's page into Unavailable.

    A web server whose application is being redeployed answers 403 or 404, which says nothing about the object.
    """
    try:
        yield
    except (NotFound, NotAuthorized) as error:
        # A deliberate refusal has a detail code. The client drops that of the CN's generic pages.
        if error.detail_code is None:
            raise Unavailable(error.description) from None
        raise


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
