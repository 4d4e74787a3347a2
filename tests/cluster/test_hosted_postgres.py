"""PostgreSQL as providers offer it: their URLs, their certificates and their poolers."""

import os
import shutil
from contextlib import closing

import pytest

from d1_mn.settings import ConfigError, Settings
from d1_mn.store.backends import Store
from tests.support.api import CONTENT
from tests.support.backends import postgres, storage_name
from tests.support.node import run_command
from tests.support.services import PgBouncer, Postgres

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def secured(authority):
    """The URL of a database whose server has a certificate from `authority`."""
    with closing(Postgres()) as server:
        key = shutil.copy(authority.issue("CN=database").path, server.folder)
        os.chown(key, server.folder.stat().st_uid, -1)
        os.chmod(key, 0o600)
        for name, value in (("ssl_cert_file", key), ("ssl_key_file", key), ("ssl", "on")):
            server.sql(f"ALTER SYSTEM SET {name} = '{value}'")
        server.stop()
        server.start()
        yield server.create_database("hosted")


async def holdings_at(url, tmp_path):
    catalog = Store(Settings(data_dir=tmp_path / "node", database_url=url)).catalog
    await catalog.open()
    try:
        return (await catalog.lookup.objects.totals()).objects
    finally:
        await catalog.close()


@pytest.mark.parametrize(
    "options",
    [
        "sslmode=require&channel_binding=require",
        "sslmode=require&channel_binding=prefer&gssencmode=disable&connect_timeout=10",
        "keepalives=1&keepalives_idle=30&keepalives_interval=10&keepalives_count=5&tcp_user_timeout=9000",
        "sslrootcert=system",
        "sslmode=verify-full&sslrootcert=system&options=-c%20work_mem%3D8MB&application_name=repository",
        "ssl=true&schema=public&connection_limit=5",
        "sslmode=require&",
        "sslmode=no-verify&uselibpqcompat=true",
        "sslaccept=strict",
    ],
)
async def test_url_is_taken_as_it_was_handed_out(secured, authority, tmp_path, monkeypatch, options):
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.path))
    assert await holdings_at(f"{secured}?{options}", tmp_path) == 0


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("sslmode=require&channel_binding=require", "certificate verify failed.*add &sslrootcert=FILE"),
        ("sslmode=require&sslrootcert=system", "certificate verify failed"),
        ("sslaccept=strict", "certificate verify failed"),
        ("gssencmode=require", "gssencmode, which the node cannot honour"),
        ("require_auth=scram-sha-256", "require_auth, which the node cannot honour"),
        ("schema=other", 'unrecognized configuration parameter "schema"'),
    ],
)
async def test_option_that_matters_is_never_dropped(secured, tmp_path, options, reason):
    with pytest.raises(ConfigError, match=reason):
        await holdings_at(f"{secured}?{options}", tmp_path)


async def test_channel_binding_takes_a_private_authority(secured, authority, tmp_path):
    assert await holdings_at(f"{secured}?channel_binding=require&sslrootcert={authority.path}", tmp_path) == 0


def test_pooler_in_session_mode_serves(start_node, storage, tmp_path):
    with closing(PgBouncer(postgres(), "session")) as pooler:
        node = start_node(**storage | {"database_url": postgres().url(storage_name(tmp_path), pooler.port)})
        assert node.admin().content(node.admin().create()) == CONTENT
        assert "the catalog and the object store answer" in node.command("doctor", check=False).stdout
        node.stop()


@pytest.mark.parametrize("command", ["serve", "doctor"])
def test_pooler_in_transaction_mode_is_named(start_node, storage, tmp_path, command):
    node = start_node(**storage)
    node.stop()
    with closing(PgBouncer(postgres(), "transaction")) as pooler:
        storage["database_url"] = postgres().url(storage_name(tmp_path), pooler.port)
        result = run_command(command, port=0, data_dir=node.data_dir, check=False, timeout=60, **storage)
    said = " ".join((result.stdout + result.stderr).split())
    assert result.returncode == 1
    assert "is serving" not in said
    assert "through a pooler in session mode" in said
