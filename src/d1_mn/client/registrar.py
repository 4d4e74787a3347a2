"""What the node needs of a service that registers DOIs."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

# A hidden DOI still leads to its page, but its record is not public. A draft does neither.
DoiState = Literal["draft", "hidden", "findable"]


class Registration(NamedTuple):
    state: DoiState
    url: str | None


class Rejected(Exception):
    """The registrar will not take this DOI or record, however often it is sent."""


class Registrar(Protocol):
    """Each method is one request, and is safe to repeat. It raises Unavailable if that may help."""

    async def look_up(self, doi: str) -> Registration | None: ...

    async def submit(
        self, doi: str, wanted: Registration, now: DoiState | None, record: Mapping[str, object]
    ) -> DoiState:
        """Make or change a DOI, and return the state that it has reached. `record` is in DataCite's schema."""
