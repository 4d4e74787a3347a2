"""Which groups and equivalent identities are believed. A name made at the CN must not pass for someone known here."""

import asyncio
import logging
import re
import time
from collections.abc import Awaitable, Callable, Collection, Iterator
from contextlib import contextmanager, suppress

from d1_mn.auth.accounts import SYMBOLIC, Account, subjects_in
from d1_mn.auth.admins import Admins, standing_at
from d1_mn.auth.certificates import node_subject
from d1_mn.auth.people import LOCAL, Kind, People
from d1_mn.auth.source import IdentitySource
from d1_mn.protocol.errors import DataOneError, InsufficientResources, Unavailable
from d1_mn.protocol.subjects import canonical_subject, is_node_subject
from d1_mn.settings import Settings
from d1_mn.store.catalog import Catalog

_ORCID = re.compile(r"https?://orcid\.org/")
_START_PATIENCE_SECONDS = 3.0
_RETRY_SECONDS = 10.0
_LOG_EVERY_SECONDS = 600.0
_SECONDS_PER_QUESTION = 0.2

logger = logging.getLogger(__name__)


@contextmanager
def _tried_again() -> Iterator[None]:
    """Around a round of a loop. An outage is reported by the work that it holds up."""
    try:
        yield
    except DataOneError as error:
        level = logging.DEBUG if isinstance(error, Unavailable | InsufficientResources) else logging.WARNING
        logger.log(level, "cannot bring the record of known people up to date: %s", error)


class Trust:
    def __init__(self, *, settings: Settings, catalog: Catalog, source: IdentitySource) -> None:
        self.people = People(catalog, settings.data_dir)
        self.admins = Admins(settings=settings, catalog=catalog, source=source)
        self._source = source
        self._has_cn = bool(settings.cn_url)
        self._fresh_seconds = settings.cn_cache_seconds
        self._nodes = set(map(canonical_subject, (node_subject(settings), *settings.cn_subjects)))
        # The first round of each background loop, and until when a request waits for it.
        self._starting: list[tuple[asyncio.Event, float]] = []

    async def kinds_of(self, subjects: Collection[str]) -> dict[str, Kind]:
        """Which of these canonical subjects are people. A node counts as a local one: nobody else may act as it."""
        orcids: dict[str, Kind] = {subject: "person" for subject in subjects if _ORCID.match(subject)}
        nodes: dict[str, Kind] = {s: "local" for s in subjects if s in self._nodes or is_node_subject(s)}
        return orcids | await self.people.kinds_of(subjects) | nodes

    async def subjects_of(self, subject: str, account: Account) -> frozenset[str]:
        """The subjects that the caller with this canonical subject and this account may act as."""
        lent = {name for identity in account.values() for name in (*identity.equivalents, *identity.groups)}
        if not lent:
            return subjects_in(account, subject)
        await self._started()
        kinds, admins = await self.kinds_of(lent), lent & self.admins.entries
        checked = await self.admins.checked(admins)
        not_as = {name for name, kind in kinds.items() if kind in LOCAL}
        not_as |= {name for name in admins if not (name in checked and checked[name].admits_equivalent(subject))}
        not_in = kinds.keys() | {name for name in admins if not (name in checked and checked[name].admits_members())}
        return subjects_in(account, subject, not_as=not_as, not_in=not_in)

    async def usurped(self, subjects: Collection[str]) -> str | None:
        """One of these subjects as which others can act at the CN, though not here. Raises if it cannot be asked."""
        # The CN keeps a node's name for that node.
        names = {subject for subject in subjects if subject not in SYMBOLIC and not is_node_subject(subject)}
        kinds, admins = await self.kinds_of(names), names & self.admins.entries
        checked = await self.admins.checked(admins)
        for name in sorted(kinds.keys() | admins):
            standing, record = await standing_at(self._source, name), checked.get(name)
            if standing.kind == "group":
                if name in kinds or not (record and record.admits_members()):
                    return name
            elif standing.names and (
                kinds.get(name) in LOCAL
                or (name in admins and not (record and all(map(record.admits_equivalent, standing.names))))
            ):
                return name
        return None

    def loops(self) -> list[Callable[[], Awaitable[None]]]:
        with_cn = [self._keep_checking_admins, self._keep_settling_people] if self._has_cn else []
        return [self._keep_learning_people, *with_cn]

    async def _keep_learning_people(self) -> None:
        started, log_due = self._start(), 0.0
        while True:
            with _tried_again():
                await self.people.save()
                if time.monotonic() >= log_due:
                    await self.people.learn_from_log()
                    log_due = time.monotonic() + _LOG_EVERY_SECONDS
            started.set()
            await asyncio.sleep(1)

    async def _keep_checking_admins(self) -> None:
        started, failed = self._start(), False
        while True:
            checks = [self._check(entry, quietly=failed) for entry in self.admins.entries]
            failed = not all(await asyncio.gather(*checks))
            started.set()
            await asyncio.sleep(min(self._fresh_seconds, _RETRY_SECONDS) if failed else self._fresh_seconds)

    async def _keep_settling_people(self) -> None:
        while True:
            await self._started()
            with _tried_again():
                for subject in await self.people.listed("logged"):
                    await self._settle(subject)
            await asyncio.sleep(self._fresh_seconds)

    async def _settle(self, subject: str) -> None:
        # Another worker may have got there first.
        if (await self.people.kinds_of([subject])).get(subject) != "logged":
            return
        try:
            has_login = _ORCID.match(subject) or (await standing_at(self._source, subject)).kind == "person"
            await self.people.settle(subject, "person" if has_login else "presumed")
        except Unavailable:
            raise
        except DataOneError as error:
            logger.debug("cannot check %s with the CN: %s", subject, error)
        await asyncio.sleep(_SECONDS_PER_QUESTION)

    async def _check(self, entry: str, *, quietly: bool) -> bool:
        try:
            await self.admins.check(entry)
        except DataOneError as error:
            logger.log(logging.DEBUG if quietly else logging.WARNING, "cannot check %s with the CN: %s", entry, error)
            return False
        return True

    def _start(self) -> asyncio.Event:
        self._starting.append((started := asyncio.Event(), time.monotonic() + _START_PATIENCE_SECONDS))
        return started

    async def _started(self) -> None:
        for started, deadline in self._starting:
            if not started.is_set() and (patience := deadline - time.monotonic()) > 0:
                with suppress(TimeoutError):
                    await asyncio.wait_for(started.wait(), patience)
