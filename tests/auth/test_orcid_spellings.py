"""An ORCID's http and https spellings are one person in every access check."""

import json
import sqlite3
from contextlib import closing

import pytest

from d1_mn.auth.people import People
from d1_mn.node.packages.standing import recorded_assembler
from d1_mn.node.withholding import Edits, edits_of, save_edits
from d1_mn.protocol.access_change import AccessChange
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.protocol.types import AccessRule, Permission
from d1_mn.store.catalog.state import entry_name
from tests.support.api import assert_error
from tests.support.documents import EML, eml
from tests.support.pages import Visitor, publish, publish_package
from tests.support.signing_in import signed_in
from tests.support.solr import found
from tests.support.sysmeta import OWNER, new_id


def spelled(number):
    return [f"{scheme}://orcid.org/0000-0000-0001-{number:03}X" for scheme in ("http", "https")]


def assert_sees(node, subject, pid):
    api = node.api(subject)
    assert api.at("isAuthorized", pid, params={"action": "write"}).status_code == 200
    assert api.listed(identifier=pid) == list(found(api, f'id:"{pid}"')) == [pid]
    assert ("create", pid) in api.events(idFilter=pid)
    Visitor(node, subject).view(pid)


@pytest.mark.parametrize("order", [1, -1])
def test_a_rule_in_one_spelling_serves_a_caller_in_the_other(node, owner, order):
    named, calling = spelled(1)[::order]
    assert_sees(node, calling, owner.create(allow=[([named], "write")]))
    dataset = publish(owner, title := new_id("Respelled"), {}, allow=())
    owner.edit(dataset.metadata, rightsHolder=named)
    assert_sees(node, calling, dataset.metadata)
    assert title in signed_in(node, calling).open("/account/datasets").hits
    assert_error(node.api(spelled(2)[0]).at("meta", dataset.metadata), "NotAuthorized")


@pytest.mark.parametrize(
    "other",
    [
        "https://orcid.org/0000-0000-0001-001X#a",
        "https://sandbox.orcid.org/0000-0000-0001-001X",
        "https://orcid.org/x",
        "0000-0000-0001-001X",
    ],
)
def test_nothing_else_is_respelled(other):
    assert canonical_subject(other) == other


def test_respelling_a_rule_takes_as_much_as_changing_it(node, owner, stranger):
    """To the CN and to other nodes, it gives the access to someone else."""
    http, https = spelled(3)
    writes = (["CN=stranger,DC=example,DC=org"], "write")
    pid = owner.create(rightsHolder=http, allow=[writes, ([http], "read")])
    assert_error(stranger.try_edit(pid, rightsHolder=https), "NotAuthorized")
    assert_error(stranger.try_edit(pid, allow=[writes, ([https], "read")]), "NotAuthorized")
    node.api(https).edit(pid, rightsHolder=https)
    assert stranger.sysmeta(pid).findtext("rightsHolder") == https


def test_sharing_grants_the_spelling_that_is_asked_for_and_revokes_both():
    http, https = spelled(3)
    policy = AccessChange(grant={http: Permission.READ}).applied_to((AccessRule((https,), (Permission.READ,)),))
    assert [rule.subjects for rule in policy] == [(https,), (http,)]
    assert AccessChange(revoke=(http,)).applied_to(policy) == ()


def test_writers_admins_and_groups(own_fed):
    writer, admin, member, newer = spelled(4), spelled(5), spelled(6), spelled(9)
    own_fed.cn.add_account(newer[1], groups=["CN=crew"])
    own_fed.cn.add_account(member[0], groups=["CN=crew"])
    node = own_fed.start(writers=[writer[1], OWNER], admins=[admin[1]]).node
    pid = node.api(writer[0]).create(allow=[(["CN=crew"], "write")])
    assert_sees(node, admin[0], pid)
    for subject in (*member, *newer):
        assert_sees(node, subject, pid)


@pytest.mark.local_store
def test_grants_that_were_stored_under_the_https_spelling(node, owner):
    http, https = spelled(7)
    short = owner.create(allow=[([https], "write")])
    long = owner.create(allow=[([https, *(f"CN=reader number {n}" for n in range(400))], "write")])
    with closing(sqlite3.connect(node.data_dir / "catalog.sqlite3", timeout=30)) as catalog, catalog:
        assert catalog.execute("UPDATE grants SET subject = ? WHERE subject = ?", (https, http)).rowcount == 2
        respell = "UPDATE objects SET grant_list = replace(grant_list, ?1, ?2) WHERE instr(grant_list, ?1)"
        assert catalog.execute(respell, (http, https)).rowcount == 1
    for pid in (short, long):
        for subject in (http, https):
            assert_sees(node, subject, pid)
    api = node.api(http)
    publish_package(api, api.create(None, eml(title := new_id("Own")), formatId=EML), [short])
    assert title in Visitor(node, http).view(short).text("//aside")


async def test_other_records_under_the_https_spelling(catalog, tmp_path):
    http, https = spelled(8)

    async def store(transaction):
        await save_edits(transaction, "pid", Edits({https: 3, http: 1}, [https], [https]))
        await transaction.state.set(entry_name("person", https), [https, "local", None])

    await catalog.write(store)
    assert await edits_of(catalog.lookup, "pid") == Edits({http: 3}, [http], [http])
    people = People(catalog, tmp_path)
    assert (await people.kinds_of([http]), await people.listed("local")) == ({http: "local"}, [http])
    await people.forget(http)
    assert (await people.kinds_of([http]), await people.listed("local")) == ({}, [])
    stored = {"came_by": "call", "subject": https, "subjects": [https], "writers": [https]}
    assert recorded_assembler(json.dumps(stored), https)[:5] == ("call", http, {http}, False, {http})
