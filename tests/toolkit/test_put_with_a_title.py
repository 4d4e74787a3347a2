import pytest

from d1_mn.datasets.science.extraction import extract
from tests.support import documents
from tests.support.pages import unique_word
from tests.support.toolkit import read_folder, write_folder

TABLE = b"site,depth\nA,1.5\nB,NA\n"
AUTHOR = ("--author", "Placeholder, Alba <0000-0002-1825-0097>")


@pytest.fixture
def lakes(tmp_path):
    return write_folder(tmp_path / "lakes", {"data/depth.csv": TABLE, "notes.txt": b"Cold.\n"})


def described(owner, result):
    return extract(owner.get(f"object/{result['members']['metadata.xml']['identifier']}").content).description


def test_the_flags_become_eml_with_columns_and_a_second_run_changes_nothing(d1, owner, lakes):
    word = unique_word()
    flags = ("--title", f"Lakes {word}", *AUTHOR, "--author", "Example Observatory", "--abstract", "Deep.")
    flags += ("--keyword", "ice", "--keyword", "snow", "--license", "cc0-1.0")
    first = d1.put(lakes, *flags)
    about = described(owner, first)
    assert (about.authors, about.abstract, about.keywords) == (
        ("Alba Placeholder", "Example Observatory"),
        "Deep.",
        ("ice", "snow"),
    )
    assert [(one.kind, one.orcid) for one in about.details.creators] == [
        ("person", "https://orcid.org/0000-0002-1825-0097"),
        ("organization", None),
    ]
    assert about.details.licenses[0].identifier == "CC0-1.0"
    assert [(one.name, one.type) for one in about.details.entities[0].columns] == [("site", None), ("depth", "real")]
    assert (
        word
        in owner.get("query/solr/", params={"q": f"title:{word} AND text:depth", "fl": "title"}).text.partition(
            "<result"
        )[2]
    )
    for again in (d1.put(lakes, *flags), d1.put(lakes, *flags, "--update", first["identifier"])):
        assert (again["identifier"], again["uploaded"]) == (first["identifier"], False)
    assert set(read_folder(lakes)) == {"data/depth.csv", "notes.txt"}


def test_a_new_version_keeps_what_the_flags_leave_out(d1, owner, lakes):
    first = d1.put(lakes, "--title", "Lakes", *AUTHOR, "--abstract", "Deep.")
    write_folder(lakes, {"data/depth.csv": b"site,depth,ice\nA,1.5,2\n", "more.csv": TABLE})
    flags = ("--update", first["identifier"], "--author", "Sample, Bo", "--author", "Placeholder, Alba")
    about = described(owner, second := d1.put(lakes, *flags))
    assert (about.title, about.abstract, about.authors) == ("Lakes", "Deep.", ("Bo Sample", "Alba Placeholder"))
    assert about.details.creators[1].orcid
    assert [(one.name, len(one.columns)) for one in about.details.entities] == [("data/depth.csv", 3), ("more.csv", 2)]
    assert d1.put(lakes, *flags)["identifier"] == second["identifier"] != first["identifier"]


def test_the_folders_own_eml_is_published_with_the_changes(d1, owner, tmp_path):
    files = read_folder(documents.EXAMPLE_DATASET)
    about = described(owner, d1.put(folder := write_folder(tmp_path / "creek", files), "--title", "Warm water"))
    assert (about.title, len(about.details.entities), len(about.details.methods)) == ("Warm water", 2, 1)
    assert read_folder(folder) == files


def test_mistakes_are_named_by_their_flag(d1, lakes):
    assert "--title: Give the dataset a title" in d1.failure("put", lakes, *AUTHOR)
    assert "--author: Name at least one" in d1.failure("put", lakes, "--title", "T")
    assert "last digit" in d1.failure("put", lakes, "--title", "T", "--author", "Sample <0000-0002-1825-0098>")
    assert "angle brackets" in d1.failure("put", lakes, "--title", "T", "--author", "Sample 0000-0002-1825-0097")
    assert "--license: Choose one of CC0-1.0" in d1.failure("put", lakes, "--title", "T", *AUTHOR, "--license", "MIT")
    assert "describe a folder" in d1.failure("put", lakes / "notes.txt", "--title", "T", *AUTHOR)
    write_folder(lakes, {"iso.xml": documents.iso()})
    assert "the folder has iso.xml" in d1.failure("put", lakes, "--title", "T", *AUTHOR)


def test_a_restricted_table_stays_out_of_public_metadata(d1, owner, lakes):
    first = d1.put(write_folder(lakes, {"nests.csv": b"nest\n1\n", "dens.csv": b"den\n1\n"}), "--public")
    for path in ("nests.csv", "dens.csv"):
        owner.edit(first["members"][path]["identifier"], allow=())
    (lakes / "dens.csv").rename(lakes / "burrows.csv")
    about = described(owner, d1.put(lakes, "--update", first["identifier"], "--title", "Lakes", *AUTHOR))
    assert [one.name for one in about.details.entities] == ["data/depth.csv"]
