"""d1-mn put --doi"""

import pytest

from tests.support.documents import eml
from tests.support.dois import relations_in, settle
from tests.support.pages import TABLE, Visitor, unique_word
from tests.support.scripted_datacite import SHOULDER
from tests.support.sysmeta import OWNER
from tests.support.toolkit import Toolkit, write_folder


@pytest.fixture
def d1(node):
    return Toolkit("--node", node.url, "--token", node.token(OWNER))


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "ponds", {"metadata.xml": eml("Ponds"), "depths.csv": TABLE})


def test_a_folders_metadata_gets_the_doi_and_a_second_run_changes_nothing(node, d1, owner, datacite, folder):
    first = d1.put(folder, "--doi", "--public")
    doi = first["doi"]
    assert doi.startswith(SHOULDER)
    assert owner.content(doi) == eml("Ponds")
    settle(node)
    assert (datacite.state_of(doi), datacite[doi]["url"]) == ("findable", first["page"])
    assert Visitor(node).view(doi).files == ["depths.csv", "metadata.xml"]
    address = f"https://doi.org/{doi.removeprefix('doi:')}"
    assert d1.text("put", folder, "--doi", "--public").split() == [first["identifier"], first["page"], address]


def test_a_private_datasets_doi_begins_to_work_when_it_is_shared(node, d1, datacite, tmp_path):
    folder, title = write_folder(tmp_path / "typed", {"depths.csv": TABLE}), unique_word()
    put = d1.put(folder, "--doi", "--title", title, "--author", "Sample, Bo <0000-0002-1825-0097>")
    settle(node)
    assert not datacite.has_heard(put["doi"])
    d1.text("share", put["identifier"], "--public")
    settle(node)
    assert (datacite[put["doi"]]["titles"], datacite[put["doi"]]["creators"][0]["name"]) == (
        [{"title": title}],
        "Sample, Bo",
    )


def test_a_version_with_other_data_gets_another_doi_and_the_first_keeps_its_files(node, d1, datacite, folder):
    first = d1.put(folder, "--doi", "--public")
    assert d1.put(folder, "--doi", "--update", first["identifier"])["doi"] == first["doi"]
    write_folder(folder, {"more.csv": TABLE})
    second = d1.put(folder, "--doi", "--update", first["identifier"])
    assert d1.put(folder, "--doi", "--update", first["identifier"])["doi"] == second["doi"] != first["doi"]
    settle(node)
    assert relations_in(datacite[first["doi"]]) == {("IsPreviousVersionOf", second["doi"].removeprefix("doi:"))}
    assert [len(Visitor(node).view(one["doi"]).files) for one in (first, second)] == [2, 3]


def test_a_dataset_gets_a_doi_later(node, d1, owner, folder):
    first = d1.put(folder)
    second = d1.put(folder, "--doi", "--update", first["identifier"])
    assert "doi" not in first
    assert owner.sysmeta(second["doi"]).findtext("obsoletes") == first["members"]["metadata.xml"]["identifier"]
    assert second["members"]["depths.csv"]["identifier"] == first["members"]["depths.csv"]["identifier"]


def test_without_metadata_the_map_or_the_file_gets_it(d1, tmp_path):
    folder = write_folder(tmp_path / "bare", {"depths.csv": TABLE})
    for path in (folder, folder / "depths.csv"):
        put = d1.put(path, "--doi")
        assert put["doi"] == put["identifier"] == d1.put(path, "--doi")["doi"]


def test_a_node_without_dois_says_so_before_anything_is_uploaded(start_node, folder):
    node = start_node()
    d1 = Toolkit("--node", node.url, "--token", node.token())
    assert "gives no DOIs" in d1.failure("put", folder, "--doi")
    assert "either --id or --doi" in d1.failure("put", folder, "--doi", "--id", "mine")
    assert node.admin().listed() == []


def test_a_private_datasets_doi_outlasts_its_revisions(node, d1, datacite, folder):
    d1.put(folder)
    first = latest = d1.put(folder, "--doi")
    assert d1.put(folder, "--doi")["identifier"] == first["identifier"]
    for title, flags in (("Reviewed", ["--doi"]), ("Accepted", ["--public"])):
        write_folder(folder, {"metadata.xml": eml(title)})
        latest = d1.put(folder, "--update", latest["identifier"], *flags)
        assert latest.get("doi", first["doi"]) == first["doi"]
    settle(node)
    assert (datacite.state_of(first["doi"]), datacite[first["doi"]]["titles"]) == ("findable", [{"title": "Accepted"}])
    assert Visitor(node).view(first["doi"]).files == ["depths.csv", "metadata.xml"]


def test_a_second_run_with_other_access_finds_the_first(node, d1, datacite, folder):
    first, second = d1.put(folder, "--doi"), d1.put(folder, "--doi", "--public")
    assert (second["identifier"], second["doi"]) == (first["identifier"], first["doi"])
    settle(node)
    assert datacite.state_of(first["doi"]) == "findable"


def test_a_doi_in_place_of_the_datasets_identifier_gets_advice(d1, folder):
    doi = d1.put(folder, "--doi")["doi"]
    assert "give the package identifier" in d1.failure("put", folder, "--update", doi)
    d1.text("share", doi, "--public")
    assert "names only the metadata" in d1.err
