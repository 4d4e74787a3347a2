"""Logins, tokens and links count on every server of a node, and end on every server at once."""

import pytest

from tests.support.api import CONTENT, assert_error
from tests.support.cluster import at_once, close_all, servers_of_one_node
from tests.support.node import NodeProcess
from tests.support.signing_in import Session, sign_in_link
from tests.support.sysmeta import OWNER

pytestmark = pytest.mark.cluster


@pytest.fixture
def servers(tmp_path):
    servers = servers_of_one_node(tmp_path, 2)
    try:
        yield at_once(NodeProcess.start, servers)
    finally:
        close_all(servers)


def test_what_one_server_gives_out_or_takes_back_holds_on_another(servers):
    one, other = servers
    link, session, reviewer = sign_in_link(other, OWNER), Session(one), Session(other)
    session.post("/signin/link", link=link)
    Session(other).submit("/signin/link", 401, link=link)

    pid = session.api.create(allow=())
    by_cookie, by_token = other.api(headers=session.cookie), other.api(token=session.make_token("laptop"))
    made = session.submit(f"/review-links/{pid}", name="journal", days=1).tree.get_element_by_id("made").value
    start = reviewer.post("/review", link=made).headers["location"]
    assert by_cookie.content(pid) == by_token.content(pid) == CONTENT
    reviewer.open(start)

    for credential in session.open("/account").tree.xpath("//*[@class='revocable']//@value"):
        session.post("/account", id=credential)
    assert_error(by_token.at("object", pid), "InvalidToken", "revoked")
    reviewer.open(start, 401)
    session.post("/signout")
    assert_error(by_cookie.at("object", pid), "NotAuthorized")
