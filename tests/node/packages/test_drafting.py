"""A large package is written and removed in short steps, and is seen whole or not at all."""

import asyncio

import pytest
from sqlalchemy import func, literal_column, select, update

from d1_mn.app import open_node
from d1_mn.auth.caller import Caller
from d1_mn.node.changes import Arrival
from d1_mn.node.packages.drafting import sweep_packages
from d1_mn.protocol.errors import Unavailable
from d1_mn.protocol.xml.sysmeta import read_sysmeta
from d1_mn.store.catalog import Catalog
from d1_mn.store.packages.members import Packages
from d1_mn.store.packages.tables import Standing, package_links, package_members, packages
from d1_mn.store.sql import Statement
from tests.support.documents import RESOURCE_MAP, resource_map
from tests.support.sysmeta import OWNER, sysmeta_xml

NAMES = [f"member-{number:04}" for number in range(4500)]
MAP = resource_map("map", "document", NAMES)
WHOLE = [1, len(NAMES) + 1, len(NAMES)]


def caller(subject):
    return Caller(subject=subject, subjects=frozenset({subject, "authenticatedUser", "public"}), is_writer=True)


@pytest.fixture
async def inside(settings):
    async with open_node(settings) as node:
        yield node


async def create(node, pid, content, subject=OWNER, **fields):
    sysmeta = read_sysmeta(sysmeta_xml(pid, content, **fields))
    async with node.publishing.upload(sysmeta, len(content)) as upload:
        await upload.write(content)
        await node.publishing.create(pid, sysmeta, upload, caller(subject))


async def draft(node):
    async def read():
        return MAP

    sysmeta = read_sysmeta(sysmeta_xml("map", MAP, formatId=RESOURCE_MAP))
    return await node.holdings.inspect(sysmeta, read, strict=True, arrival=Arrival(caller(OWNER)))


async def rows(view):
    counts = (
        Statement(select(func.count()).select_from(table)) for table in (packages, package_members, package_links)
    )
    return [(await view.session.all(count))[0][0] for count in counts]


async def test_no_transaction_writes_or_removes_more_than_a_step(inside, monkeypatch):
    growth, write = [], Catalog.write

    async def measured(catalog, work):
        async def measure(transaction):
            before, result = sum(await rows(transaction)), await work(transaction)
            growth.append(abs(sum(await rows(transaction)) - before))
            return result

        return await write(catalog, measure)

    monkeypatch.setattr(Catalog, "write", measured)
    await create(inside, "map", MAP, formatId=RESOURCE_MAP)
    assert await rows(inside.catalog.lookup) == WHOLE
    await inside.publishing.delete("map", Caller(subjects=caller(OWNER).subjects, is_admin=True), series=False)
    await sweep_packages(inside.catalog)
    assert await rows(inside.catalog.lookup) == [0, 0, 0]
    assert max(growth) < len(NAMES) * 0.6


async def test_members_that_arrive_while_a_draft_waits_are_judged(inside):
    [hand_over] = await draft(inside)
    await asyncio.gather(create(inside, NAMES[0], b"own"), create(inside, NAMES[1], b"taken", "CN=stranger"))
    await create(inside, "stand-in", b"")
    record = await inside.catalog.lookup.objects.find("stand-in")
    await inside.catalog.write(lambda transaction: hand_over(transaction, record))
    async with inside.catalog.snapshot() as view:
        members = await Packages(view.session).members(record.id, 1, 3)
    assert [member.standing for member in members] == [Standing.OWN, Standing.REFUSED, Standing.AWAITED]


async def test_a_draft_is_swept_only_once_it_has_expired_and_then_cannot_be_used(inside):
    [hand_over] = await draft(inside)
    await sweep_packages(inside.catalog)
    assert await rows(inside.catalog.lookup) == WHOLE
    await inside.catalog.write(
        lambda transaction: transaction.session.all(Statement(update(packages).values(expires=1)))
    )
    await sweep_packages(inside.catalog)
    assert await rows(inside.catalog.lookup) == [0, 0, 0]
    await create(inside, "stand-in", b"")
    record = await inside.catalog.lookup.objects.find("stand-in")
    with pytest.raises(Unavailable, match="waited too long"):
        await inside.catalog.write(lambda transaction: hand_over(transaction, record))


async def test_a_draft_that_a_wrong_clock_dated_far_ahead_is_swept(inside):
    await draft(inside)
    a_year_on = Statement(update(packages).values(expires=packages.c.expires + literal_column(str(365 * 86_400_000))))
    await inside.catalog.write(lambda transaction: transaction.session.all(a_year_on))
    await sweep_packages(inside.catalog)
    assert await rows(inside.catalog.lookup) == [0, 0, 0]
