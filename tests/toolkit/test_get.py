import json
import os

from tests.support.api import CONTENT
from tests.support.documents import RESOURCE_MAP, resource_map
from tests.support.front import Answer, refusal
from tests.support.sysmeta import new_id
from tests.support.toolkit import Toolkit, read_folder


def dataset_of(api, paths):
    pid = new_id("map")
    return api.create(pid, resource_map(pid, None, list(paths), paths=paths), formatId=RESOURCE_MAP)


def downloads(front):
    return [request for request in front.requests if "/object/" in request.path]


def test_an_object_goes_to_a_file_or_into_a_folder(d1, owner, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sid = new_id()
    owner.create(fileName="../../a.csv", seriesId=sid)
    assert d1.text("get", sid) == "a.csv\n"
    d1.text("get", sid, "b.csv")
    d1.text("get", sid, "new/")
    d1.text("get", owner.create(fileName=".profile"))
    assert read_folder(tmp_path) == dict.fromkeys(["a.csv", "b.csv", "new/a.csv", "_profile"], CONTENT)


def test_a_name_made_portable_is_not_hidden(d1, owner, tmp_path, monkeypatch):
    name = "\xa0.ssh"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("d1_mn.toolkit.fetching._PORTABLE", True)
    pid = new_id("map")
    owner.create(pid, resource_map(pid, None, [owner.create()]), formatId=RESOURCE_MAP, fileName=f"{name}.rdf")
    assert not d1.text("get", pid).startswith(".")
    assert not d1.text("get", owner.create(fileName=f"{name}rc")).startswith(".")


def test_a_map_can_be_fetched_by_itself(d1, owner, tmp_path):
    pid = dataset_of(owner, {"elsewhere": "a"})
    d1.text("get", pid, tmp_path / "map", "--no-members")
    assert (tmp_path / "map").read_bytes() == owner.content(pid)


def test_a_different_file_is_replaced_only_by_force(d1, owner, tmp_path):
    pid, target = owner.create(), tmp_path / "a.csv"
    target.write_text("my edits")
    assert "--force" in d1.failure("get", pid, target)
    assert target.read_text() == "my edits"
    assert d1.json("get", pid, target, "--force")["files"][0]["downloaded"]
    assert not d1.json("get", pid, target)["files"][0]["downloaded"]
    assert target.read_bytes() == CONTENT


def test_an_interrupted_download_resumes(via_front, front, owner, tmp_path):
    content = os.urandom(500_000)
    pid, target = owner.create(content=content), tmp_path / "a.bin"

    def cut_then_refuse(request):
        if "/object/" not in request.path:
            return None
        return refusal("InvalidRequest", 400) if "range" in request.headers else Answer(200, content, cut_at=200_000)

    def interrupted():
        front.intercept = cut_then_refuse
        assert "on cue" in via_front.failure("get", pid, target)
        assert not target.exists()
        front.intercept = lambda request: None
        front.requests.clear()

    interrupted()
    via_front.text("get", pid, target)
    assert [request.headers["range"] for request in downloads(front)] == ["bytes=200000-"]
    assert read_folder(tmp_path) == {"a.bin": content}

    target.unlink()
    interrupted()
    (partial,) = tmp_path.iterdir()
    partial.write_bytes(bytes(200_000))
    via_front.text("get", pid, target)
    assert read_folder(tmp_path) == {"a.bin": content}


def test_wrong_bytes_are_not_kept(via_front, front, owner, tmp_path):
    front.intercept = lambda request: Answer(200, CONTENT.upper()) if "/object/" in request.path else None
    assert "do not match its checksum" in via_front.failure("get", owner.create(), tmp_path)
    assert read_folder(tmp_path) == {}


def test_nothing_is_written_outside_the_destination(d1, owner, tmp_path):
    destination, outside = tmp_path / "a/b/destination", tmp_path / "outside"
    destination.mkdir(parents=True)
    outside.mkdir()
    (destination / "linked").symlink_to(outside)
    (destination / "link.csv").symlink_to(outside / "target.csv")
    wanted = ["../up.csv", f"{outside}/absolute.csv", "x/../../../y.csv", "link.csv", "linked/deeper/through.csv"]
    pid = dataset_of(owner, {owner.create(): path for path in wanted})
    assert "1 of the dataset's members" in d1.failure("get", pid, destination, "--force")
    assert "through a link" in d1.err
    assert list(outside.iterdir()) == []
    assert len(read_folder(tmp_path)) == len(read_folder(destination)) == 4


def test_the_rest_of_a_dataset_arrives_when_members_are_out_of_reach(node, owner, tmp_path):
    private, anonymous = owner.create(allow=()), Toolkit("--node", node.url)
    pid = dataset_of(owner, {owner.create(): "a.csv", private: "b.csv", "elsewhere": "c.csv"})
    assert "2 of the dataset's members" in anonymous.failure("get", pid, tmp_path, "--json")
    assert json.loads(anonymous.out)["failed"] == {private: "not authorized", "elsewhere": "not on this node"}
    assert read_folder(tmp_path) == {"a.csv": CONTENT}
