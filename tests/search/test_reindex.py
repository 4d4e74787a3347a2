"""`d1-mn reindex`, and the migration that comes before it on a node with older holdings."""

import asyncio
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import create_engine

from d1_mn.app import open_node
from d1_mn.settings import load_settings
from d1_mn.store import migrations
from d1_mn.store.packages.drafts import Drafts
from tests.support.backends import storage_settings
from tests.support.documents import EML
from tests.support.node import run_command
from tests.support.solr import create_map, create_metadata, documents, found
from tests.support.sysmeta import OWNER


async def forget_all_content(data_dir):
    async def forget(transaction):
        for record in await transaction.objects.after(0, 1000):
            await node.holdings.reindex(transaction, record, ())
            await Drafts(transaction.session).detach(record.id, 1000)

    async with open_node(load_settings(data_dir=data_dir, **storage_settings(data_dir))) as node:
        await node.catalog.write(forget)


def test_reindex_rebuilds_search_and_packages_while_the_node_serves(start_node):
    node = start_node(writers=[OWNER], unvalidated_formats=["*"])
    api = node.api(OWNER)
    stored = [create_metadata(api, "kelp") for _ in range(40)]
    package = create_map(api, stored[0], [api.create()])
    unreadable = api.create(content=b"<eml", formatId=EML)
    assert f"the content of {unreadable} is not searchable: not well-formed" in node.log()
    assert found(api, "formatType:METADATA -title:*") == [unreadable]
    before = documents(api, "*:*")
    asyncio.run(forget_all_content(node.data_dir))
    assert found(api, f"kelp OR resourceMap:{package}") == []

    assert "Reindexed 42 of 43 objects" in node.command("reindex").stdout
    assert documents(api, "*:*") == before

    with ThreadPoolExecutor(1) as pool:
        again = pool.submit(node.command, "reindex")
        while not again.done():
            if len(stored) < 200:
                stored.append(create_metadata(api, "kelp"))
            assert found(api, "kelp") == stored[::-1]
        again.result()


@pytest.mark.local_store
def test_reindex_keeps_the_entry_of_a_damaged_document_and_says_so(start_node):
    node = start_node(writers=[OWNER])
    api = node.api(OWNER)
    lost = create_metadata(api, "kelp")
    [file] = [path for path in node.stored_files() if b"kelp" in path.read_bytes()]
    file.unlink()
    intact = create_metadata(api, "kelp")
    result = node.command("reindex", check=False)
    assert result.returncode == 1
    assert "Reindexed 1 of 2" in result.stdout
    assert lost in result.stderr
    assert found(api, "kelp") == [intact, lost]


def test_reindex_does_not_create_a_node(tmp_path):
    result = run_command("reindex", "--data-dir", tmp_path / "typo", check=False)
    assert result.returncode == 1
    assert "typo" in result.stderr
    assert not (tmp_path / "typo").exists()


@pytest.mark.local_store
def test_the_migration_enters_the_metadata_that_is_already_stored(tmp_path):
    path = tmp_path / "catalog.sqlite"
    engine = create_engine(f"sqlite:///{path}")
    with engine.begin() as connection:
        migrations.upgrade(connection, "0002")
        required = [row[1] for row in connection.exec_driver_sql("PRAGMA table_info(objects)") if row[3]]
        for number, format_id in enumerate(["text/csv", EML], 1):
            row = tuple(format_id if name == "format_id" else number for name in required)
            connection.exec_driver_sql(f"INSERT INTO objects ({','.join(required)}) VALUES {row}")
        migrations.upgrade(connection)
    engine.dispose()
    with closing(sqlite3.connect(path)) as catalog:
        assert catalog.execute("SELECT id, format_id, obsoleted FROM descriptions").fetchall() == [(2, EML, 0)]
