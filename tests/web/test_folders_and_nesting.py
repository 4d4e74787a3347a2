"""Folders, nested datasets and names from the metadata, on the page and in the bag."""

import pytest

from tests.support.datasets import payload
from tests.support.documents import EML, RESOURCE_MAP, eml
from tests.support.pages import TABLE, publish, publish_package
from tests.support.rich_documents import data_table, number_column
from tests.support.sysmeta import OWNER, new_id
from tests.support.toolkit import Toolkit, read_folder


def rows(page):
    """The depth and the visible name of each row."""
    for unseen in page.tree.xpath("//*[@id='files']//*[@class='unseen']"):
        unseen.drop_tree()
    return [
        (int(row.get("class").partition("depth-")[2][:1] or 0), row.xpath("*[1]/*[not(self::svg)]")[0].text_content())
        for row in page.tree.xpath("//*[@id='files']//tbody/tr")
    ]


def absent_files(owner, paths):
    names = {new_id(): path for path in paths}
    return publish_package(owner, None, names, paths=names)


def test_a_short_list_shows_every_file_in_its_folder(owner, anyone):
    package = absent_files(owner, ["./raw/2024/a.csv", "raw\\b.csv", "/raw/2024/c.csv", "raw.txt", "../code/x.R"])
    assert rows(anyone.view(package)) == [
        *((0, "code"), (1, "x.R")),
        (0, "raw.txt"),
        *((0, "raw"), (1, "2024"), (2, "a.csv"), (2, "c.csv"), (1, "b.csv")),
    ]


def test_a_long_list_is_browsed_by_folder_and_can_be_listed_whole(owner, anyone):
    paths = [
        "readme",
        "öl 100%/a",
        *(f"samples/{n:02}/reads" for n in range(55)),
        *(f"samples/z{n:02}" for n in range(50)),
    ]
    top = anyone.view(absent_files(owner, paths))
    assert [name for _, name in rows(top)] == ["samples", "öl 100%", "readme"]
    assert "107 files" in top.text() and "samples 105 files" in top.text()
    assert anyone.open(top.link("öl")).files == ["öl 100%/a"]
    pages = [anyone.open(top.link("samples"))]
    for _ in range(2):
        pages.append(anyone.open(pages[-1].link("Next")))
    assert anyone.open(pages[1].link("54")).files == ["samples/54/reads"]
    assert [name for page in pages for _, name in rows(page)] == [
        *(f"{n:02}" for n in range(55)),
        *(f"z{n:02}" for n in range(50)),
    ]
    pages = [anyone.open(top.link("List all files"))]
    for _ in range(2):
        pages.append(anyone.open(pages[-1].link("Next")))
    assert sorted(name for page in pages for name in page.files) == sorted(paths)


def test_a_folder_of_private_files_is_not_there_for_others(owner, anyone, its_owner):
    hidden = owner.create(allow=())
    package = publish_package(owner, None, [hidden, owner.create()], paths={hidden: "secret/a.csv"})
    assert "secret" not in anyone.view(package, folder="").source
    assert "no folder" in anyone.view(package, 404, folder="secret").text()
    assert its_owner.view(package, folder="secret").files == ["secret/a.csv"]


@pytest.fixture(scope="module")
def family(owner):
    child, hidden = publish(owner, "Child", {"raw/depths.csv": TABLE}), publish(owner, "Hidden", allow=())
    middle = publish_package(owner, None, [child.package], fileName="season.rdf", paths={child.package: "a/child.rdf"})
    document = owner.create(None, eml("Parent"), formatId=EML, fileName="parent.xml")
    return publish_package(owner, document, [middle, hidden.package]), middle, child, hidden


def test_a_nested_dataset_has_its_title_and_a_link_each_way(anyone, family):
    parent, middle, child, _ = family
    assert sorted(anyone.view(parent).files) == ["parent.xml", "season"]
    assert anyone.view(middle).link("Child") == f"/view/{child.package}"
    assert anyone.view(middle).links("//*[@id='part-of']") == [f"/view/{parent}"]
    for pid in (child.package, child.metadata):
        assert anyone.view(pid).links("//*[@id='part-of']") == [f"/view/{middle}"]


def test_download_all_has_the_files_of_nested_datasets_and_says_their_size(public, anyone, family):
    parent, _, _, hidden = family
    files = payload(public, parent)
    assert files.pop("omitted.txt") == f"{hidden.package} not-authorized\n".encode()
    folder = "data/season/a/child"
    assert files[f"{folder}/raw/depths.csv"] == TABLE
    assert files.keys() == {
        *("data/parent.xml", "data/season.rdf", "data/season/a/child.rdf"),
        *(f"{folder}/raw/depths.csv", f"{folder}/metadata.xml"),
    }
    assert f"Download all ({sum(map(len, files.values())) / 1000:.1f} kB)" in anyone.view(parent).text()


def test_maps_that_hold_each_other_are_packed_once(owner, public):
    first, second = new_id(), new_id()
    publish_package(owner, None, [second, owner.create(fileName="one.csv")], pid=first, fileName="first.rdf")
    publish_package(owner, None, [first, owner.create(fileName="two.csv")], pid=second, fileName="second.rdf")
    assert sorted(payload(public, first)) == [
        *("data/one.csv", "data/second.rdf", "data/second/first.rdf", "data/second/two.csv")
    ]


def test_a_nested_map_that_cannot_be_opened_is_named_among_the_omissions(start_node):
    node = start_node(writers=[OWNER], unvalidated_formats=["*"])
    owner = node.api(OWNER)
    package = publish_package(owner, None, [owner.create("broken", b"<rdf", formatId=RESOURCE_MAP)])
    assert payload(owner, package) == {"data/broken.rdf": b"<rdf", "omitted.txt": b"broken members-left-out\n"}


def test_a_file_without_a_name_takes_the_one_in_its_metadata(node, owner, public, anyone, tmp_path):
    nameless, named = (
        owner.create(None, TABLE, formatId="application/octet-stream", fileName=name) for name in (None, "own")
    )
    tables = [
        data_table(f"C:\\work\\{n}.csv", number_column("depth"), pid=pid) for n, pid in enumerate((nameless, named))
    ]
    document = owner.create(None, eml(extra="".join(tables)), formatId=EML, fileName="about.xml")
    package, names = publish_package(owner, document, [nameless, named]), ["0.csv", "about.xml", "own"]
    assert sorted(anyone.view(package).files) == names
    assert sorted(payload(public, package)) == [f"data/{name}" for name in names]
    assert anyone.view(nameless).title == "0.csv"
    assert "Upper pool" in anyone.view(nameless).text("//*[@id='preview']")
    Toolkit("--node", node.url).text("get", package, tmp_path / "copy")
    assert sorted(read_folder(tmp_path / "copy")) == names
