"""Each back end without the other, and the mistakes that an operator can make with them."""

import asyncio
import shutil
import ssl
import sys
from contextlib import closing, suppress

import pytest

from d1_mn.settings import ConfigError, Settings, load_settings
from d1_mn.settings.storage import without_secrets
from d1_mn.store.backends import Store
from d1_mn.store.databases.postgres_connections import translated
from tests.support.api import CONTENT
from tests.support.backends import cluster_settings, postgres
from tests.support.cluster import Prefix
from tests.support.node import run_command
from tests.support.services import DATABASE_PASSWORD, aws_environment

cluster = pytest.mark.cluster
LOCAL = {"database_url": None, "object_store_url": None}


def refusal(data_dir, **settings):
    result = run_command("serve", "--port", 0, data_dir=data_dir, check=False, timeout=60, **settings)
    assert result.returncode != 0
    assert DATABASE_PASSWORD not in result.stdout + result.stderr
    [line] = result.stderr.splitlines()
    return line


@cluster
@pytest.mark.parametrize("used", [(), ("database_url",), ("object_store_url",), tuple(LOCAL)], ids=str)
def test_node_works_on_its_back_ends_and_refuses_any_other(start_node, tmp_path, storage, used):
    own, others = LOCAL | {name: storage[name] for name in used}, cluster_settings(tmp_path / "others")
    node = start_node(**own)
    pid = node.admin().create()
    node.stop()
    assert (node.data_dir / "catalog.sqlite3").exists() == ("database_url" not in used)
    assert len(Prefix(storage["object_store_url"]).objects()) == ("object_store_url" in used)

    for catalog in {others["database_url"], None} - {own["database_url"]}:
        assert "holds objects" in refusal(node.data_dir, **own | {"database_url": catalog})
    for store in {others["object_store_url"], None} - {own["object_store_url"]}:
        assert "does not hold the objects" in refusal(node.data_dir, **own | {"object_store_url": store})
    assert "is empty" in refusal(node.data_dir, **others)
    if len(used) == 2:
        assert "not the one" in refusal(node.data_dir, **LOCAL)
    assert node.start().admin().content(pid) == CONTENT


@cluster
def test_second_server_is_refused_unless_it_shares_both(start_node, tmp_path, storage):
    start_node(**storage)
    assert "belongs to another" in refusal(tmp_path / "second", object_store_url=storage["object_store_url"])
    start_node(**storage).admin().create()
    assert "does not hold the objects" in refusal(tmp_path / "third", database_url=storage["database_url"])


@cluster
def test_bucket_of_another_node_is_refused(start_node, tmp_path, storage):
    others = cluster_settings(tmp_path / "others")
    for settings in (storage, others):
        start_node(**settings).admin().create()
    mixed = storage | {"object_store_url": others["object_store_url"]}
    assert "does not hold the objects" in refusal(tmp_path / "mixed", **mixed)


@cluster
def test_objects_copied_into_a_bucket_by_other_means_are_accepted(start_node, storage, prefix):
    node = start_node(**LOCAL)
    pid = node.admin().create()
    node.stop()
    for path in node.stored_files():
        prefix.write(str(path.relative_to(node.data_dir / "objects")), path.read_bytes())
    shutil.rmtree(node.data_dir / "objects")
    assert node.start(object_store_url=storage["object_store_url"]).admin().content(pid) == CONTENT


@cluster
def test_command_needs_no_data_directory_but_creates_no_node(start_node, tmp_path, storage):
    result = run_command("jobs", data_dir=tmp_path / "elsewhere", check=False, **storage)
    assert "there is no node in the database" in result.stderr
    assert not (tmp_path / "elsewhere").exists()
    start_node(**storage)
    run_command("jobs", data_dir=tmp_path / "elsewhere", **storage)


@cluster
def test_back_end_that_cannot_be_reached_is_named_in_one_line(tmp_path, storage, database_relay):
    url = storage["database_url"]
    database_relay.answer = lambda data: b""
    for changes, expected in [
        ({"database_url": database_relay.url}, "cannot connect to the database postgresql://127.0.0.1:"),
        ({"database_url": url.replace(DATABASE_PASSWORD, DATABASE_PASSWORD * 2)}, "password authentication failed"),
        ({"database_url": postgres().url("absent")}, '"absent" does not exist'),
        ({"database_url": postgres().url("postgres")}, "permission denied"),
        ({"database_url": f"{url}?sslmode=perhaps"}, "malformed"),
        ({"database_url": postgres().url("any", port="port")}, "malformed"),
        ({"object_store_url": "s3://absent/prefix"}, "NoSuchBucket"),
    ]:
        assert expected in refusal(tmp_path / "node", **storage | changes)


async def test_database_certificate_that_cannot_be_verified_is_named(tmp_path, authority, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("PGSSLROOTCERT", raising=False)
    for_another_host = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    for_another_host.load_cert_chain(authority.root.path)

    async def accept_tls(reader, writer):
        await reader.readexactly(8)
        writer.write(b"S")
        with closing(writer), suppress(OSError):
            await writer.start_tls(for_another_host)

    async with await asyncio.start_server(accept_tls, "127.0.0.1", 0) as server:
        url = f"postgresql://node@127.0.0.1:{server.sockets[0].getsockname()[1]}/node?sslmode=verify-full"
        for option, expected in [("", "add &sslrootcert="), (f"&sslrootcert={authority.path}", "mismatch")]:
            with pytest.raises(ConfigError, match=expected):
                await Store(Settings(data_dir=tmp_path / "node", database_url=url + option)).catalog.open()


def test_tls_failure_is_not_reported_as_a_system_error():
    assert "(TLS failed)" in translated(ssl.SSLError(1, "certificate has expired")).description


def test_unreadable_ca_bundle_is_named(tmp_path, monkeypatch):
    for name, value in (aws_environment("http://127.0.0.1:9") | {"AWS_CA_BUNDLE": str(tmp_path / "absent")}).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(ConfigError, match=r"AWS_CA_BUNDLE .* cannot be read"):
        Store(Settings(data_dir=tmp_path, object_store_url="s3://bucket"))


@pytest.mark.parametrize(
    ("setting", "url", "module", "extra"),
    [
        ("database_url", "postgresql://127.0.0.1/node", "asyncpg", "postgres"),
        ("object_store_url", "s3://bucket", "obstore", "s3"),
    ],
)
def test_missing_extra_says_what_to_install(tmp_path, monkeypatch, setting, url, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ConfigError, match=rf"pip install 'd1-mn\[{extra}\]'"):
        Store(Settings(data_dir=tmp_path, **{setting: url}))


@pytest.mark.parametrize(
    ("setting", "url"),
    [
        ("database_url", "mysql://user:secret@host/node"),
        ("database_url", "host=host password=secret"),
        ("database_url", "postgresql://user:secret/more@host/node"),
        ("database_url", "postgresql://user:more@secret@host/node"),
        ("database_url", "postgresql://user:secret?more@host/node"),
        ("database_url", "postgresql://user:secret?more=x@host/node"),
        ("object_store_url", "s3://key:secret@bucket/prefix"),
        ("object_store_url", "https://host/bucket?token=secret"),
        ("object_store_url", "s3://bucket/../prefix"),
        ("object_store_url", "s3://bucket//prefix"),
        ("object_store_url", "s3://"),
    ],
)
def test_malformed_url_is_refused_without_being_quoted(tmp_path, setting, url):
    with pytest.raises(ConfigError, match=f"setting {setting}") as refused:
        load_settings(data_dir=tmp_path, **{setting: url})
    assert "secret" not in str(refused.value)


@pytest.mark.parametrize(
    "url",
    [
        "postgres://user:secret@host:5433/node",
        "postgresql+asyncpg://user:secret%40@host:5433/node?sslmode=require",
        "postgresql://host:5433/node?user=user@example&password=more@secret",
    ],
)
def test_password_is_never_shown(tmp_path, url):
    settings = load_settings(data_dir=tmp_path, database_url=url)
    assert without_secrets(settings.database_url) == "postgresql://host:5433/node"
    assert "secret" not in repr(settings).replace("webhook_secret", "")
