"""What an upgrade makes of an older catalog's rows, on either database."""

from contextlib import asynccontextmanager
from functools import partial
from unittest.mock import AsyncMock

import pytest
from sqlalchemy import text

from d1_mn.protocol.access import grants_of
from d1_mn.settings import ConfigError
from d1_mn.store import migrations
from d1_mn.store.backends import Store
from d1_mn.store.catalog.access import AccessSets
from d1_mn.store.catalog.objects import Objects
from d1_mn.store.catalog.records import columns_of
from d1_mn.store.packages.members import Packages
from d1_mn.store.packages.tables import Standing
from d1_mn.store.sql import Statement
from tests.support.records import described, insert, insert_package
from tests.support.sysmeta import OWNER


@asynccontextmanager
async def older_catalog(settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(migrations, "REVISIONS", migrations.REVISIONS[:3])
        patch.setattr(migrations, "upgrade", partial(migrations.upgrade, revision="0003"))
        # Pairing with an object store samples the objects, by columns that this catalog lacks. It has none yet.
        patch.setattr(Objects, "after", AsyncMock(return_value=[]))
        async with Store(settings) as store:
            patch.undo()
            yield store.catalog


async def run(sql, transaction, **values):
    return await transaction.session.all(Statement(text(sql)), **values)


async def add(transaction, sysmeta, *, is_replica=False):
    """Store an object as the first release did, and return its row id."""
    access_id = await AccessSets(transaction.session).intern(grants_of(sysmeta))
    own = {"blob": sysmeta.identifier, "sha256": "0" * 64, "is_public": True, "access_id": access_id}
    values = columns_of(sysmeta) | own | {"is_replica": is_replica}
    sql = f"INSERT INTO objects ({', '.join(values)}) VALUES (:{', :'.join(values)}) RETURNING id"
    return (await run(sql, transaction, **values))[0][0]


async def test_an_upgrade_waits_for_the_older_server_to_stop_and_then_settles_the_heads(settings):
    async def fill(transaction):
        await add(transaction, described("xa", 2, series_id="x"))
        await add(transaction, described("xb", 1, series_id="x", obsoletes="xa"))
        for date, (pid, sid) in enumerate((("ya", "y"), ("yb", "y"), ("yc", None))):
            await add(transaction, described(pid, date, series_id=sid))

    async with older_catalog(settings) as catalog:
        await catalog.write(fill)
        with pytest.raises(ConfigError, match="stop the older d1-mn serve first"):
            await Store(settings).catalog.open()
    async with Store(settings) as store:
        assert [(await store.catalog.lookup.objects.head_of_series(sid)).pid for sid in "xy"] == ["xb", "yb"]


async def test_stored_maps_go_on_speaking_and_the_surest_comes_first(settings):
    async def fill(transaction):
        await add(transaction, described("document", 1, submitter=OWNER))
        await add(transaction, described("table", 1, series_id="series", submitter="CN=curator"))
        maps = [await add(transaction, described(name, 2, submitter=name)) for name in (OWNER, "CN=curator")]
        for package in maps:
            for position, name in enumerate(("document", "series", "absent")):
                sql = "INSERT INTO package_members (map_id, position, pid) VALUES (:map, :position, :name)"
                await run(sql, transaction, map=package, position=position, name=name)
        return maps

    async def add_another(transaction):
        await insert_package(transaction, await insert(transaction, described("later", 3)), ["table"])

    async with older_catalog(settings) as catalog:
        own, curated = await catalog.write(fill)
    async with Store(settings) as store:
        await store.catalog.write(add_another)
        async with store.catalog.snapshot() as view:
            packages, document = Packages(view.session), await view.objects.find("document")
            assert [[member.standing for member in await packages.members(one)] for one in (own, curated)] == [
                [Standing.OWN, Standing.OWN, Standing.AWAITED],
                [Standing.PRESUMED, Standing.OWN, Standing.AWAITED],
            ]
            assert await packages.count(own) == 3
            assert [one.id for one in await packages.maps_of(document, None, 9, speaking=True)] == [own, curated]


async def test_a_version_whose_successors_were_all_deleted_becomes_current(settings):
    async def fill(transaction):
        for name, end, is_replica in (("ended", None, False), ("continued", "alive", False), ("copy", None, True)):
            await add(transaction, described(name, 1, obsoleted_by=f"{name}.2"), is_replica=is_replica)
            await transaction.objects.retire(f"{name}.2", 2, name, f"{name}.3")
            await transaction.objects.retire(f"{name}.3", 2, f"{name}.2", end)

    async with older_catalog(settings) as catalog:
        await catalog.write(fill)
    async with Store(settings) as store:
        records = [await store.catalog.lookup.objects.find(name) for name in ("ended", "continued", "copy")]
    assert [record.obsoleted_by for record in records] == [None, "continued.2", "copy.2"]
    assert records[0].sysmeta().obsoleted_by == "ended.2"
