"""Writing a map's members to the catalog in steps so short that other writes hardly wait.

A large package is written ahead as a draft, which nobody sees, and the map's own transaction only takes it over.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial

from d1_mn.node.changes import Recorder
from d1_mn.node.packages.map_reading import MapContents
from d1_mn.node.packages.standing import Assembler, judge_members
from d1_mn.protocol.dates import now
from d1_mn.protocol.errors import DataOneError, Unavailable
from d1_mn.store.catalog import Catalog, Transaction
from d1_mn.store.catalog.records import Record
from d1_mn.store.packages.drafts import DRAFT_LIFE, Drafts
from d1_mn.store.packages.members import Member, Packages
from d1_mn.store.packages.standings import Standings
from d1_mn.store.packages.tables import Standing

# Many writes can share a commit, so a package that is written inside its map's transaction is smaller than a step.
ROWS_INLINE = 400
_ROWS_PER_STEP = 2000
_SWEEP_SECONDS = 30

logger = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, kw_only=True)
class Draft:
    """A package to be written.

    Members in `kept` have been judged already, and so have those of the map in row `rereads`. `replaces` is the row
    of the version before.
    """

    listed: MapContents
    assembler: Assembler
    kept: Mapping[str, Standing]
    rereads: int | None
    replaces: int | None

    async def recorder(self, catalog: Catalog) -> Recorder:
        """Write the package now if it is large, and return what remains for the map's transaction."""
        if self.rereads and not self.listed.members:
            # Under tighter limits than before, perhaps. What was read then still holds.
            return lambda transaction, record: Drafts(transaction.session).keep(record.id)
        if sum(map(len, self.listed)) <= ROWS_INLINE:
            return self._write_inline
        package = await catalog.write(self._begin)
        for step in self._steps():
            await catalog.write(partial(_renewing, step, package))
        return partial(_hand_over, package)

    async def _write_inline(self, transaction: Transaction, record: Record) -> None:
        package = await self._begin(transaction)
        for step in self._steps():
            await step(transaction, package)
        await _hand_over(package, transaction, record)

    async def _begin(self, transaction: Transaction) -> int:
        expires = transaction.clock.now + DRAFT_LIFE
        return await Drafts(transaction.session).begin(len(self.listed.members), self.assembler.to_json(), expires)

    def _steps(self) -> list[Callable[[Transaction, int], Awaitable[None]]]:
        adders = (self._add_members, self._add_links, self._add_provenance, self._add_statements)
        parts = zip(adders, self.listed, strict=True)
        return [partial(add, first) for add, rows in parts for first in range(0, len(rows), _ROWS_PER_STEP)]

    async def _add_members(self, first: int, transaction: Transaction, package: int) -> None:
        members, standings = self.listed.members[first : first + _ROWS_PER_STEP], Standings(transaction.session)
        names = [member.pid for member in members]

        async def standings_in(map_id: int) -> dict[str, Standing]:
            return {one.pid: one.standing for one in await Packages(transaction.session).named(map_id, names)}

        known = await standings_in(self.rereads) if self.rereads else self.kept
        earlier = await standings_in(self.replaces) if self.replaces else {}
        judged = await judge_members(standings, self.assembler, [name for name in names if name not in known], earlier)
        rows = [Member(name, path, known[name] if name in known else judged[name]) for name, path in members]
        await Drafts(transaction.session).add_members(package, first, rows)

    async def _add_links(self, first: int, transaction: Transaction, package: int) -> None:
        await Drafts(transaction.session).add_links(package, self.listed.links[first : first + _ROWS_PER_STEP])

    async def _add_provenance(self, first: int, transaction: Transaction, package: int) -> None:
        roles = self.listed.provenance[first : first + _ROWS_PER_STEP]
        await Drafts(transaction.session).add_provenance(package, first, roles)

    async def _add_statements(self, first: int, transaction: Transaction, package: int) -> None:
        await Drafts(transaction.session).add_statements(
            package, self.listed.statements[first : first + _ROWS_PER_STEP]
        )


async def _renew(transaction: Transaction, package: int) -> None:
    if not await Drafts(transaction.session).renew(package, transaction.clock.now + DRAFT_LIFE):
        raise Unavailable("the resource map waited too long to be stored; nothing was changed, so try again")


async def _renewing(
    step: Callable[[Transaction, int], Awaitable[None]], package: int, transaction: Transaction
) -> None:
    await _renew(transaction, package)
    await step(transaction, package)


async def _hand_over(package: int, transaction: Transaction, record: Record) -> None:
    await _renew(transaction, package)
    drafts = Drafts(transaction.session)
    await drafts.detach(record.id, ROWS_INLINE)
    await drafts.attach(package, record.id)


async def sweep_packages(catalog: Catalog) -> None:
    """Remove the packages of deleted and reread maps, and the drafts of maps that never arrived."""

    async def step(transaction: Transaction) -> bool:
        drafts = Drafts(transaction.session)
        if package := await drafts.expired(transaction.clock.now):
            await drafts.sweep(package, transaction.clock.now, _ROWS_PER_STEP)
        return package is not None

    if await Drafts(catalog.lookup.session).expired(now()):
        while await catalog.write(step):
            pass


async def keep_sweeping_packages(catalog: Catalog) -> None:
    while True:
        try:
            await sweep_packages(catalog)
        except DataOneError as error:
            logger.warning("could not sweep the members of removed maps: %s", error)
        await asyncio.sleep(_SWEEP_SECONDS)
