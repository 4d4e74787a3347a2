import os
import re
from urllib.parse import unquote

import pytest

from d1_mn.datasets.resource_map import read_map
from tests.support.api import assert_error
from tests.support.documents import EML, EXAMPLE_DATASET, RESOURCE_MAP, eml, resource_map
from tests.support.front import Answer, hiding_batches, refusal
from tests.support.node import run_command
from tests.support.sandbox import Sandbox
from tests.support.sysmeta import OWNER, new_id
from tests.support.toolkit import Toolkit, read_folder, write_folder

READER, EDITOR = "CN=reader,DC=example,DC=org", "CN=editor,DC=example,DC=org"
TABLE = "tables/Messwerte Süd.csv"
_SENDS = re.compile("/object|/uploads")


def identifiers(result):
    return {result["identifier"], *(member["identifier"] for member in result["members"].values())}


def uploaded(result):
    return {path for path, member in result["members"].items() if member["uploaded"]}


def uploads(front):
    return [request for request in front.requests if request.method != "GET" and _SENDS.search(request.path)]


def pid_in(request):
    return re.search(rb'name="(?:pid|newPid)"\r\n\r\n(.*?)\r\n', request.body)[1].decode()


def test_the_example_goes_up_and_comes_back_through_the_real_commands(node, public, tmp_path):
    output = run_command("put", EXAMPLE_DATASET, "--public", node=node.site, token=node.token(OWNER)).stdout
    pid, page = output.splitlines()
    assert page == f"{node.site}/view/{pid}"
    assert public.sysmeta(pid).findtext("formatId") == RESOURCE_MAP
    assert run_command("get", pid, "--node", f"{node.url}/v2/", cwd=tmp_path).stdout == "stream-temperature\n"
    assert read_folder(tmp_path / "stream-temperature") == read_folder(EXAMPLE_DATASET)


def test_an_awkward_folder_comes_back_identical(d1, owner, public, folder, tmp_path):
    result = d1.put(folder)
    d1.text("get", result["identifier"], tmp_path / "copy")
    assert read_folder(tmp_path / "copy") == read_folder(folder)
    assert [result["members"][path]["formatId"] for path in ("metadata.xml", TABLE)] == [EML, "text/csv"]
    found = read_map(result["identifier"], owner.content(result["identifier"]))
    assert {found.members[one].path for one, _ in found.links} == {"metadata.xml"}
    assert len(found.links) == len(found.members) - 1
    for pid in identifiers(result):
        assert_error(public.at("meta", pid), "NotAuthorized")


def test_access_replicas_and_identifier_are_as_asked(d1, owner, folder):
    pid = new_id("doi:10.5072/é")
    result = d1.put(folder, "--id", pid, "--reader", READER, "--writer", EDITOR, "--replicas", 2)
    assert result["identifier"] == pid
    for sysmeta in map(owner.sysmeta, identifiers(result)):
        assert [[part.text for part in rule] for rule in sysmeta.iter("allow")] == [[READER, "read"], [EDITOR, "write"]]
        assert sysmeta.find("replicationPolicy").attrib == {"replicationAllowed": "true", "numberReplicas": "2"}
    assert d1.put(folder, "--id", pid)["uploaded"] is False
    (folder / TABLE).write_text("other")
    assert f"--update {pid}" in d1.failure("put", folder, "--id", pid)


def test_files_become_objects_of_their_own(d1, owner, folder):
    table, scan = d1.json("put", folder / TABLE, folder / "raw/scan.bin", "--format", "text/plain")
    assert owner.content(table["identifier"]) == (folder / TABLE).read_bytes()
    assert owner.sysmeta(table["identifier"]).findtext("fileName") == "Messwerte Süd.csv"
    assert owner.sysmeta(scan["identifier"]).findtext("formatId") == "text/plain"
    newer = d1.put(folder / "metadata.xml", "--update", table["identifier"])
    assert owner.sysmeta(table["identifier"]).findtext("obsoletedBy") == newer["identifier"]


@pytest.mark.parametrize("updating", [False, True])
@pytest.mark.parametrize("landed", [1, 3, 7])
def test_an_interrupted_put_carries_on_without_duplicates(via_front, front, owner, folder, landed, updating):
    flags = ["--update", via_front.put(folder)["identifier"]] if updating else []
    for path, content in read_folder(folder).items():
        (folder / path).write_bytes(content + b"\n")
    front.requests.clear()

    def lose_the_reply(request):
        if request.method != "GET" and len(uploads(front)) == landed:
            assert request.forward().status == 200
            return refusal("InvalidRequest", 400)
        return hiding_batches(request)

    front.intercept = lose_the_reply
    assert "on cue" in via_front.failure("put", folder, "--jobs", 1, *flags)
    front.intercept = hiding_batches
    result = via_front.put(folder, *flags)
    sent = [pid_in(request) for request in uploads(front)]
    assert sorted(sent) == sorted(identifiers(result))
    assert (sent[0], sent[-1]) == (result["members"]["metadata.xml"]["identifier"], result["identifier"])


def test_a_dropped_connection_is_retried_within_the_run(via_front, front, folder):
    def drop_once(request):
        if request.method == "POST" and len(uploads(front)) == 1:
            return Answer(request.forward().status, b"lost", cut_at=0)
        return hiding_batches(request)

    front.intercept = drop_once
    assert len(identifiers(via_front.put(folder))) == len(uploads(front))


def test_a_second_put_applies_its_flags_and_replaces_what_was_deleted(d1, node, public, folder):
    first = d1.put(folder)
    assert node.admin().at("object", first["members"][TABLE]["identifier"], "DELETE").status_code == 200
    second = d1.put(folder, "--public", "--replicas", 3)
    assert uploaded(second) == {TABLE}
    assert {public.sysmeta(pid).find("replicationPolicy").get("numberReplicas") for pid in identifiers(second)} == {"3"}


def test_update_makes_a_version_and_reuses_unchanged_files(d1, owner, public, folder, tmp_path):
    first = d1.put(folder, "--public")
    old_table = first["members"][TABLE]["identifier"]
    d1.text("share", old_table, "--private")
    copy = tmp_path / "copy"
    d1.text("get", first["identifier"], copy)
    assert d1.put(copy, "--update", first["identifier"])["identifier"] == first["identifier"]
    assert "nothing has changed" in d1.err
    write_folder(copy, {TABLE: b"corrected", "new.csv": b"new"})
    (copy / "field notes/empty.dat").unlink()
    (copy / "raw").rename(copy / "moved")
    second = d1.put(copy, "--update", first["identifier"])
    assert uploaded(second) == {TABLE, "new.csv"}
    assert owner.sysmeta(second["identifier"]).findtext("obsoletes") == first["identifier"]
    assert owner.sysmeta(old_table).findtext("obsoletedBy") == second["members"][TABLE]["identifier"]
    assert public.content(second["members"]["new.csv"]["identifier"]) == b"new"
    assert_error(public.at("object", second["members"][TABLE]["identifier"]), "NotAuthorized")
    for version, files in ((first, folder), (second, copy)):
        d1.text("get", version["identifier"], again := tmp_path / new_id())
        assert read_folder(again) == read_folder(files)
    assert f"newer version, {second['identifier']}" in d1.failure("put", folder, "--update", first["identifier"])


def test_update_of_another_tools_dataset_keeps_its_series_and_distant_members(d1, owner, tmp_path):
    sid, pid, data = new_id("series"), new_id("map"), owner.create(fileName="a.csv", algorithm="MD5")
    owner.create(pid, resource_map(pid, None, [data, "elsewhere"]), formatId=RESOURCE_MAP, seriesId=sid)
    write_folder(tmp_path, {"a.csv": owner.content(data), "b.csv": b"b"})
    result = d1.put(tmp_path, "--update", sid)
    assert uploaded(result) == {"b.csv"}
    assert {data, "elsewhere"} < {member.pid for member in read_map(result["identifier"], owner.content(sid)).members}


def test_a_writer_updates_and_the_owner_stays(d1, node, owner, folder):
    pid = d1.put(folder, "--writer", EDITOR)["identifier"]
    write_folder(folder, {TABLE: b"corrected", "new.csv": b"new"})
    result = d1.put(folder, "--update", pid, "--token", node.token(EDITOR))
    assert uploaded(result) == {TABLE, "new.csv"}
    assert {owner.sysmeta(one).findtext("rightsHolder") for one in identifiers(result)} == {OWNER}


@pytest.mark.slow
def test_a_dataset_is_reserved_harvested_and_replicated_in_a_federation(folder, tmp_path):
    with Sandbox(tmp_path / "sandbox", 2) as sandbox:
        origin, other = sandbox.nodes
        d1 = Toolkit("--node", origin.url, "--token", sandbox.token(OWNER), "--ca", sandbox.home.ca)
        reserver = sandbox.cn.api(READER)
        assert reserver.form("POST", "reserve", pid="theirs").status_code == 200
        assert "reserved by someone else" in d1.failure("put", folder, "--id", "theirs")
        result = d1.put(folder, "--id", "ours", "--replicas", 1, "--public")
        assert d1.err == ""
        for pid in identifiers(result):
            sandbox.wait_for_copies(pid, origin, other)
        d1.text("get", "ours", tmp_path / "copy", "--node", other.url)
        assert read_folder(tmp_path / "copy") == read_folder(folder)
        assert b"/data/raw/scan.bin" in other.api().at("packages/application%2Fbagit-1.0", "ours").content


def test_someone_who_may_not_update_uploads_nothing(d1, node, front, folder):
    pid = d1.put(folder, "--public")["identifier"]
    (folder / "new.csv").write_text("new")
    reader = Toolkit("--node", front.url, "--token", node.token(READER))
    assert "NotAuthorized" in reader.failure("put", folder, "--update", pid)
    assert uploads(front) == []


def test_invalid_metadata_stops_the_upload_before_any_data(via_front, front, folder):
    (folder / "metadata.xml").write_bytes(eml(extra="<stray/>"))
    front.intercept = hiding_batches
    assert re.search(r"metadata\.xml: .* line 21, /eml/dataset/stray", via_front.failure("put", folder))
    assert len(uploads(front)) == 1


def test_what_is_left_out_of_a_folder_is_said(d1, tmp_path):
    write_folder(tmp_path, {"a.csv": b"a", ".env": b"secret"})
    (tmp_path / "loop").symlink_to(tmp_path)
    (tmp_path / "nothing").mkdir()
    os.mkfifo(tmp_path / "pipe")
    assert d1.put(tmp_path)["members"].keys() == {"a.csv"}
    assert all(text in d1.err for text in (".env", "loop", "nothing", "pipe", "no science metadata"))
    assert d1.put(tmp_path, "--hidden")["members"].keys() == {"a.csv", ".env"}


def test_mistakes_get_one_clear_line(d1, node, front, folder, tmp_path):
    (tmp_path / "empty").mkdir()
    latin = write_folder(tmp_path / "latin", {os.fsdecode(b"caf\xe9.csv"): b""})
    assert "does not exist" in d1.failure("put", tmp_path / "absent")
    assert "no files" in d1.failure("put", tmp_path / "empty")
    assert "not UTF-8" in d1.failure("put", latin)
    assert "whitespace" in d1.failure("put", folder, "--id", "a b")
    assert "one PATH" in d1.failure("put", folder, folder, "--id", "a")
    assert "NotFound" in d1.failure("put", folder, "--update", new_id())
    assert "D1MN_TOKEN" in Toolkit("--node", node.url).failure("put", folder)
    assert "not a JSON Web Token" in d1.failure("put", folder, "--token", "abc")
    assert "stray character" in d1.failure("put", folder, "--token", "“abc”")
    assert "InvalidToken" in d1.failure("put", folder, "--token", node.token(OWNER, ttl=-3600))
    assert "must start with" in d1.failure("put", folder, "--node", "localhost:8000")
    front.intercept = lambda request: Answer(200, b"<html>Welcome</html>")
    assert "no Member Node answers" in d1.failure("put", folder, "--node", front.url)


class TestReservations:
    @pytest.fixture
    def reserved(self, front):
        """The front names itself as the node's CN, and keeps reservations as production does."""
        holders = {}

        def answer(request):
            if request.path == "/mn/v2/node":
                named = f'<property key="cn_url">{front.url}/cn</property></d1:node>'
                return Answer(200, request.forward().body.replace(b"</d1:node>", named.encode()))
            if request.path == "/cn/v2/reserve":
                if holder := holders.get(pid := unquote(pid_in(request))):
                    return refusal("IdentifierNotUnique", 409) if holder == OWNER else refusal("NotAuthorized", 401)
                holders[pid] = OWNER
                return Answer(200)
            if asked := re.match(r"/cn/v2/reserve/(.*)\?", request.path):
                return Answer(200) if holders[unquote(asked[1])] == OWNER else refusal("NotAuthorized", 401)
            return None

        front.intercept = answer
        return holders

    def test_every_identifier_is_reserved(self, via_front, reserved, folder):
        assert identifiers(via_front.put(folder, "--id", new_id())) == reserved.keys()

    def test_somebody_elses_identifier_is_refused_before_any_upload(self, via_front, front, reserved, folder):
        reserved["theirs"] = READER
        assert "reserved by someone else" in via_front.failure("put", folder, "--id", "theirs")
        assert uploads(front) == []

    def test_a_cn_that_is_down_does_not_stop_the_upload(self, d1, front, folder):
        front.intercept = lambda request: Answer(503)
        assert d1.put(folder, "--cn", f"{front.url}/cn")["uploaded"]
        assert d1.err.count("without reserving") == 1
