import pytest

from tests.support.api import CONTENT, assert_error
from tests.support.scripted_cn import SECOND, SOURCE, html_503, silence
from tests.support.sysmeta import new_id


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_public_object_goes_to_any_registered_node_without_asking_the_cn(fed, version):
    pid = fed.owner.create()
    asked_by_create = fed.cn.calls_to("meta", pid)
    assert fed.as_node(SOURCE, version=version).at("replica", pid).content == CONTENT
    assert fed.as_cn.at("replica", pid, headers={"Range": "bytes=5-"}).content == CONTENT[5:]
    assert fed.cn.calls_to("meta", pid) == asked_by_create
    assert fed.as_cn.events(idFilter=pid) == [("create", pid), ("replicate", pid)]


def test_others_are_refused_even_a_public_object(fed):
    pid = fed.owner.create()
    for caller in (fed.public, fed.owner, fed.as_node("urn:node:UNKNOWN")):
        assert assert_error(caller.at("replica", pid), "NotAuthorized").get("detailCode") == "2182"


def test_unknown_pid_is_not_found_before_the_caller_is_judged(fed):
    series = new_id()
    fed.owner.create(seriesId=series)
    for identifier in ("a/b?c#d%2F", series):
        assert_error(fed.owner.at("replica", identifier), "NotFound")


@pytest.mark.parametrize(
    ("status", "served"),
    [
        ("requested", True),
        ("queued", True),
        ("completed", False),
        ("failed", False),
        ("invalidated", False),
        (None, False),
    ],
)
def test_private_object_goes_only_to_a_node_that_the_cn_has_chosen(fed, status, served):
    pid = fed.owner.create(allow=[])
    fed.harvest(pid, allow=[], replicas={SECOND: "requested"} | ({SOURCE: status} if status else {}))
    response = fed.as_node(SOURCE).at("replica", pid)
    if served:
        assert response.content == CONTENT
    else:
        assert_error(response, "NotAuthorized", "has not ordered")


@pytest.mark.parametrize("fault", [html_503, silence])
def test_private_object_is_refused_when_the_cn_cannot_be_asked(fed, fault):
    pid = fed.owner.create(allow=[])
    fed.harvest(pid, allow=[], replicas={SOURCE: "requested"})
    fed.cn.script("meta", pid, then=fault)
    assert_error(fed.as_node(SOURCE).at("replica", pid), "ServiceFailure", "could not confirm")


def test_private_object_that_the_cn_does_not_know_is_refused(fed):
    assert_error(fed.as_node(SOURCE).at("replica", fed.owner.create(allow=[])), "NotAuthorized")


def test_order_for_another_object_under_the_same_identifier_does_not_open_ours(fed):
    pid, series = fed.owner.create(allow=[]), fed.owner.create(allow=[])
    fed.cn.hold(pid, b"another node's bytes", replicas={SECOND: "requested"})
    fed.cn.objects[series] = fed.cn.hold(seriesId=series, replicas={SECOND: "requested"})
    for identifier in (pid, series):
        assert_error(fed.as_node(SECOND).at("replica", identifier), "NotAuthorized", "another object")
