"""What a starting node checks in its data directory, and a change of node_id."""

import sqlite3
from contextlib import closing

import pytest

from d1_mn import Settings, create_app
from d1_mn.app import open_node
from d1_mn.settings import ConfigError
from d1_mn.store.catalog.state import LAST_HARVEST
from tests.support.api import CONTENT
from tests.support.failures import assert_fails
from tests.support.node import CN_SUBJECT


async def start_and_stop(settings):
    app = create_app(Settings(**settings))
    async with app.router.lifespan_context(app):
        pass


async def test_a_new_directory_is_private_and_has_a_format_version(tmp_path):
    await start_and_stop({"data_dir": tmp_path / "new" / "node"})
    assert (tmp_path / "new" / "node" / "format-version").read_text() == "1\n"
    assert (tmp_path / "new" / "node").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(("version", "cause"), [("2\n", "upgrade d1-mn"), ("", "number"), ("one", "number")])
async def test_an_unknown_format_is_refused_untouched(tmp_path, version, cause):
    (tmp_path / "format-version").write_text(version)
    with pytest.raises(ConfigError, match=cause):
        await start_and_stop({"data_dir": tmp_path})
    assert [path.name for path in tmp_path.iterdir()] == ["format-version"]


async def test_a_catalog_from_newer_code_is_refused(tmp_path):
    await start_and_stop({"data_dir": tmp_path})
    with closing(sqlite3.connect(tmp_path / "catalog.sqlite3")) as catalog, catalog:
        catalog.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(ConfigError, match=r"9999.*upgrade d1-mn"):
        await start_and_stop({"data_dir": tmp_path})


async def test_a_catalog_that_is_no_database_is_refused_untouched(tmp_path):
    (tmp_path / "catalog.sqlite3").write_bytes(CONTENT * 100)
    with pytest.raises(ConfigError, match=r"catalog\.sqlite3"):
        await start_and_stop({"data_dir": tmp_path})
    assert (tmp_path / "catalog.sqlite3").read_bytes() == CONTENT * 100


async def test_a_file_is_no_data_directory(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ConfigError, match="is a file"):
        await start_and_stop({"data_dir": tmp_path / "file"})


@pytest.mark.local_store
def test_objects_without_their_catalog_stop_the_start(start_node):
    node = start_node()
    node.admin().create()
    node.stop()
    for path in node.data_dir.glob("catalog.*"):
        path.unlink()
    assert_fails(node.command("serve", check=False, timeout=60), "put the catalog back")
    assert [path.read_bytes() for path in node.stored_files()] == [CONTENT]


async def test_objects_follow_a_new_node_id_until_a_cn_has_harvested_them(start_node):
    node = start_node(cn_subjects=[CN_SUBJECT])
    admin = node.admin()
    # More than are renamed in one transaction.
    *own, held = (admin.create() for _ in range(203))
    node.api(CN_SUBJECT).edit(held, authoritativeMemberNode="urn:node:OTHER")
    earlier = admin.sysmeta(held).findtext("dateSysMetadataModified")

    admin = node.restart(node_id="urn:node:RENAMED").admin()
    assert admin.listed(fromDate=earlier, replicaStatus="false") == own
    stored = admin.sysmeta(own[-1])
    assert stored.findtext("originMemberNode") == stored.findtext("authoritativeMemberNode") == "urn:node:RENAMED"
    assert admin.sysmeta(held).findtext("authoritativeMemberNode") == "urn:node:OTHER"
    admin.update(own[-1])
    node.stop()

    with pytest.raises(ConfigError, match='set node_id = "urn:node:RENAMED"'):
        await start_and_stop(node.settings | {"node_id": "urn:node:LOCAL"})
    async with open_node(Settings(**node.settings)) as opened:
        await opened.catalog.write(lambda transaction: transaction.state.set(LAST_HARVEST, 1))
    with pytest.raises(ConfigError, match="harvested"):
        await start_and_stop(node.settings | {"node_id": "urn:node:AGAIN"})
