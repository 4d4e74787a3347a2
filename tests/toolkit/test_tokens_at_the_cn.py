from contextlib import closing

import pytest

from tests.support.scripted_cn import ScriptedCn, generic_page, html_403
from tests.support.sysmeta import OWNER, new_id
from tests.support.toolkit import Toolkit


@pytest.fixture
def cn(authority):
    with closing(ScriptedCn(authority)) as scripted:
        scripted.asks_certificate = False
        yield scripted


@pytest.fixture
def put(node, front, cn, authority, tmp_path):
    """Uploads to a node that takes any token as OWNER's."""
    front.intercept = lambda request: request.headers.update(authorization=f"Bearer {node.token(OWNER)}")
    (tmp_path / "a.csv").write_text("a")

    def run(token, pid):
        d1 = Toolkit("--node", f"{front.url}/mn", "--cn", cn.url, "--ca", authority.path, "--token", token)
        return d1.run("put", tmp_path / "a.csv", "--id", pid), d1.err

    return run


def test_the_cn_gets_only_a_token_that_it_has_signed(put, node, cn):
    of_another_cn = cn.token(OWNER)
    cn.renew_certificate()
    for token in (node.token(), of_another_cn):
        status, notes = put(token, new_id())
        assert (status, notes.count("called without it")) == (0, 1)
    assert (cn.logged_tokens, cn.reservations) == ([], {})
    assert put(cn.token(OWNER), pid := new_id()) == (0, "")
    assert cn.reservations == {pid: OWNER}


def test_somebody_elses_reservation_is_seen_without_a_token(put, node, cn):
    cn.reservations[pid := new_id()] = "CN=rival"
    assert "reserved by someone else" in put(node.token(OWNER), pid)[0]


@pytest.mark.parametrize("page", [html_403, generic_page(403)])
def test_an_error_page_does_not_mean_that_the_identifier_is_taken(put, cn, page):
    cn.script("reserve", pid := new_id(), then=page)
    status, notes = put(cn.token(OWNER), pid)
    assert (status, "without reserving" in notes) == (0, True)


def test_share_on_a_v1_node_shows_the_cn_only_its_own_token(node, owner, front, cn, authority):
    def only_v1(request):
        del request.headers["authorization"]
        answer = request.forward()
        answer.body = answer.body.replace(b'version="v2"', b'version="v1"')
        return answer

    front.intercept = only_v1
    pid = cn.hold(owner.create()).pid
    d1, good = Toolkit("--node", f"{front.url}/mn", "--cn", cn.url, "--ca", authority.path), cn.token(OWNER)
    for token in (node.token(), good):
        d1.run("share", pid, "--reader", "CN=ann", "--token", token)
    assert [call.headers["Authorization"] for call in cn.calls_to("accessRules", pid)] == [None, f"Bearer {good}"]
