import re
from contextlib import closing

import pytest

from tests.support.node import run_command
from tests.support.scripted_cn import SOURCE, ScriptedCn, busy, generic_page, html_404, html_503, refusal, subject_of
from tests.support.sysmeta import OWNER

pytestmark = pytest.mark.slow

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


@pytest.mark.parametrize(("settings", "sent"), [({}, [2**63 - 1] * 2), ({"replica_space": 0}, [2**63 - 1, 0])])
def test_an_update_gives_both_replica_limits(cn, register, settings, sent):
    cn.add_node(NEW, "https://new.example.org/mn")
    assert register(accept_replicas=True, **settings).stdout.startswith("Updated")
    assert list(map(int, re.findall(r"<(?:maxObjectSize|spaceAllocated)>(\d+)", cn.nodes[NEW]))) == sent


def test_a_contact_needs_any_verified_person_behind_it(cn, register):
    for subject in ("CN=linked", "CN=unverified"):
        cn.add_account(subject, verified=False)
    cn.add_group("CN=team", "CN=unverified", OWNER)
    cn.add_group("CN=strangers", "CN=unverified")
    cn.link("CN=linked", OWNER)
    assert "CN=strangers in contact_subjects is not verified" in register(contact_subjects=["CN=strangers"]).stderr
    assert register(contact_subjects=["CN=team", "CN=linked"]).stdout.startswith("Registered")


def test_other_registered_subjects_stay_until_they_are_dropped(cn, register):
    def subjects():
        return re.findall("<subject>(.*?)</subject>", cn.nodes[NEW])

    own = subject_of(NEW)
    cn.add_node(NEW, "https://new.example.org/mn", subject="</subject><subject>".join(["CN=ann", own, "CN=bo"]))
    assert "CN=ann is registered for this node too" in register().stderr
    assert subjects() == [own, "CN=ann", "CN=bo"]
    assert "not among the node's other subjects: CN=ann; CN=bo" in register("--drop-subject", own).stderr
    register("--drop-subject", "cn=ann")
    assert subjects() == [own, "CN=bo"]


@pytest.mark.parametrize(
    ("name", "key", "page"),
    [("node", NEW, generic_page(404)), ("accounts", OWNER, html_404), ("diag", "subject", generic_page(403))],
)
def test_an_error_page_is_not_taken_for_the_cns_verdict(cn, register, name, key, page):
    cn.script(name, key, page)
    error = register().stderr
    assert "answered HTTP 40" in error
    assert "would refuse" not in error
    assert not cn.unapproved


def test_a_busy_cn_is_asked_again(cn, register):
    cn.script("node", "", generic_page(503), None, busy(0))
    assert register().stdout.startswith("Registered")


def test_outage_just_after_registering_is_not_called_a_failure(cn, register):
    cn.script("node", "", None, None, then=html_503)
    assert register().stdout.startswith(f"Registered {NEW}")
    assert NEW in cn.unapproved
