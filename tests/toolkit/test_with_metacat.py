from contextlib import closing

import pytest

from d1_mn.client import member_node
from tests.support.awkward_source import AwkwardSource
from tests.support.toolkit import Toolkit, write_folder


@pytest.fixture
def metacat():
    with closing(AwkwardSource()) as source:
        yield source


def test_asking_ahead_of_a_big_upload_creates_nothing(metacat, tmp_path, monkeypatch):
    monkeypatch.setattr(member_node, "_WORTH_ASKING_FIRST", 3)
    (tmp_path / "big.bin").write_bytes(b"content")
    assert Toolkit("--node", metacat.url, "--token", metacat.token()).put(tmp_path / "big.bin", "--id", "big")[
        "uploaded"
    ]
    assert metacat.replies["object/big"] == (200, b"content")


def test_empty_files_are_named_before_anything_is_sent(metacat, tmp_path):
    folder = write_folder(tmp_path, {"a.csv": b"a", "m.csv": b"", "z.csv": b""})
    assert "m.csv, z.csv" in Toolkit("--node", metacat.url, "--token", metacat.token()).failure("put", folder)
    assert not metacat.asked["create"]


def test_an_empty_file_is_named_as_the_reason_and_the_upload_resumes_without_it(metacat, tmp_path):
    node = metacat._document("node", "v2", *metacat._node())
    metacat.replies["node"] = (200, node.replace(b"metacat_version", b"version"))
    d1 = Toolkit("--node", metacat.url, "--token", metacat.token())
    folder = write_folder(tmp_path, {"a.csv": b"a", "m.csv": b"", "z.csv": b"z"})
    message = d1.failure("put", folder, "--jobs", 1)
    assert [words for words in ("m.csv", "is empty", "Remove or fill") if words not in message] == []
    (folder / "m.csv").unlink()
    assert set(d1.put(folder)["members"]) == {"a.csv", "z.csv"}
    assert metacat.asked["create"] == 3


def test_an_expired_token_is_named_when_it_is_why_an_object_is_refused(metacat):
    metacat.hold("open", b"a", 1)
    metacat.hold("closed", b"a", 1, allow=())
    d1 = Toolkit("--node", metacat.url, "--token", metacat.token(-60))
    assert "open" in d1.text("show", "open")
    assert "the token has expired" in d1.failure("show", "closed")
