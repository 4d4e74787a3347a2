"""Groups and equivalences made at the CN, under names that mean something here."""

import json

import pytest

from d1_mn.auth.accounts import MAX_NAMES
from d1_mn.store.catalog.events import Event
from tests.support.federation import TARGET, Federation
from tests.support.identities import group, permissions, person, subject_info
from tests.support.node import CN_SUBJECT
from tests.support.scripted_cn import html_503, subject_of
from tests.support.stores import in_transaction
from tests.support.sysmeta import new_id
from tests.support.waiting import wait_until

ALL = ["read", "write", "changePermission"]
STAFF, REFOUNDED, FREE, LATE, SQUATTED, CHIEF, CHIEFS_TWIN, FREE_WRITER, OLD_HAND, FOUNDER, SQUATTER = (
    f"CN={name},DC=dataone,DC=org"
    for name in ("staff", "again", "free", "late", "taken", "chief", "twin", "writer", "old", "founder", "squatter")
)
REGULAR = "CN=regular,DC=dataone,DC=org"


@pytest.fixture(scope="module")
def fed(tmp_path_factory, authority):
    shared = Federation(tmp_path_factory.mktemp("claims"), authority, cn_cache_seconds=0.3, workers=2)
    for name in (STAFF, REFOUNDED):
        shared.cn.found_group(name, FOUNDER)
    shared.cn.found_group(SQUATTED, SQUATTER)
    shared.cn.add_account(CHIEF)
    shared.cn.add_account(CHIEFS_TWIN)
    shared.cn.link(CHIEF, CHIEFS_TWIN)
    # All that an earlier version kept of its callers, however they logged in.
    logged = [Event(1, "read", "p", subject) for subject in (OLD_HAND, REGULAR)]
    in_transaction(shared.node, lambda transaction: transaction.events.add(*logged))
    shared.cn.add_account(REGULAR)
    writers = [*shared.node.settings["writers"], FREE_WRITER]
    yield shared.start(admins=[STAFF, REFOUNDED, FREE, LATE, SQUATTED, CHIEF], writers=writers)
    shared.close()


@pytest.fixture(scope="module")
def private(fed):
    return fed.owner.create(allow=())


def login(fed, subject):
    """With a DataONE token, and a new connection for each request, so that both workers are met."""
    return fed.node.api(token=fed.cn.token(subject), headers={"Connection": "close"})


def member_of(fed, *names):
    fed.cn.add_account(subject := new_id("CN=b"), groups=names, verified=False)
    return login(fed, subject)


def linked_to(fed, name, **account):
    fed.cn.add_account(name, **account)
    fed.cn.add_account(subject := new_id("CN=b"))
    fed.cn.link(name, subject)
    return login(fed, subject)


def findings(fed):
    return json.loads(fed.node.command("doctor", "--json", check=False).stdout)


def finding_on(found, subject):
    (finding,) = [finding for finding in found if finding["message"].startswith(subject)]
    return f"{finding['level']}: {finding['message']} => {finding['remedy']}"


def test_a_local_person_cannot_be_impersonated_whether_the_token_was_used_or_only_made(fed):
    used, made, unknown = (new_id("CN=local") for _ in range(3))
    fed.node.api(used).listed()
    fed.node.command("token", made.replace("CN=", "cn="))
    for name, expected in ((used, []), (made, []), (unknown, ALL)):
        pid = fed.owner.create(allow=(), rightsHolder=name)
        issued = fed.authority.issue(
            "CN=c", subject_info=subject_info(person("CN=c", same_as=[name]), group(name, "CN=c"))
        )
        certified = fed.node.api(tls=fed.authority.client_context(issued))
        for claimant in (member_of(fed, name), linked_to(fed, name), certified):
            assert permissions(claimant, pid) == expected
            assert claimant.listed(identifier=pid) == ([pid] if expected else [])
        assert permissions(fed.node.api(name), pid) == ALL


def test_nothing_is_reached_by_way_of_a_local_person(fed):
    local, team = new_id("CN=local"), new_id("CN=team")
    pid, claimant = fed.owner.create(allow=[(team, "read")]), linked_to(fed, local, groups=[team])
    assert permissions(claimant, pid) == ["read"]
    assert permissions(fed.node.api(local), pid) == ["read"]
    assert permissions(claimant, pid) == []


def test_someone_who_has_logged_in_or_has_an_orcid_is_no_group_but_keeps_linked_identities(fed):
    visitor, orcid = new_id("CN=visitor"), "http://orcid.org/0000-0000-0000-0001"
    login(fed, visitor).listed()
    wait_until(lambda: fed.cn.calls_to("accounts", REGULAR))
    for name in (visitor, orcid, REGULAR):
        pid = fed.owner.create(allow=(), rightsHolder=name)
        assert permissions(member_of(fed, name), pid) == []
        assert permissions(linked_to(fed, name), pid) == ALL


def test_an_earlier_caller_without_an_account_is_presumed_local_until_a_dataone_login(fed):
    # They are asked about in order.
    wait_until(lambda: fed.cn.calls_to("accounts", REGULAR))
    pid = fed.owner.create(allow=(), rightsHolder=OLD_HAND)
    assert permissions(member_of(fed, OLD_HAND), pid) == []
    twin = linked_to(fed, OLD_HAND)
    assert permissions(twin, pid) == []
    login(fed, OLD_HAND).listed()
    wait_until(lambda: permissions(twin, pid) == ALL)


@pytest.mark.parametrize("name", ["verifiedUser", subject_of(TARGET), CN_SUBJECT, subject_of("urn:node:NEW")])
def test_no_group_stands_for_a_node_or_a_class_of_users(fed, name):
    assert permissions(member_of(fed, name), fed.owner.create(allow=[(name, "read")])) == []


def test_only_what_an_admin_was_at_the_first_check_makes_admins(fed, private):
    assert permissions(member_of(fed, STAFF), private) == ALL
    assert permissions(login(fed, CHIEFS_TWIN), private) == ALL
    assert permissions(member_of(fed, CHIEF), private) == []
    assert permissions(linked_to(fed, CHIEF), private) == []

    fed.cn.found_group(LATE, latecomer := new_id("CN=b"))
    owned = fed.owner.create(allow=(), rightsHolder=LATE)
    assert permissions(login(fed, latecomer), private) == permissions(login(fed, latecomer), owned) == []
    assert login(fed, latecomer).at("object", private, "DELETE").status_code == 401

    found = findings(fed)
    assert finding_on(found, STAFF).startswith(f"ok: {STAFF} in admins is a group of {FOUNDER}")
    assert finding_on(found, LATE).startswith("problem") and f"--recheck {LATE}" in finding_on(found, LATE)
    assert finding_on(found, CHIEF).startswith("warning") and "has been linked to CN=b" in finding_on(found, CHIEF)
    for name in (FREE, FREE_WRITER):
        assert finding_on(found, name).startswith("warning") and "anyone could claim it" in finding_on(found, name)

    assert permissions(login(fed, SQUATTER), private) == ALL
    listed = json.loads(fed.node.command("trust", "--json", "--recheck", LATE, "--local", SQUATTED).stdout)
    assert {"subject": LATE, "kind": "group", "names": [latecomer]}.items() < listed["admins"][3].items()
    assert SQUATTED in listed["local"]
    assert permissions(login(fed, latecomer), private) == ALL
    assert permissions(login(fed, SQUATTER), private) == []


def test_an_admin_group_may_change_hands_but_not_be_founded_again(fed, private):
    def seen():
        asked = len(fed.cn.calls_to("accounts", REFOUNDED))
        wait_until(lambda: len(fed.cn.calls_to("accounts", REFOUNDED)) > asked + 3)

    member = member_of(fed, REFOUNDED)
    fed.cn.found_group(REFOUNDED, successor := new_id("CN=successor"), FOUNDER)
    seen()
    assert permissions(member, private) == ALL
    del fed.cn.accounts[REFOUNDED]
    wait_until(lambda: permissions(member, private) == [])
    fed.cn.found_group(REFOUNDED, new_id("CN=b"), successor)
    seen()
    assert permissions(member, private) == []
    fed.cn.found_group(REFOUNDED, successor)
    wait_until(lambda: permissions(member, private) == ALL)


def test_a_token_made_for_a_groups_name_by_mistake_can_be_undone(fed):
    team = new_id("CN=team")
    pid, member = fed.owner.create(allow=[(team, "read")]), member_of(fed, team)
    mistaken = fed.node.api(token=fed.node.command("token", team).stdout.strip())
    assert permissions(member, pid) == []
    fed.node.command("trust", "--recheck", team)
    assert permissions(mistaken, pid) == permissions(member, pid) == ["read"]


def test_a_flood_of_groups_is_cut_off(fed):
    names = [f"CN=flood {number}" for number in range(MAX_NAMES + 1)]
    member = member_of(fed, *names)
    last, beyond = (fed.owner.create(allow=[(name, "read")]) for name in names[-2:])
    assert (permissions(member, last), permissions(member, beyond)) == (["read"], [])


@pytest.mark.slow
def test_no_group_is_an_admin_until_the_cn_has_been_asked(own_fed):
    own_fed.cn.found_group(STAFF, FOUNDER)
    own_fed.cn.script("accounts", STAFF, then=html_503)
    fed = own_fed.start(admins=[STAFF], cn_cache_seconds=0.3)
    pid = fed.owner.create(allow=())
    assert permissions(login(fed, FOUNDER), pid) == []
    fed.cn.script("accounts", STAFF)
    wait_until(lambda: permissions(login(fed, FOUNDER), pid) == ALL)
    fed.cn.down = True
    fed.node.restart()
    assert permissions(login(fed, FOUNDER), pid) == ALL
