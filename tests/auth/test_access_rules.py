"""Who gets what, for callers whose certificates carry groups and equivalent identities."""

import pytest

from tests.support.api import assert_error
from tests.support.identities import group, permissions, person, subject_info

LEVELS = ["read", "write", "changePermission"]
PERSON, TWIN, FAR, MEMBER, OUTSIDER = (f"CN={n},DC=example,DC=org" for n in ("person", "twin", "far", "member", "out"))
TEAM, CLUB, FEDERATION = (f"CN={name},DC=groups" for name in ("team", "club", "federation"))
LEGACY = "uid=legacy,o=unaffiliated,dc=example,dc=org"
# Every certificate carries all of it, so each caller must pick out only what leads from its own subject.
DIRECTORY = subject_info(
    person(PERSON, same_as=[TWIN, LEGACY], member_of=[TEAM], verified=True),
    person(TWIN, same_as=[PERSON, FAR]),
    person(FAR, same_as=[TWIN]),
    person(MEMBER),
    person(OUTSIDER),
    group(TEAM, "cn=member, dc=example, dc=org"),
    group(CLUB, MEMBER),
    group(FEDERATION, CLUB),
)
ONE_PERSON = {PERSON, TWIN, FAR}
AUTHENTICATED = {*ONE_PERSON, MEMBER, OUTSIDER}
REACH = {
    "public": {*AUTHENTICATED, "anonymous"},
    "authenticatedUser": AUTHENTICATED,
    "verifiedUser": ONE_PERSON,
    PERSON: ONE_PERSON,
    LEGACY: ONE_PERSON,
    "cn=far , dc=example;dc=org": ONE_PERSON,
    "CN=Person,DC=example,DC=org": set(),
    MEMBER: {MEMBER},
    TEAM: {*ONE_PERSON, MEMBER},
    CLUB: {MEMBER},
    FEDERATION: set(),
}


@pytest.fixture(scope="module")
def callers(secure, certified):
    return {name: certified(name, subject_info=DIRECTORY) for name in AUTHENTICATED} | {"anonymous": secure.api()}


@pytest.fixture(scope="module")
def admin(secure):
    return secure.admin()


def check(callers, pid, expected):
    assert {name: held for name, api in callers.items() if (held := permissions(api, pid))} == expected
    assert {name for name, api in callers.items() if api.at("object", pid).status_code == 200} == set(expected)
    assert {name for name, api in callers.items() if api.listed(identifier=pid)} == set(expected)


@pytest.mark.parametrize("subject", REACH)
def test_read_reaches_a_subject_its_equivalents_and_its_members(callers, admin, subject):
    check(callers, admin.create(allow=[(subject, "read")]), {name: ["read"] for name in REACH[subject]})


@pytest.mark.parametrize("level", [2, 3])
@pytest.mark.parametrize("subject", [PERSON, TEAM, LEGACY])
def test_a_level_includes_those_below_it(callers, admin, subject, level):
    check(callers, admin.create(allow=[(subject, LEVELS[level - 1])]), dict.fromkeys(REACH[subject], LEVELS[:level]))


@pytest.mark.parametrize("holder", [PERSON, TEAM])
def test_without_a_policy_only_the_rights_holder_has_access(callers, admin, holder):
    pid = admin.create(allow=(), rightsHolder=holder)
    check(callers, pid, dict.fromkeys(REACH[holder], LEVELS))
    assert permissions(admin, pid) == LEVELS


def test_rules_add_up(callers, admin):
    pid = admin.create(allow=[(CLUB, "changePermission"), ([OUTSIDER, MEMBER], "read"), ([LEGACY, MEMBER], "write")])
    check(callers, pid, {MEMBER: LEVELS, OUTSIDER: ["read"]} | dict.fromkeys(ONE_PERSON, LEVELS[:2]))


def test_submitting_grants_nothing(callers):
    check(callers, callers[OUTSIDER].create(allow=()), {})


def test_anonymous_callers_change_nothing_even_where_public_may_write(callers, admin):
    pid = admin.create(allow=[("public", "changePermission")])
    assert_error(callers["anonymous"].try_edit(pid, fileName="a.csv"), "NotAuthorized", "anonymous")
    assert_error(callers["anonymous"].at("archive", pid, "PUT"), "NotAuthorized", "anonymous")
    callers[OUTSIDER].edit(pid, fileName="a.csv")


def test_the_nodes_subject_is_an_admin_but_a_group_of_that_name_is_not(certified, admin):
    own, pid = "CN=urn:node:SECURE,DC=dataone,DC=org", admin.create(allow=())
    assert permissions(certified(own), pid) == LEVELS
    assert permissions(certified(MEMBER, subject_info=subject_info(group(own, MEMBER))), pid) == []


def test_a_cn_holds_every_permission(owner, as_cn):
    assert permissions(as_cn, owner.create(allow=())) == LEVELS


def test_a_group_in_a_certificate_makes_no_reviewers_link_that_would_open_nothing(secure, callers):
    pid = callers[OUTSIDER].create(allow=[([TEAM], "changePermission")])
    form, own_page = {"name": "journal", "days": "1"}, {"Origin": secure.site}
    reply = callers[MEMBER].post(f"{secure.site}/review-links/{pid}", data=form, headers=own_page)
    assert (reply.status_code, "in your own name" in reply.text) == (400, True)
