"""The identity behind a request, and what it may do."""

from dataclasses import dataclass
from typing import NamedTuple

from d1_mn.protocol.dates import Millis
from d1_mn.protocol.types import AUTHENTICATED_USER, PUBLIC
from d1_mn.store.catalog.access import Reviewer
from d1_mn.store.catalog.credentials import Credential


class Review(NamedTuple):
    """A visit by a reviewer's link to the dataset `pid`. `opened` has the `Record.id` of each object that it opens."""

    number: str
    pid: str
    expires: Millis
    opened: frozenset[int]


@dataclass(slots=True, kw_only=True)
class Caller:
    subject: str = PUBLIC
    subjects: frozenset[str] = frozenset({PUBLIC})
    is_admin: bool = False
    is_cn: bool = False
    is_writer: bool = False
    node_id: str | None = None
    ip_address: str = ""
    user_agent: str = ""
    # What the provider with which they signed in calls them.
    name: str | None = None
    # Set only for a browser that is known by its cookie.
    login: Credential | None = None
    review: Review | None = None

    @property
    def is_anonymous(self) -> bool:
        return AUTHENTICATED_USER not in self.subjects

    @property
    def reader(self) -> frozenset[str] | None:
        """The subjects by which the store filters what this caller sees, or None for an admin, who sees everything."""
        if self.review:
            return Reviewer(self.subjects, self.review.opened)
        return None if self.is_admin else self.subjects
