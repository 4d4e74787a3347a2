import pytest

from d1_mn.client.coordinating_node import CoordinatingNodeClient
from tests.support.api import assert_error, segment, xml
from tests.support.paper_node import node_xml
from tests.support.sysmeta import NAMESPACES, OWNER, new_id
from tests.support.toolkit import Toolkit
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow


def listed(api):
    return [node.findtext("identifier") for node in xml(api.get("node"))]


def test_a_node_is_listed_once_an_administrator_approves_it(sandbox, paper_node, cn_owner):
    node = paper_node()
    assert xml(node.register()).text == node.node_id
    assert assert_error(node.register(), "IdentifierNotUnique").get("detailCode") == "4844"
    assert xml(cn_owner.at("node", node.node_id)).findtext("baseURL") == node.url
    assert_error(node.api.at("sandbox/approved", node.node_id, "PUT"), "NotAuthorized")
    assert node.node_id not in listed(cn_owner)
    sandbox.control("approve", node.node_id)
    for version in ("v1", "v2"):
        assert {"urn:node:CN", node.node_id} <= set(listed(sandbox.cn.api(version=version)))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"node_id": "urn:node:a-b"}, "2 to 16 letters"),
        ({"type": "cn"}, "only a Member Node"),
        ({"url": "file:///mn"}, "not on loopback"),
        ({"suffix": "/mn/v2"}, "leave the version off"),
        ({"minute": "61"}, "the schedule's min"),
        ({"extra": '<property key="a">1</property><property key="a">2</property>'}, "key of its own"),
        ({"state": "asleep"}, "does not follow the schema"),
    ],
)
def test_a_faulty_document_is_refused(paper_node, changes, reason):
    node = paper_node()
    fields = {"node_id": node.node_id, "url": node.url + changes.pop("suffix", "")} | changes
    assert_error(node.api.form("POST", "node", node=node_xml(**fields)), "InvalidRequest", reason)


def test_a_contact_needs_any_verified_person_behind_it(sandbox, paper_node):
    def refused(contact):
        response = paper_node(contact=contact).register()
        assert assert_error(response, "NotAuthorized", "not a verified account").get("detailCode") == "4841"

    def document(root, subject, content):
        return f'<d1:{root} xmlns:d1="{NAMESPACES["v1"]}"><subject>{subject}</subject>{content}</d1:{root}>'.encode()

    member, linked, group = (f"CN={new_id()}" for _ in range(3))
    refused(member)
    for person in (member, linked):
        names = "<givenName>a</givenName><familyName>b</familyName>"
        assert sandbox.admin.form("POST", "accounts", person=document("person", person, names)).status_code == 200
    team = f"<groupName>Team</groupName><hasMember>{member}</hasMember><rightsHolder>{member}</rightsHolder>"
    # The founder becomes a member, so it must not be the admin, who is verified.
    founder = sandbox.cn.api(token=sandbox.token(linked))
    assert founder.form("POST", "groups", group=document("group", group, team)).status_code == 200
    assert linked in [entry.text for entry in xml(founder.at("accounts", group)).iterfind("group/hasMember")]
    assert sandbox.admin.form("POST", "accounts/map", primarySubject=member, secondarySubject=linked).status_code == 200
    for contact in (linked, group):
        refused(contact)
    assert sandbox.admin.at("accounts/verification", member, "PUT").status_code == 200
    for contact in (linked, group):
        assert paper_node(contact=contact).register().status_code == 200


def test_an_update_fails_unless_its_policy_has_both_limits(paper_node):
    size, space = "<maxObjectSize>1</maxObjectSize>", "<spaceAllocated>1</spaceAllocated>"
    node = paper_node(policy="<nodeReplicationPolicy/>").join()
    for limits in ("", size, space):
        response = node.update(policy=f"<nodeReplicationPolicy>{limits}</nodeReplicationPolicy>")
        assert assert_error(response, "ServiceFailure").get("detailCode") == "4822"
    assert node.update(policy=f"<nodeReplicationPolicy>{size}{space}</nodeReplicationPolicy>").status_code == 200


def test_a_path_that_is_no_methods_gets_the_generic_page(cn_owner):
    assert assert_error(cn_owner.get("nothing"), "NotFound").get("detailCode") == "404"


def test_a_nodes_own_token_is_logged_if_it_comes_and_put_does_not_send_it(sandbox, tmp_path):
    node, before = sandbox.nodes[0], sandbox.cn.log().count("a bad token came")
    (tmp_path / "a.csv").write_text("a")
    Toolkit("--node", node.url, "--token", node.token(OWNER), "--ca", sandbox.home.ca).put(tmp_path / "a.csv")
    assert_error(sandbox.cn.api(token=node.token(OWNER)).get("node"), "InvalidToken")
    assert wait_until(lambda: sandbox.cn.log().count("a bad token came") - before) == 1


async def test_a_new_owner_is_read_as_latin1_unless_the_part_names_its_charset(sandbox, cn_owner):
    node, name = sandbox.nodes[4], "CN=José"
    pids = [node.api(OWNER).create() for _ in range(2)]
    for pid in pids:
        sandbox.wait_for_copies(pid, node)
    serials = [cn_owner.sysmeta(pid).findtext("serialVersion") for pid in pids]
    assert cn_owner.form("PUT", f"owner/{segment(pids[0])}", userId=name, serialVersion=serials[0]).status_code == 200
    async with sandbox.home.http(token=sandbox.token(OWNER)) as http:
        await CoordinatingNodeClient(http, sandbox.cn.url).set_rights_holder(pids[1], name, int(serials[1]))
    assert [cn_owner.sysmeta(pid).findtext("rightsHolder") for pid in pids] == ["CN=JosÃ©", name]


def test_registering_needs_credentials_and_an_unused_address(sandbox, paper_node):
    node = paper_node()
    anonymous = sandbox.cn.api().form("POST", "node", node=node_xml(node.node_id, node.url))
    assert assert_error(anonymous, "NotAuthorized").get("detailCode") == "4841"
    taken = node.api.form("POST", "node", node=node_xml(node.node_id, sandbox.nodes[0].url))
    assert_error(taken, "InvalidRequest", "already that of urn:node:mn1")


def test_only_the_node_updates_its_entry_and_not_the_operators_properties(sandbox, paper_node, cn_owner):
    node = paper_node(extra='<property key="CN_status">new</property>').join()
    path, document = f"node/{segment(node.node_id)}", node_xml(node.node_id, node.url)
    assert assert_error(cn_owner.form("PUT", path, node=document), "NotAuthorized").get("detailCode") == "4821"
    assert_error(node.api.form("PUT", "node/urn:node:mn1", node=document), "InvalidRequest")
    extra = '<property key="CN_status">great</property><property key="site">here</property>'
    assert node.update(versions=["v2"], extra=extra).status_code == 200
    entry = xml(cn_owner.at("node", node.node_id))
    assert {service.get("version") for service in entry.iter("service")} == {"v2"}
    assert {p.get("key"): p.text for p in entry.iter("property")} == {"CN_status": "new", "site": "here"}


def test_a_reservation_binds_the_nodes(sandbox, cn_owner):
    pid, rival = new_id("doi:10.5072/a+b%41"), "CN=rival,DC=example,DC=org"

    def code(response, name):
        return assert_error(response, name).get("detailCode")

    assert code(cn_owner.at("reserve", pid, params={"subject": OWNER}), "NotFound") == "4923"
    assert xml(cn_owner.form("POST", "reserve", pid=segment(pid))).text == pid
    assert code(cn_owner.form("POST", "reserve", pid=segment(pid)), "IdentifierNotUnique") == "4210"
    assert code(sandbox.cn.api(rival).form("POST", "reserve", pid=segment(pid)), "NotAuthorized") == "4180"
    assert code(cn_owner.at("reserve", pid, params={"subject": rival}), "NotAuthorized") == "4924"
    node = sandbox.nodes[0]
    assert_error(node.api(rival).try_create(pid), "IdentifierNotUnique", "reserved")
    sandbox.wait_for_copies(node.api(OWNER).create(pid), node)
    assert code(cn_owner.form("POST", "reserve", pid=segment(pid)), "IdentifierNotUnique") == "4210"


def test_a_group_cannot_take_a_nodes_name(sandbox, cn_owner):
    node = sandbox.nodes[0]
    pid = node.admin().create(rightsHolder=node.subject, allow=())
    sandbox.wait_for_copies(pid, node)
    group = (
        f'<d1:group xmlns:d1="{NAMESPACES["v1"]}"><subject>{node.subject.replace("DC=", "dc=")}</subject>'
        f"<groupName>Team</groupName><hasMember>{OWNER}</hasMember><rightsHolder>{OWNER}</rightsHolder></d1:group>"
    )
    assert_error(cn_owner.form("POST", "groups", group=group.encode()), "IdentifierNotUnique", "for a node")
    assert_error(cn_owner.at("meta", pid), "NotAuthorized")


def test_a_certificate_is_exchanged_for_a_token_that_the_nodes_accept(sandbox):
    as_user = sandbox.cn.api(tls=sandbox.client_tls(sandbox.home.authority.files("user")))
    address = sandbox.cn.url.removesuffix("/cn") + "/portal/token"
    api = sandbox.nodes[0].api(token=as_user.get(address).text)
    assert api.sysmeta(api.create()).findtext("submitter") == "CN=user,DC=sandbox,DC=example"
    assert_error(sandbox.cn.api().get(address), "NotAuthorized")
    assert assert_error(sandbox.cn.api().get("diag/subject"), "InvalidToken").get("detailCode") == "4967"


def test_a_browser_signs_in_with_a_token_that_only_the_pages_of_nodes_can_read_back(sandbox):
    portal, site = sandbox.cn.url.removesuffix("/cn") + "/portal/", sandbox.nodes[0].site
    browser, token, back = sandbox.cn.api(), sandbox.home.token(OWNER), f"?target={site}/metacatui"

    def asked_by(origin):
        reply = browser.get(portal + "token", headers={"Origin": origin})
        return reply.text, reply.headers["Access-Control-Allow-Origin"]

    assert asked_by(site) == ("", site)
    assert "<form" in browser.get(portal + "oauth" + back).text
    assert browser.form("POST", portal + "oauth" + back, token="made.up.token").status_code == 401
    elsewhere = browser.form("POST", portal + "oauth?target=https://other.example/", token=token)
    assert_error(elsewhere, "InvalidRequest", "target")
    assert browser.form("POST", portal + "oauth" + back, token=token).headers["Location"] == f"{site}/metacatui"
    assert asked_by(site) == (token, site)
    # A browser withholds a reply to cookies from a site that is allowed only by the wildcard.
    assert asked_by("https://other.example")[1] == "*"
    browser.get(portal + "logout" + back)
    assert asked_by(site) == ("", site)


@pytest.mark.parametrize(
    "path",
    ["meta/%FF%00", "resolve/a%20b", "accounts/%FF", "node/%00", "formats/%FF", "reserve/%FF?subject=%00", "nothing"],
)
def test_names_that_cannot_exist_are_not_found(cn_owner, path):
    assert_error(cn_owner.get(path), "NotFound")


def test_only_an_administrator_pauses_or_audits(sandbox, cn_owner):
    assert_error(cn_owner.put("sandbox/holds", params={"stages": "queue"}), "NotAuthorized")
    assert_error(cn_owner.post("sandbox/audit"), "NotAuthorized")
    assert_error(sandbox.admin.put("sandbox/holds", params={"stages": "nap"}), "InvalidRequest", "harvest, queue")
