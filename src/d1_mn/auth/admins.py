"""What each entry of `admins` was at the CN when the node first asked. Anyone may found a group under a free name."""

import logging
from collections.abc import Collection
from typing import Literal, NamedTuple

from d1_mn.auth.accounts import SYMBOLIC, account_in
from d1_mn.auth.source import IdentitySource
from d1_mn.capacity.threads import compute
from d1_mn.protocol.dates import Millis, now
from d1_mn.protocol.subjects import canonical_subject, is_node_subject
from d1_mn.protocol.types import SubjectInfo
from d1_mn.settings import Settings
from d1_mn.store.catalog import Catalog, Transaction, View
from d1_mn.store.catalog.state import entry_name

_ADMIN = "admin"

logger = logging.getLogger(__name__)


class Standing(NamedTuple):
    """What a subject is at the CN. `names` are a group's rights holders, or a person's equivalent identities."""

    kind: Literal["group", "person", "unclaimed"]
    names: list[str]


async def standing_at(source: IdentitySource, subject: str) -> Standing:
    return await compute(_standing_in, await source.subject_info(subject), subject)


def _standing_in(info: SubjectInfo, subject: str) -> Standing:
    for group in info.groups:
        if canonical_subject(group.subject) == subject:
            return Standing("group", sorted(set(map(canonical_subject, group.rights_holders))))
    if any(canonical_subject(person.subject) == subject for person in info.persons):
        return Standing("person", sorted(account_in(info, subject).keys() - {subject}))
    return Standing("unclaimed", [])


class Checked(NamedTuple):
    kind: Literal["group", "person", "unclaimed"]
    names: list[str]
    cn_url: str | None
    date: Millis
    # The group has been seen gone, or in other hands.
    lapsed: bool = False

    def admits_members(self) -> bool:
        return self.kind == "group" and not self.lapsed

    def admits_equivalent(self, subject: str) -> bool:
        return self.kind == "person" and subject in self.names

    def following(self, standing: Standing) -> "Checked":
        """This record after another look at the CN. Only a group's changes, as its rights holders come and go."""
        if self.kind != "group":
            return self
        before, after = set(self.names), set(standing.names)
        # A founder is always among a group's rights holders, but can list the former ones beside himself.
        if standing.kind == "group" and (after <= before or (after & before and not self.lapsed)):
            return self._replace(names=standing.names, lapsed=False)
        return self._replace(lapsed=True)


class Admins:
    def __init__(self, *, settings: Settings, catalog: Catalog, source: IdentitySource) -> None:
        self._cn_url = settings.cn_url
        self._catalog = catalog
        self._source = source
        named = map(canonical_subject, settings.admins if settings.cn_url else ())
        self.entries = frozenset(entry for entry in named if entry not in SYMBOLIC and not is_node_subject(entry))

    async def checked(self, entries: Collection[str], view: View | None = None) -> dict[str, Checked]:
        stored = await (view or self._catalog.lookup).state.about_each(_ADMIN, entries)
        # What a test CN said must not be believed after a move to production.
        return {entry: found for entry, value in stored.items() if (found := Checked(*value)).cn_url == self._cn_url}

    async def check(self, entry: str, *, afresh: bool = False) -> None:
        """Record what an entry is, if that has not been done or `afresh`, or else see that a group is still itself."""
        known = None if afresh else (await self.checked([entry])).get(entry)
        if known and known.kind != "group":
            return
        standing = await standing_at(self._source, entry)
        found = known.following(standing) if known else Checked(*standing, self._cn_url, now())

        async def store(transaction: Transaction) -> bool:
            if is_news := afresh or (await self.checked([entry], transaction)).get(entry) == known:
                await transaction.state.set(entry_name(_ADMIN, entry), found)
            return is_news

        if found != known and await self._catalog.write(store) and found.lapsed:
            logger.warning("the group %s in admins is gone from the CN or in other hands; run d1-mn doctor", entry)
