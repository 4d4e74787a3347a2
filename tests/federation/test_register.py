from contextlib import closing

import pytest

from tests.support.node import run_command
from tests.support.scripted_cn import SOURCE, ScriptedCn, html_503, refusal
from tests.support.sysmeta import OWNER

NEW = "urn:node:NEW"


@pytest.fixture
def cn(authority):
    with closing(ScriptedCn(authority)) as scripted:
        scripted.add_account(OWNER)
        yield scripted


@pytest.fixture
def register(cn, authority, tmp_path):
    def run(*arguments, certificate_of=NEW, **settings):
        given = authority.node_settings(certificate_of) | {"tls": None, "node_id": NEW, "contact_subjects": [OWNER]}
        return run_command(
            "register", *arguments, check=False, **given | {"cn_url": cn.url, "data_dir": tmp_path} | settings
        )

    return run


def test_registers_then_updates(cn, register):
    assert "can be registered" in register("--check").stdout
    assert not cn.unapproved
    assert "once the CN's operators have approved it" in register().stdout
    cn.nodes[NEW] = cn.unapproved.pop(NEW)
    assert register(accept_replicas=True).stdout == f"Updated {NEW} at {cn.url}\n"
    assert 'name="MNReplication"' in cn.nodes[NEW]
    assert [call.method for call in cn.calls_to("node", NEW) if call.values] == ["PUT"]


def test_names_everything_that_the_cn_would_refuse(cn, register):
    cn.add_account("CN=unverified", verified=False)
    cn.add_node("urn:node:OTHER", "https://other.example.org/mn")
    result = register(
        certificate_of=SOURCE,
        node_id="urn:node:far-too-long-and-dashed",
        base_url="https://other.example.org/mn",
        contact_subjects=["CN=unverified", "CN=nobody"],
        sync_schedule="10 0/3 * * * * *",
    )
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    causes = ["2 to 16 letters", "sync_schedule", "not verified", "no DataONE account", "urn:node:OTHER", SOURCE]
    assert [cause for cause in causes if cause not in line] == []
    assert not cn.unapproved


def test_refuses_a_taken_id_and_an_unrecognised_certificate(cn, register):
    cn.script("diag", "subject", then=refusal("InvalidToken", 401, "4967"))
    error = register(node_id=SOURCE).stderr
    assert "registered to another subject" in error
    assert "anonymous" in error


def test_outage_just_after_registering_is_not_called_a_failure(cn, register):
    cn.script("node", "", None, None, then=html_503)
    assert register().stdout.startswith(f"Registered {NEW}")
    assert NEW in cn.unapproved
