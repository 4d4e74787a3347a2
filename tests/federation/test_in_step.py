import pytest

from tests.support.api import CONTENT, assert_error, segment, xml
from tests.support.federation import TARGET
from tests.support.scripted_cn import DATE, SECOND, SOURCE, generic_page, html_403, html_404, html_503, refusal
from tests.support.sysmeta import OWNER, new_id
from tests.support.waiting import wait_until

LATER = "2024-06-01T00:00:00.000Z"
READER = "CN=reader,DC=example,DC=org"


def wait_for_field(fed, pid, name, value):
    return wait_until(lambda: (stored := fed.as_cn.sysmeta(pid)).findtext(name) == value and [stored], name)[0]


def test_replica_takes_the_cns_copy_even_at_the_same_serial_version(fed):
    held = fed.replicate(fed.cn.hold())
    held.fields |= {"serialVersion": 3, "allow": [], "archived": "true", "dateSysMetadataModified": LATER}
    fed.notify(held.pid)
    assert wait_for_field(fed, held.pid, "archived", "true").findtext("dateSysMetadataModified") == LATER
    assert_error(fed.public.at("object", held.pid), "NotAuthorized")
    assert not fed.cn.calls_to("synchronize", held.pid)


def test_own_object_takes_only_the_serial_version_and_keeps_an_unharvested_edit(fed):
    pid = fed.owner.create()
    fed.harvest(pid, serialVersion=9, replicas={SOURCE: "completed"})
    fed.owner.edit(pid, allow=[], fileName="new.csv")
    date = fed.owner.sysmeta(pid).findtext("dateSysMetadataModified")
    fed.notify(pid)
    stored = wait_for_field(fed, pid, "serialVersion", "9")
    assert (stored.findtext("fileName"), stored.findtext("dateSysMetadataModified")) == ("new.csv", date)
    assert stored.find("accessPolicy") is None
    assert stored.find("replica") is None


def test_node_follows_a_change_of_authority_both_ways(fed):
    pid = fed.owner.create()
    held = fed.harvest(pid, authoritativeMemberNode=SOURCE)
    fed.notify(pid)
    wait_for_field(fed, pid, "authoritativeMemberNode", SOURCE)
    assert_error(fed.owner.try_edit(pid), "NotAuthorized")
    held.fields |= {"authoritativeMemberNode": TARGET, "fileName": "set-elsewhere.csv"}
    fed.notify(pid)
    assert wait_for_field(fed, pid, "authoritativeMemberNode", TARGET).findtext("fileName") == "set-elsewhere.csv"
    fed.owner.edit(pid)


def test_cn_copy_with_other_content_is_not_taken(fed):
    held = fed.replicate(fed.cn.hold())
    held.content, held.fields["fileName"] = b"other", "other.csv"
    fed.notify(held.pid)
    (job,) = wait_until(lambda: [job for job in fed.jobs_for(held.pid) if job["state"] == "failed"])
    assert "other content" in job["error"]
    assert fed.public.sysmeta(held.pid).find("fileName") is None


def test_replica_closes_when_the_cn_will_no_longer_show_its_sysmeta(fed):
    held = fed.replicate(fed.cn.hold())
    held.fields["allow"], held.replicas = [], {SOURCE: "completed"}
    fed.notify(held.pid)
    wait_until(lambda: fed.public.at("object", held.pid).status_code == 401)
    assert fed.owner.content(held.pid) == CONTENT


@pytest.mark.parametrize("outage", [html_503, html_404, html_403, *map(generic_page, (403, 404, 408))])
def test_refresh_outlasts_an_outage(fed, outage):
    held = fed.replicate(fed.cn.hold())
    held.fields["fileName"] = "late.csv"
    fed.cn.script("meta", held.pid, outage)
    fed.notify(held.pid)
    wait_for_field(fed, held.pid, "fileName", "late.csv")


def test_notices_come_only_from_a_cn_and_may_name_an_unknown_pid(fed):
    fed.notify(new_id())
    for caller in (fed.public, fed.owner, fed.as_node(SOURCE)):
        assert_error(caller.form("POST", "dirtySystemMetadata", pid="x"), "NotAuthorized")
        assert_error(caller.form("POST", "error", message=b"<error/>"), "NotAuthorized")


@pytest.mark.parametrize("attribute", ["identifier", "pid"])
def test_synchronization_failure_is_logged_even_for_an_unknown_pid(fed, attribute):
    pid = new_id()
    message = (
        f'<error name="SynchronizationFailed" errorCode="0" detailCode="6001" {attribute}="{pid}">'
        "<description>bad format</description></error>"
    )
    assert fed.as_cn.form("POST", "error", message=message.encode()).status_code == 200
    assert fed.as_cn.events(idFilter=pid) == [("synchronization_failed", pid)]


def test_each_local_write_asks_the_cn_to_synchronize(fed):
    def asked(pid, times):
        wait_until(lambda: len(fed.cn.calls_to("synchronize", pid)) == times, f"{times} calls for {pid}")

    old = new_id()
    fed.cn.script("synchronize", old, html_503)
    fed.owner.create(old)
    asked(old, 2)
    new = fed.owner.update(old)
    asked(old, 3)
    asked(new, 1)
    fed.owner.edit(new, fileName="a.csv")
    asked(new, 2)
    xml(fed.owner.at("archive", new, "PUT"))
    asked(new, 3)


def test_periodic_refresh_covers_a_lost_notice_and_replicas_are_mirrored_on_request(own_fed):
    fed = own_fed.start(sysmeta_refresh_seconds=0.5, show_replicas=True)
    held, pid = fed.replicate(fed.cn.hold()), fed.owner.create()
    fed.harvest(pid, replicas={SECOND: "queued"})
    held.fields["allow"] = []

    def replicas(api, identifier):
        return {entry[0].text: entry[1].text for entry in api.sysmeta(identifier).iter("replica")}

    wait_until(lambda: fed.public.at("object", held.pid).status_code == 401)
    wait_until(lambda: replicas(fed.owner, pid) == {TARGET: "completed", SECOND: "queued"})
    assert replicas(fed.node.api(OWNER, version="v1"), held.pid) == {SOURCE: "completed", TARGET: "completed"}
    assert fed.owner.sysmeta(held.pid).findtext("dateSysMetadataModified") == DATE


def test_one_object_that_the_cn_cannot_serve_does_not_stop_the_periodic_refresh(own_fed):
    fed = own_fed.start(sysmeta_refresh_seconds=0.5)
    held, broken = fed.replicate(fed.cn.hold()), fed.replicate(fed.cn.hold())
    asked = len(fed.cn.calls_to("meta", broken.pid))
    fed.cn.script("meta", broken.pid, then=refusal("ServiceFailure", 500))
    wait_until(lambda: len(fed.cn.calls_to("meta", broken.pid)) > asked + 2)
    held.fields["allow"] = []
    wait_until(lambda: fed.public.at("object", held.pid).status_code == 401)


def test_a_new_owner_is_forwarded_in_utf8(own_fed):
    fed = own_fed.start(sysmeta_authority="cn")
    held = fed.harvest(fed.owner.create())
    fed.owner.edit(held.pid, rightsHolder="CN=José")
    assert wait_until(lambda: fed.cn.calls_to("owner", held.pid))[0].values["userId"] == "CN=José"


def test_with_cn_authority_edits_are_forwarded_and_the_cns_copy_decides(own_fed):
    fed = own_fed.start(sysmeta_authority="cn")
    assert {service.get("version") for service in xml(fed.public.get("node")).iter("service")} == {"v1"}
    pid = fed.owner.create()

    def set_field(resource, **parts):
        serial = fed.as_cn.sysmeta(pid).findtext("serialVersion")
        return fed.node.admin().form("PUT", f"{resource}/{segment(pid)}", serialVersion=serial, **parts)

    fed.owner.edit(pid, allow=[(READER, "read")])
    wait_until(lambda: len(fed.cn.calls_to("meta", pid)) > 1, "a try before the harvest")
    fed.cn.script("accessRules", pid, refusal("VersionMismatch", 409))
    held = fed.harvest(pid, serialVersion=7)
    fed.notify(pid)
    wait_for_field(fed, pid, "serialVersion", "7")
    assert_error(fed.public.at("object", pid), "NotAuthorized")
    wait_until(lambda: held.fields["allow"] == [(READER, "read")])

    policy = b'<d1:replicationPolicy xmlns:d1="http://ns.dataone.org/service/types/v1" numberReplicas="5"/>'
    wait_until(lambda: set_field("replicaPolicies", policy=policy).status_code == 200)
    wait_until(lambda: '"5"' in held.fields.get("replicationPolicy", ""))
    wait_until(lambda: set_field("owner", userId=READER).status_code == 200)
    wait_until(lambda: held.fields.get("rightsHolder") == READER)

    before = fed.as_cn.sysmeta(pid).findtext("dateSysMetadataModified")
    held.fields["allow"] = [("public", "read")]
    fed.notify(pid)
    wait_until(lambda: fed.public.at("object", pid).status_code == 200)
    assert fed.as_cn.sysmeta(pid).findtext("dateSysMetadataModified") > before

    fed.cn.script("owner", pid, then=refusal("NotAuthorized", 401))
    wait_until(lambda: set_field("owner", userId=OWNER).status_code == 200)
    wait_until(lambda: ("access_withheld", pid) in fed.as_cn.events(idFilter=pid))
    assert fed.as_cn.sysmeta(pid).findtext("rightsHolder") == OWNER

    wait_until(lambda: fed.node.admin().try_edit(pid, allow=[]).status_code == 200)
    wait_until(lambda: not held.is_public)
