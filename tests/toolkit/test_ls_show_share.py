import pytest

from tests.support.api import CONTENT, assert_error
from tests.support.documents import RESOURCE_MAP, resource_map
from tests.support.front import Answer
from tests.support.node import run_command
from tests.support.sysmeta import OWNER, digest, new_id
from tests.support.toolkit import Toolkit, read_folder

READER = "CN=reader,DC=example,DC=org"


def test_ls_lists_what_the_caller_may_read_across_pages(via_front, front, node, owner):
    format_id = new_id("format")
    pids = [owner.create(formatId=format_id, allow=()) for _ in range(3)]

    def short_pages(request):
        request.path = request.path.replace("count=1000", "count=2")

    front.intercept = short_pages
    assert [entry["identifier"] for entry in via_front.json("ls", "--format", format_id)] == pids
    (line,) = via_front.text("ls", "--format", format_id, "--limit", 1).splitlines()
    assert line.split()[1:] == [str(len(CONTENT)), pids[0], format_id]
    assert via_front.json("ls", "--format", format_id, "--since", "2999-01-01") == []
    assert Toolkit("--node", node.url).json("ls", "--format", format_id) == []
    assert "--since" in via_front.failure("ls", "--since", "last week")


def test_show_gives_sysmeta_and_history(d1, node, owner):
    first = owner.create(allow=())
    second = owner.update(first, fileName="a\x9b2J.csv")
    third = owner.update(second)
    shown = Toolkit("--node", node.url).json("show", second)
    assert shown["checksum"] == {"algorithm": "MD5", "value": digest(CONTENT)}
    assert shown["accessPolicy"] == [{"subject": "public", "permission": "read"}]
    history = [(version["identifier"], bool(version["dateUploaded"])) for version in shown["versions"]]
    assert history == [(first, False), (second, True), (third, True)]
    text = d1.text("show", second)
    assert OWNER in text and third in text and "\x9b" not in text


def test_a_locale_without_accents_is_no_failure(node, owner, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert r"a\xf1o.csv" in run_command("show", owner.create(fileName="año.csv"), "--node", node.url).stdout


def test_show_lists_a_datasets_members(d1, folder):
    pid = d1.put(folder, "--replicas", 0)["identifier"]
    assert {member["path"] for member in d1.json("show", pid)["members"]} == read_folder(folder).keys()
    assert "replicationAllowed false" in d1.text("show", pid)
    assert pid in d1.text("ls", "--datasets")


def test_share_changes_a_whole_dataset(d1, node, public, folder):
    result, reader = d1.put(folder), node.api(READER)
    pid = result["identifier"]
    everything = sorted([pid, *(member["identifier"] for member in result["members"].values())])

    def readable_by(api):
        return [one for one in everything if api.at("meta", one).status_code == 200]

    assert d1.json("share", pid, "--public", "--no-members")["changed"] == readable_by(public) == [pid]
    assert d1.json("share", pid, "--public", "--writer", READER)["changed"] == readable_by(public) == everything
    assert d1.json("share", pid, "--reader", READER)["changed"] == []
    d1.text("share", pid, "--private", "--revoke", READER, "--reader", READER)
    assert (readable_by(public), readable_by(reader)) == ([], everything)
    assert d1.text("share", pid).split() == ["rightsHolder", OWNER, "read", READER]
    d1.text("share", pid, "--revoke", "cn=reader, dc=example, dc=org")
    assert readable_by(reader) == []
    assert "rights holder" in d1.failure("share", pid, "--revoke", OWNER)


def test_share_says_which_members_it_could_not_change(d1, node, owner, public):
    pid, mine, theirs = new_id(), owner.create(), owner.create(rightsHolder=READER)
    owner.create(pid, resource_map(pid, None, [mine, theirs]), formatId=RESOURCE_MAP)
    assert "NotAuthorized" in d1.failure("share", pid, "--private", "--token", node.token(READER))
    assert public.content(theirs) == CONTENT
    assert "1 of the dataset's members" in d1.failure("share", pid, "--private")
    assert theirs in d1.err
    assert_error(public.at("object", mine), "NotAuthorized")


def test_share_keeps_an_edit_made_meanwhile(via_front, front, owner):
    pid = owner.create(allow=())

    def edit_first(request):
        if request.method == "PUT":
            front.intercept = lambda request: None
            owner.edit(pid, allow=[(READER, "read")])

    front.intercept = edit_first
    via_front.text("share", pid, "--public")
    assert [subject.text for subject in owner.sysmeta(pid).iter("subject")] == [READER, "public"]


@pytest.fixture
def only_v1(node, front):
    def answer(request):
        if request.path.startswith("/cn/"):
            # The node has the CN's setters too, so it can stand in for one.
            request.path = request.path.replace("/cn/", "/mn/")
            # No CN is shown the node's token, so the stand-in supplies the caller.
            assert "authorization" not in request.headers
            request.headers["authorization"] = f"Bearer {node.token(OWNER)}"
        elif "/v2/" in request.path:
            return Answer(404)
        elif request.path.endswith("/node"):
            return Answer(200, request.forward().body.replace(b'version="v2"', b'version="v1"'))
        return None

    front.intercept = answer


@pytest.mark.usefixtures("only_v1")
def test_a_node_that_offers_only_v1(via_front, front, public, folder, tmp_path):
    pid = via_front.put(folder)["identifier"]
    via_front.text("get", pid, tmp_path / "copy")
    assert read_folder(tmp_path / "copy") == read_folder(folder)
    assert "--cn" in via_front.failure("share", pid, "--public")
    via_front.text("share", pid, "--public", "--cn", f"{front.url}/cn")
    assert public.at("meta", pid).status_code == 200
