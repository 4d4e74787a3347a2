import asyncio
import json
import os
import re
import sqlite3
import time
from contextlib import closing
from email.utils import formatdate

import pytest

from d1_mn.operations.doctor.examination import examine
from d1_mn.store.catalog.state import LAST_HARVEST
from tests.support.federation import TARGET
from tests.support.node import NodeProcess, environment, run_command
from tests.support.scripted_cn import ScriptedCn, html_503
from tests.support.scripted_provider import ScriptedProvider
from tests.support.stores import in_transaction, run_clock_ahead, with_store
from tests.support.sysmeta import OWNER


@pytest.fixture
def unstarted(tmp_path):
    node = NodeProcess(tmp_path / "node")
    with_store(node, lambda store: asyncio.sleep(0))
    node.token()
    return node


@pytest.fixture
def complaints(unstarted, monkeypatch):
    """The warnings and problems under some settings, as text."""

    async def gather():
        return [finding async for _, finding in examine(None) if finding.level != "ok"]

    def run(**settings):
        with monkeypatch.context() as patch:
            for name, value in environment(**unstarted.settings | settings).items():
                patch.setenv(name, value)
            found = asyncio.run(gather())
        assert all(finding.remedy for finding in found)
        return "\n".join(f"{finding.level}: {finding.message} => {finding.remedy}" for finding in found)

    return run


@pytest.fixture
def cn(authority):
    with closing(ScriptedCn(authority)) as scripted:
        scripted.script("monitor", "ping", then=lambda call: call.reply())
        yield scripted


@pytest.fixture
def member(cn, authority):
    """The settings of a node in good standing."""
    cn.add_node(TARGET, "https://127.0.0.1/mn")
    cn.add_account(OWNER)
    issued = authority.issue(f"CN={TARGET},DC=dataone,DC=org", days=90)
    issued.path.chmod(0o600)
    files = {"tls_cert": issued.path, "node_cert": issued.path, "client_ca": issued.path, "server_ca": issued.path}
    issued.path.write_text(issued.path.read_text() + authority.root.pem)
    return files | {"node_id": TARGET, "cn_url": cn.url, "contact_subjects": [OWNER]}


def test_the_command_passes_a_sound_node_and_fails_on_a_problem_with_its_remedy(unstarted):
    assert {line.split()[0] for line in unstarted.command("doctor").stdout.splitlines()} == {"ok"}
    (unstarted.data_dir / "token.key").chmod(0o644)
    result = unstarted.command("doctor", check=False)
    assert result.returncode == 1 and result.stderr == "d1-mn doctor: found 1 problem\n"
    assert f"remedy: chmod 600 {unstarted.data_dir / 'token.key'}" in result.stdout


def test_a_missing_node_is_reported_and_not_made(tmp_path):
    result = run_command("doctor", "--json", "--data-dir", tmp_path / "typo", check=False)
    [finding] = [finding for finding in json.loads(result.stdout) if finding["level"] == "problem"]
    assert finding["topic"] == "storage" and "--data-dir" in finding["remedy"]
    assert result.returncode == 1 and not (tmp_path / "typo").exists()


def test_settings_that_are_wrong_or_unwise_are_named(complaints, unstarted):
    assert "problem: setting port" in complaints(port="eighty")
    assert "rename it to D1MN_WRITERS" in complaints(writer="x")
    assert "problem: admins includes authenticatedUser" in complaints(admins=["authenticatedUser"])
    assert "problem: trusted_proxies covers every address" in complaints(trusted_proxies=["0.0.0.0/0"])
    assert "warning: accept_replicas is on" in complaints(accept_replicas=True)
    assert "warning: the background audit is off" in complaints(audit_interval_seconds=0)
    exposed = complaints(host="0.0.0.0")
    assert "without TLS" in exposed and "set base_url" in exposed
    (unstarted.data_dir / "config.toml").write_text("writer = []\n")
    assert "did you mean 'writers'" in complaints()


def test_a_provider_is_tried_and_what_it_opens_to_strangers_is_named(complaints, unstarted):
    unstarted.start(writers=["authenticatedUser"])
    with closing(unstarted), closing(ScriptedProvider()) as provider:
        given = {"oidc_providers": {"orcid": {"issuer": f"{provider.url}/orcid", "client_id": "node"}}}
        api = unstarted.api(OWNER)
        api.create(allow=[(["public", "authenticatedUser"], "read")])
        assert not complaints(writers=[OWNER], **given)
        assert "anyone who can sign in with ORCID may deposit" in complaints(writers=["authenticatedUser"], **given)
        api.create(allow=[(["authenticatedUser"], "read")])
        api.create(allow=[(["public"], "read"), (["authenticatedUser"], "write")])
        assert "with ORCID may read or change, beyond what is public: 2 =>" in complaints(writers=[OWNER], **given)
        assert not complaints(writers=["authenticatedUser"])
        provider.replies["/orcid/keys"] = 500, {}
        assert "problem: nobody can sign in with ORCID: " in complaints(**given)


def test_loose_permissions_are_named(complaints, unstarted):
    config = unstarted.data_dir / "config.toml"
    config.write_text("read_only = false\n")
    config.chmod(0o644)
    assert not complaints()
    provider = '[oidc_providers.orcid]\nissuer = "http://127.0.0.1:1"\nclient_id = "a"\nclient_secret'
    for secret in (provider, "webhook_secret"):
        config.write_text(f'{secret} = "not for others"\n')
        assert f"chmod 600 {config}" in complaints()
    unstarted.data_dir.chmod(0o777)
    assert "problem: every user of this machine can write" in complaints()


@pytest.mark.local_store
def test_a_folder_that_the_server_cannot_write_to_is_named(complaints, unstarted):
    folder = unstarted.data_dir / "objects" / "incoming"
    if os.getuid():
        folder.chmod(0o500)
    else:
        # Root may write anywhere, but can tell that the directory's owner may not.
        os.chown(unstarted.data_dir, 12345, -1)
    assert "chown -R" in complaints()


@pytest.mark.local_store
def test_a_full_disk_and_a_locked_catalog_are_problems(complaints, unstarted):
    assert "problem: the disk is full" in complaints(free_space_reserve=2**60)
    with closing(sqlite3.connect(unstarted.data_dir / "catalog.sqlite3")) as other_program:
        other_program.execute("BEGIN IMMEDIATE")
        assert "problem: the catalog takes no writes" in complaints(database_timeout=0.1)


def test_changes_dated_in_the_future_are_a_problem(complaints, unstarted):
    run_clock_ahead(unstarted, 60)
    assert re.search("seconds ahead of the clock.* run d1-mn redate", complaints())


def test_certificates_that_are_unusable_or_near_their_end_are_named(complaints, authority, tmp_path):
    def own(days):
        issued = authority.issue("CN=node", days=days)
        issued.path.chmod(0o600)
        return issued.path

    assert not complaints(node_cert=own(90), tls_cert=own(20))
    assert "warning: node_cert expires soon" in complaints(node_cert=own(20))
    assert "problem: tls_cert expired on" in complaints(tls_cert=own(-1))
    assert "set node_key to this certificate's own key" in complaints(node_cert=own(90), node_key=own(90))
    assert "cannot be read" in complaints(client_ca=tmp_path / "absent.pem")
    (tmp_path / "binary.der").write_bytes(b"\x30\x82\xff")
    assert "holds no PEM certificate" in complaints(node_cert=tmp_path / "binary.der")
    assert "point token_keys at" in complaints(token_keys=[tmp_path / "binary.der"])


def test_the_standing_with_the_cn_is_checked(complaints, cn, member, unstarted):
    assert not complaints(**member)
    assert "set server_ca" in complaints(**member | {"server_ca": None})
    assert "problem: the node cannot see client certificates" in complaints(**member | {"client_ca": None})
    cn.unapproved[TARGET] = cn.nodes.pop(TARGET)
    assert "not yet approved" in complaints(**member)
    cn.unapproved.clear()
    assert "is not registered => run d1-mn register" in complaints(**member)
    in_transaction(unstarted, lambda transaction: transaction.state.set(LAST_HARVEST, 1000))
    cn.script("monitor", "ping", html_503)
    found = complaints(**member)
    assert "cannot be used" in found and "HTTP 503" in found and "no CN has harvested since 1970" in found


@pytest.mark.parametrize(("offset", "expected"), [(-600, "problem: .* ahead of"), (30, "warning: .* behind")])
def test_a_clock_that_differs_from_the_cns_is_named(complaints, cn, member, offset, expected):
    def skewed(call):
        call.handler.date_time_string = lambda: formatdate(time.time() + offset, usegmt=True)
        call.reply()

    cn.script("monitor", "ping", skewed)
    assert re.match(f"{expected} the CN's => .*NTP", complaints(**member))


def test_the_public_address_must_lead_to_this_node(complaints, member, node, cn):
    assert f"problem: {node.url} is answered by urn:node:LOCAL" in complaints(**member, base_url=node.url)
    assert "does not answer from here" in complaints(**member, base_url=f"{cn.site}/mn")
