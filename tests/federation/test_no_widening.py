"""Access never widens by itself, and a later decision at the CN still arrives."""

import json
from functools import partial

import pytest

from d1_mn.protocol.dates import now
from tests.support.federation import Federation
from tests.support.scripted_cn import DATE, SOURCE, html_503, refusal
from tests.support.stores import in_transaction, with_store
from tests.support.sysmeta import OWNER, PUBLIC_READ, new_id
from tests.support.waiting import wait_until

READER, OTHER = "CN=reader,DC=example,DC=org", "CN=other,DC=example,DC=org"
PUBLIC = ("public", "read")
REFUSAL = refusal("NotAuthorized", 401)
EARLIER, LATER = "2024-01-01T00:00:00.000Z", "2099-01-01T00:00:00.000Z"


@pytest.fixture(scope="module")
def v1(tmp_path_factory, authority):
    """A node whose CN decides access."""
    shared = Federation(tmp_path_factory.mktemp("v1"), authority, sysmeta_authority="cn")
    yield shared.start()
    shared.close()


def harvested(fed, allow=PUBLIC_READ, **fields):
    pid = fed.owner.create(allow=allow, **fields)
    return fed.harvest(pid, allow=allow, serialVersion=1, **fields)


def access(fed, pid):
    stored = fed.as_cn.sysmeta(pid)
    return {(s.text, rule.findtext("permission")) for rule in stored.iter("allow") for s in rule.iter("subject")}


def owner(fed, pid):
    return fed.as_cn.sysmeta(pid).findtext("rightsHolder")


def job(fed, kind, key):
    return with_store(fed.node, lambda store: store.catalog.lookup.jobs.find(kind, key))


def refresh(fed, held, **changes):
    """Change the CN's copy, tell the node, and wait until it has dealt with that."""
    held.fields |= changes
    asked = len(fed.cn.calls_to("meta", held.pid))
    fed.notify(held.pid)
    wait_until(lambda: len(fed.cn.calls_to("meta", held.pid)) > asked)
    wait_until(lambda: not (found := job(fed, "refresh-sysmeta", held.pid)) or not (found.lease or is_due(found)))


def is_due(found):
    return found.run_at is not None and found.run_at <= now()


def told(fed, pid):
    return fed.as_cn.events(idFilter=pid).count(("access_withheld", pid))


def refused_edit(fed, held, resource="accessRules", **changes):
    fed.cn.script(resource, held.pid, then=REFUSAL)
    fed.owner.edit(held.pid, **changes)
    wait_until(lambda: told(fed, held.pid))


def test_a_refused_narrowing_stays_and_the_operator_is_told_once(v1):
    held = harvested(v1)
    refused_edit(v1, held, allow=[(READER, "read")])
    refresh(v1, held, serialVersion=5)
    assert access(v1, held.pid) == {(READER, "read")} and v1.public.at("object", held.pid).status_code == 401
    assert told(v1, held.pid) == 1 and f"{held.pid} keeps its access rules" in v1.node.log()
    assert "withheld: read for public" in v1.node.command("doctor", check=False).stdout

    v1.cn.script("accessRules", held.pid)
    v1.node.command("jobs", "--retry")
    wait_until(lambda: held.fields["allow"] == [(READER, "read")])
    wait_until(lambda: not job(v1, "forward-edit", f"{held.pid} access_policy"))
    assert held.pid not in v1.node.command("trust").stdout
    refresh(v1, held, allow=[PUBLIC])
    assert access(v1, held.pid) == {PUBLIC}


def test_only_what_is_new_at_the_cn_arrives_even_after_the_job_is_discarded(v1):
    held = harvested(v1)
    refused_edit(v1, held, allow=())
    in_transaction(v1.node, lambda transaction: transaction.jobs.discard(None))
    refresh(v1, held, allow=[PUBLIC, (READER, "write")], serialVersion=2)
    assert access(v1, held.pid) == {(READER, "write")}
    refresh(v1, held, allow=[], serialVersion=3)
    assert access(v1, held.pid) == set()
    refresh(v1, held, allow=[PUBLIC], serialVersion=4)
    assert access(v1, held.pid) == {PUBLIC}


def test_the_operator_can_accept_the_wider_rules(v1):
    held = harvested(v1)
    refused_edit(v1, held, allow=())
    assert held.pid not in str(json.loads(v1.node.command("trust", "--json", "--accept", held.pid).stdout))
    wait_until(lambda: access(v1, held.pid) == {PUBLIC})


def test_a_refused_edit_also_overrules_what_the_node_had_not_heard_of(v1):
    held = harvested(v1)
    held.fields |= {"allow": [PUBLIC, (OTHER, "read")], "serialVersion": 2}
    refused_edit(v1, held, allow=())
    assert access(v1, held.pid) == set()


def test_a_former_owner_gets_nothing_back_by_way_of_the_cn(v1):
    held = harvested(v1, allow=())
    refused_edit(v1, held, "owner", rightsHolder=READER)
    refresh(v1, held, allow=[(OWNER, "write"), PUBLIC], rightsHolder=OTHER, serialVersion=3)
    assert (owner(v1, held.pid), access(v1, held.pid)) == (READER, set())


def test_a_delayed_forward_does_not_undo_a_narrowing_at_the_cn(v1):
    held = harvested(v1)
    v1.cn.script("accessRules", held.pid, lambda call: (held.fields.update(allow=[], serialVersion=2), html_503(call)))
    v1.owner.edit(held.pid, allow=[PUBLIC, (READER, "read")])
    wait_until(lambda: held.fields["allow"] == [(READER, "read")])
    wait_until(lambda: access(v1, held.pid) == {(READER, "read")})


def test_a_narrowing_at_the_cn_arrives_while_a_new_owner_is_still_being_forwarded(v1):
    held = harvested(v1)
    v1.cn.script("owner", held.pid, then=html_503)
    v1.owner.edit(held.pid, rightsHolder=READER)
    refresh(v1, held, allow=[], serialVersion=2)
    assert (owner(v1, held.pid), access(v1, held.pid)) == (READER, set())
    v1.cn.script("owner", held.pid, then=REFUSAL)
    wait_until(lambda: told(v1, held.pid))
    assert owner(v1, held.pid) == READER


def test_a_cn_machine_that_lags_behind_a_forwarded_edit_reopens_nothing(v1):
    held = harvested(v1)
    held.fields["serialVersion"] = 7
    outdated = held.sysmeta()
    v1.cn.script("meta", held.pid, None, lambda call: call.reply(outdated))
    v1.owner.edit(held.pid, allow=())
    wait_until(lambda: told(v1, held.pid))
    assert access(v1, held.pid) == set()
    refresh(v1, held)
    refresh(v1, held, allow=[PUBLIC], serialVersion=9)
    assert access(v1, held.pid) == {PUBLIC}


def test_a_group_named_like_the_local_owner_changes_nothing_by_way_of_the_cn(v1):
    v1.node.api(local := new_id("CN=local")).listed()
    held = harvested(v1, allow=[(OWNER, "read"), (READER, "read")], rightsHolder=local)
    v1.cn.found_group(local, OTHER)
    refresh(v1, held, allow=[PUBLIC, (OWNER, "read")], rightsHolder=OTHER, serialVersion=3)
    assert (owner(v1, held.pid), access(v1, held.pid), told(v1, held.pid)) == (local, {(OWNER, "read")}, 1)


def test_a_change_of_authority_does_not_undo_an_unharvested_narrowing(fed):
    held = harvested(fed)
    fed.owner.edit(held.pid, allow=())
    refresh(fed, held, authoritativeMemberNode=SOURCE, serialVersion=5, dateSysMetadataModified=LATER)
    assert fed.as_cn.sysmeta(held.pid).findtext("authoritativeMemberNode") == SOURCE
    assert access(fed, held.pid) == set()


def test_the_same_bytes_harvested_first_from_another_node_take_nothing_over(fed):
    held = fed.cn.hold(fed.owner.create(allow=()), rightsHolder=OTHER, dateSysMetadataModified=LATER)
    refresh(fed, held)
    assert f"uploaded to {SOURCE}" in job(fed, "refresh-sysmeta", held.pid).error
    assert (owner(fed, held.pid), access(fed, held.pid)) == (OWNER, set())


def test_a_replica_is_opened_by_a_later_copy_but_not_by_an_earlier_one(fed):
    held = fed.replicate(fed.cn.hold(allow=[(READER, "read")]))
    for _ in range(2):
        refresh(fed, held, allow=[PUBLIC], dateSysMetadataModified=EARLIER)
        assert access(fed, held.pid) == set()
    refresh(fed, held, allow=[(READER, "read")], dateSysMetadataModified=DATE)
    refresh(fed, held, allow=[PUBLIC], dateSysMetadataModified=LATER)
    assert access(fed, held.pid) == {PUBLIC}


@pytest.mark.slow
def test_an_import_takes_a_later_edit_but_not_the_access_that_was_withdrawn_here(start_node):
    source, target = start_node(), start_node()
    pid = source.admin().create()
    take = partial(target.command, "import", source.url, source_token=source.token())
    take()
    target.admin().edit(pid, allow=())
    source.admin().edit(pid, fileName="later.csv", allow=[PUBLIC, (READER, "read")])
    result = take()
    assert "narrowed here" in result.stdout + result.stderr
    assert target.api(READER).sysmeta(pid).findtext("fileName") == "later.csv"
    assert target.api().at("object", pid).status_code == 401
