import pytest

from tests.support.front import Front
from tests.support.gmn import WRITER, Gmn
from tests.support.toolkit import Toolkit, read_folder, write_folder

pytestmark = [pytest.mark.interop, pytest.mark.timeout(900)]


def test_the_client_commands_work_against_gmn(authority, folder, tmp_path):
    with Gmn(workers=2) as gmn, Front(gmn.port, authority) as front:
        anonymous = Toolkit("--node", front.url, "--ca", authority.path)
        writer = Toolkit(*anonymous.connection, "--cert", authority.issue(WRITER).path)
        first = writer.put(folder)["identifier"]
        assert writer.put(folder)["identifier"] == first
        assert "NotAuthorized" in anonymous.failure("get", first, tmp_path / "first")
        writer.text("share", first, "--public")
        anonymous.text("get", first, tmp_path / "first")
        assert read_folder(tmp_path / "first") == read_folder(folder)

        write_folder(folder, {"raw/scan.bin": b"corrected", "new.csv": b"new"})
        second = writer.put(folder, "--update", first)
        assert [path for path, member in second["members"].items() if member["uploaded"]] == ["new.csv", "raw/scan.bin"]
        anonymous.text("get", second["identifier"], tmp_path / "second")
        assert read_folder(tmp_path / "second") == read_folder(folder)
        versions = [first, second["identifier"]]
        assert [version["identifier"] for version in anonymous.json("show", first)["versions"]] == versions
        assert {entry["identifier"] for entry in anonymous.json("ls", "--datasets")} == set(versions)
