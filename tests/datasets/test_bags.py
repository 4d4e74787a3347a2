import io
import os
import zipfile

import bagit
import pytest
from d1_client.mnclient_2_0 import MemberNodeClient_2_0

from tests.support.api import assert_error, segment
from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.sysmeta import OWNER, new_id
from tests.support.toolkit import Toolkit, read_folder, write_folder

OLD, NEW = "packages/application%2Fbagit-097", "packages/application%2Fbagit-1.0"
both_types = pytest.mark.parametrize("route", [OLD, NEW])


def create_map(api, members, paths=None, pid=None, **fields):
    pid = pid or new_id("map")
    return api.create(pid, resource_map(pid, None, members, paths=paths), formatId=RESOURCE_MAP, **fields)


@pytest.fixture
def unpack(tmp_path_factory):
    """The files of a bag that the Library of Congress's package finds valid."""

    def unpack(response):
        assert response.status_code == 200, response.text
        folder = tmp_path_factory.mktemp("bag")
        with zipfile.ZipFile(io.BytesIO(response.content)) as archive:
            archive.extractall(folder)
            names = [name for name in archive.namelist() if not name.endswith("/")]
        (top,) = folder.iterdir()
        # Unpacking quietly mends unsafe names and overwrites equal ones.
        assert sorted(read_folder(folder)) == sorted(names)
        bagit.Bag(str(top)).validate()
        return read_folder(top)

    return unpack


def mapping(files):
    return dict(line.split(" ", 1) for line in files["pid-mapping.txt"].decode().splitlines())


@pytest.fixture(scope="module")
def dataset(owner):
    contents = {"eml.xml": eml(), "tables/é 1.csv": b"a\n", "tables/empty": b"", "raw/big.bin": os.urandom(2_500_000)}
    ids = {
        path: owner.create(content=content, formatId=EML if path == "eml.xml" else "text/csv")
        for path, content in contents.items()
    }
    paths = {pid: path for path, pid in ids.items()}
    pid = create_map(owner, list(paths), paths, new_id("doi:10.5072/map"), fileName="rivers.rdf", seriesId=new_id())
    return pid, ids, contents


def test_bagit_1_keeps_folders(public, dataset, unpack):
    pid, ids, contents = dataset
    response = public.at(NEW, pid)
    assert response.headers["Content-Type"] == "application/zip"
    assert response.headers["Content-Disposition"] == 'attachment; filename="rivers.zip"'
    files = unpack(response)
    assert files["bagit.txt"].startswith(b"BagIt-Version: 1.0\n")
    assert {path[5:]: content for path, content in files.items() if path.startswith("data/")} == contents
    assert files["metadata/oai-ore.xml"] == public.content(pid)
    assert mapping(files) == {member: f"data/{path}" for path, member in ids.items()}
    for path, member in ids.items():
        assert files[f"metadata/sysmeta/{path}.xml"] == public.at("meta", member).content
    assert "omitted.txt" not in files


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_bagit_097_is_flat_as_the_conformance_tester_wants(node, dataset, unpack, version):
    (pid, ids, contents), api = dataset, node.api(version=version)
    files = unpack(api.at(OLD, pid))
    assert files["bagit.txt"].startswith(b"BagIt-Version: 0.97\n")
    assert {path.rpartition("/")[0] for path in files} == {"", "data"}
    assert files["oai-ore.txt"] == api.content(pid)
    for path, member in ids.items():
        name = path.rpartition("/")[2]
        assert files[mapping(files)[member]] == files[f"data/{name}"] == contents[path]
        assert files[f"sysmeta-{name}.xml"] == api.at("meta", member).content


def test_the_ways_in_which_clients_ask(node, public, dataset, unpack):
    pid, ids, _ = dataset
    sid = public.sysmeta(pid).findtext("seriesId")
    for response in (
        public.at("packages/application%2Fzip", pid),
        public.get(f"{OLD}/{pid}"),
        public.at("packages/application/bagit-1.0", pid),
        public.at(OLD, sid),
        node.api(version="v1").at("packages", pid),
        MemberNodeClient_2_0(node.url).getPackage(pid),
    ):
        assert mapping(unpack(response)).keys() == set(ids.values())


def test_errors_come_as_a_status(owner, stranger):
    data = owner.create()
    private = create_map(owner, [data], allow=())
    assert_error(owner.at("packages/video%2Fmp4", "unknown"), "NotImplemented", "application/bagit-097")
    assert assert_error(owner.at(OLD, "unknown"), "NotFound").get("detailCode") == "2875"
    assert_error(owner.at(OLD, data), "InvalidRequest", "not a resource map")
    assert_error(stranger.at(NEW, private), "NotAuthorized")


@both_types
def test_what_is_left_out_is_listed_and_nothing_private_shows(owner, stranger, unpack, route):
    sid, absent = new_id("series"), new_id("absent")
    secret = owner.create(new_id("a"), b"secret bytes", allow=(), fileName="same.csv")
    head = owner.create(content=b"secret bytes", allow=(), seriesId=sid, fileName="secret name")
    shown = owner.create(new_id("b"), fileName="same.csv")
    pid = create_map(owner, [secret, shown, sid, absent])
    files = unpack(stranger.at(route, pid))
    assert mapping(files) == {shown: "data/same.csv"}
    assert set(files["omitted.txt"].decode().splitlines()) == {
        f"{secret} not-authorized",
        f"{sid} not-authorized",
        f"{absent} not-held-here",
    }
    assert not any(text in content for content in files.values() for text in (b"secret", head.encode()))
    owner.create(absent)
    assert mapping(unpack(owner.at(route, pid))).keys() == {secret, shown, sid, absent}
    owner.edit(shown, allow=())
    assert mapping(unpack(stranger.at(route, pid))).keys() == {absent}


@both_types
def test_a_bag_with_no_members_is_still_valid(owner, unpack, route):
    assert unpack(owner.at(route, create_map(owner, ["elsewhere"])))["omitted.txt"] == b"elsewhere not-held-here\n"


@both_types
def test_bad_names_become_unique_and_portable(owner, unpack, route):
    wanted = ["../../up", "/etc/x", "C:\\a\\b", "a", "A", "a/b", "a.xml/c", "NUL.txt", "x\ny", "é" * 300 + ".csv"]
    wanted += ["é" * 301 + ".csv", "d/" * 1500 + "deep", "..", "50%0A$HOME. ", "e\u0301", "é"]
    paths = {owner.create(content=path.encode()): path for path in wanted}
    files = unpack(owner.at(route, create_map(owner, list(paths), paths, fileName="../..")))
    assert {pid: files[path].decode() for pid, path in mapping(files).items()} == paths
    assert len({path.casefold() for path in files}) == len(files)


def test_a_map_of_many_pages_is_whole_and_reads_are_logged(owner, unpack):
    here = [owner.create(new_id(prefix)) for prefix in ("a", "z")]
    files = unpack(owner.at(NEW, create_map(owner, [*here, *(f"m-{number}" for number in range(700))])))
    assert list(mapping(files).values()) == [f"data/{pid}.csv" for pid in here]
    assert len(files["omitted.txt"].splitlines()) == 700
    assert ("read", here[1]) in owner.events(idFilter=here[1])


@pytest.mark.local_store
def test_members_whose_bytes_are_lost_are_left_out(start_node, unpack):
    node = start_node(writers=[OWNER])
    api = node.api(OWNER)
    lost = [api.create(content=bytes(size)) for size in (10, 2**20)]
    for file in node.stored_files():
        file.unlink()
    kept = api.create()
    pid = create_map(api, [*lost, kept])
    files = unpack(api.at(NEW, pid))
    assert mapping(files).keys() == {kept}
    assert sorted(files["omitted.txt"].decode().splitlines()) == sorted(f"{member} damaged" for member in lost)
    for file in node.stored_files():
        file.unlink()
    assert_error(api.at(NEW, pid), "ServiceFailure", "damaged")


def test_a_download_may_be_abandoned(owner):
    pid = create_map(owner, [owner.create(content=bytes(24 * 2**20))])
    with owner.stream("GET", f"{NEW}/{segment(pid)}") as response:
        assert next(response.iter_raw()).startswith(b"PK")
    assert zipfile.ZipFile(io.BytesIO(owner.at(NEW, pid).content)).testzip() is None


@pytest.mark.slow
@pytest.mark.local_store
@pytest.mark.timeout(1200)
def test_a_bag_past_4_gib_is_streamed(start_node, tmp_path):
    node, size = start_node(writers=[OWNER]), 2**32 + 2**20
    folder = write_folder(tmp_path / "big", {"a.bin": b"", "z.csv": b"after\n"})
    os.truncate(folder / "a.bin", size)
    pid = Toolkit("--node", node.url, "--token", node.token(OWNER)).put(folder)["identifier"]
    try:
        with node.api(OWNER).stream("GET", f"{NEW}/{segment(pid)}") as response, open(tmp_path / "zip", "wb") as file:
            file.writelines(response.iter_raw())
        assert max(process.memory_info().rss for process in node.processes()) < 300 * 2**20
        with zipfile.ZipFile(tmp_path / "zip") as archive:
            assert archive.testzip() is None
            assert archive.getinfo("big/data/a.bin").file_size == size
            assert archive.getinfo("big/data/z.csv").header_offset > 2**32
            assert archive.read("big/data/z.csv") == b"after\n"
    finally:
        for path in (tmp_path / "zip", *node.stored_files()):
            path.unlink(missing_ok=True)


@pytest.mark.parametrize(
    ("file_name", "kept"),
    [
        ("0b1f6c2e-7d0a-4c55-9f0e-3a8d2b7c9e41.rdf5d2c1b7e90aa", None),
        ("file5d2c1b7e90aa", None),
        ("file5d2c.rdf.xml", None),
        ("tmpk3_x9a0q", None),
        ("resource_map_urn:uuid:of-an-earlier-version.rdf", None),
        ("resourceMap.xml", None),
        ("file1.rdf", "file1"),
        ("resource maps of Peru.rdf", "resource maps of Peru"),
    ],
)
def test_a_folder_takes_the_identifier_if_the_maps_file_name_says_nothing(
    node, owner, tmp_path, monkeypatch, file_name, kept
):
    word = new_id().replace("-", "")
    pid = create_map(owner, [owner.create()], pid=f"doi:10.5072/a-{word}", fileName=file_name)
    names = zipfile.ZipFile(io.BytesIO(owner.at(OLD, pid).content)).namelist()
    monkeypatch.chdir(tmp_path)
    Toolkit("--node", node.url).text("get", pid)
    folders = {name.split("/")[0] for name in names} | {folder.name for folder in tmp_path.iterdir()}
    assert folders == {kept or f"doi_10_5072_a_{word}"}
