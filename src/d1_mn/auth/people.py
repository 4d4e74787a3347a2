"""The subjects that this node knows to be people, since no group ever logs in. A local one has had its own token."""

import asyncio
import json
import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from d1_mn.auth.accounts import SYMBOLIC
from d1_mn.auth.tokens import MINTED_FILE
from d1_mn.protocol.dates import Millis, now
from d1_mn.protocol.errors import DataOneError
from d1_mn.protocol.subjects import canonical_subject, is_node_subject, one_spelling, spellings
from d1_mn.store.catalog import Catalog, Transaction, View
from d1_mn.store.catalog.state import entry_name

# The log does not say how someone logged in. One known only from it is "logged" until the CN has been asked, and then a
# "person" if he has an account there, or else "presumed" local until he comes with a DataONE login.
Kind = Literal["person", "local", "logged", "presumed"]
LOCAL = ("local", "presumed")

_PERSON = "person"
_LOG_READ_TO = "people-in-log"
_LOG_ENTRIES_AT_ONCE = 20_000
_SAVED_AT_ONCE = 200
_SAVE_PATIENCE_SECONDS = 0.25
_NOTED_SECONDS = 60
_MAX_NOTED = 4096
# A sighting is the date of one of the node's own tokens, or else one of these. The greater outranks the lesser.
_IN_THE_LOG, _LOGGED_IN = -2, -1


class Known(NamedTuple):
    subject: str
    kind: Kind | None = None
    # When the operator last had the subject forgotten. Older tokens and log entries then count for nothing.
    forgotten: Millis | None = None

    def after(self, sighting: int) -> "Known":
        if sighting >= 0 and (self.forgotten is None or sighting > self.forgotten):
            return self._replace(kind="local")
        if sighting == _LOGGED_IN and self.kind != "local":
            return self._replace(kind="person")
        return self._replace(kind="logged") if self.kind is None and self.forgotten is None else self


class People:
    """A sighting counts in this worker at once, and in the others when it has been saved."""

    def __init__(self, catalog: Catalog, data_dir: Path) -> None:
        self._catalog = catalog
        self._minted = data_dir / MINTED_FILE
        self._minted_size = 0
        self._unsaved: dict[str, int] = {}
        self._noted: dict[tuple[str, int], float] = {}

    async def kinds_of(self, subjects: Collection[str]) -> dict[str, Kind]:
        self._read_minted()
        unsaved = {subject: self._unsaved[subject] for subject in subjects if subject in self._unsaved}
        known = await _stored(self._catalog.lookup, subjects)
        return {subject: entry.kind for subject, entry in (known | _changes(known, unsaved)).items() if entry.kind}

    async def note_login(self, subject: str, minted: Millis | None) -> None:
        sighting = _LOGGED_IN if minted is None else max(minted, 0)
        if self._noted.get((subject, sighting), 0) > time.monotonic():
            return
        if len(self._noted) >= _MAX_NOTED:
            self._noted.clear()
        self._noted[subject, sighting] = time.monotonic() + _NOTED_SECONDS
        self._sight(subject, sighting)
        # A read must not depend on a write. What cannot be saved now is left for `save`.
        with suppress(TimeoutError, DataOneError):
            async with asyncio.timeout(_SAVE_PATIENCE_SECONDS):
                await self._save([subject])

    async def save(self) -> None:
        self._read_minted()
        while self._unsaved:
            await self._save(list(self._unsaved)[:_SAVED_AT_ONCE])

    async def learn_from_log(self) -> None:
        """Learn of those who called before the node kept this record, or who called the node that it took over."""
        position = await self._catalog.lookup.state.get(_LOG_READ_TO) or 0
        while True:
            async with self._catalog.snapshot() as view:
                subjects, position = await view.events.subjects_after(position, _LOG_ENTRIES_AT_ONCE)
            for subject in map(canonical_subject, subjects):
                if subject not in SYMBOLIC and not is_node_subject(subject):
                    self._sight(subject, _IN_THE_LOG)
            await self.save()
            if position is None:
                return
            await self._catalog.write(partial(_set_position, position))

    async def listed(self, *kinds: str) -> list[str]:
        await self.save()
        async with self._catalog.snapshot() as view:
            everyone = _by_subject(await view.state.of_kind(_PERSON)).values()
        return sorted(known.subject for known in everyone if known.kind in kinds)

    async def settle(self, subject: str, kind: Kind) -> None:
        """Record what someone who is known only from the log has turned out to be."""

        async def store(transaction: Transaction) -> None:
            if (await _stored(transaction, [subject])).get(subject) == Known(subject, "logged"):
                await _store([Known(subject, kind)], transaction)

        await self._catalog.write(store)

    async def declare_local(self, subject: str) -> None:
        await self._catalog.write(partial(_store, [Known(subject, "local")]))

    async def forget(self, subject: str) -> None:
        await self._catalog.write(partial(_store, [Known(subject, None, now())]))

    def _sight(self, subject: str, sighting: int) -> None:
        self._unsaved[subject] = max(sighting, self._unsaved.get(subject, sighting))

    def _read_minted(self) -> None:
        with suppress(OSError):
            if (size := self._minted.stat().st_size) == self._minted_size:
                return
            for line in self._minted.read_bytes().split(b"\n"):
                with suppress(ValueError, TypeError, AttributeError):
                    date, subject = json.loads(line)
                    self._sight(canonical_subject(subject), int(date))
            self._minted_size = size

    async def _save(self, subjects: list[str]) -> None:
        sightings = {subject: self._unsaved[subject] for subject in subjects}

        async def store(transaction: Transaction) -> None:
            await _store(_changes(await _stored(transaction, subjects), sightings).values(), transaction)

        if _changes(await _stored(self._catalog.lookup, subjects), sightings):
            await self._catalog.write(store)
        for subject, sighting in sightings.items():
            if self._unsaved.get(subject) == sighting:
                del self._unsaved[subject]


def _changes(known: Mapping[str, Known], sightings: Mapping[str, int]) -> dict[str, Known]:
    updated = (known.get(subject, Known(subject)).after(sighting) for subject, sighting in sightings.items())
    return {entry.subject: entry for entry in updated if entry != known.get(entry.subject)}


async def _stored(view: View, subjects: Collection[str]) -> dict[str, Known]:
    found = await view.state.about_each(_PERSON, (spelled for subject in subjects for spelled in spellings(subject)))
    return _by_subject(found.values())


def _by_subject(stored: Iterable[Any]) -> dict[str, Known]:
    """An entry under an ORCID's `https` spelling counts until there is one under the other, which sorts before it."""
    entries = sorted(map(Known._make, stored), key=lambda known: known.subject, reverse=True)
    return {(subject := one_spelling(known.subject)): known._replace(subject=subject) for known in entries}


async def _store(entries: Iterable[Known], transaction: Transaction) -> None:
    for entry in entries:
        await transaction.state.set(entry_name(_PERSON, entry.subject), entry)


async def _set_position(position: int, transaction: Transaction) -> None:
    await transaction.state.set(_LOG_READ_TO, position)
