"""Metacat's publish and publishIdentifier."""

from concurrent.futures import ThreadPoolExecutor
from xml.etree.ElementTree import canonicalize

import pytest

from tests.support.api import assert_error, xml
from tests.support.datasets import payload
from tests.support.depositing import files_of
from tests.support.documents import EML, ISO, eml, iso
from tests.support.dois import STRANGER, generate, relations_in, settle
from tests.support.pages import TABLE, Visitor, publish, publish_package, unique_word
from tests.support.scripted_datacite import SHOULDER
from tests.support.solr import found
from tests.support.sysmeta import OWNER, PUBLIC_READ, new_id

FILES = {"depths.csv": TABLE, "notes/day 1.txt": b"Windy.\n"}


def _published(api, identifier):
    return xml(api.at("publish", identifier, "PUT")).text


def _is_public(public, pid):
    return public.at("meta", pid).is_success


def _sysmeta_of(api, dataset):
    return [api.at("meta", pid).text for pid in (dataset.package, dataset.metadata, *dataset.files.values())]


def test_publish_makes_a_public_version_under_a_doi(node, owner, public, datacite, version):
    dataset = publish(owner, "Ponds", FILES, allow=[(STRANGER, "write")])
    doi = _published(node.api(OWNER, version=version), dataset.metadata)
    assert doi.startswith(SHOULDER)
    assert public.sysmeta(doi).findtext("obsoletes") == dataset.metadata
    assert STRANGER in [subject.text for subject in public.sysmeta(doi).iter("subject")]
    content = eml("Ponds").replace(
        b'"example.1" system="https://example.org"', f'"{doi}" system="https://doi.org"'.encode()
    )
    files = files_of(public, owner.sysmeta(dataset.package).findtext("obsoletedBy"))
    assert canonicalize(files.pop("metadata.xml")) == canonicalize(content)
    assert files == FILES
    assert set(found(public, f'isDocumentedBy:"{doi}"')) >= set(dataset.files.values())
    assert not _is_public(public, dataset.metadata)
    assert not _is_public(public, dataset.package)
    settle(node)
    assert (datacite.state_of(doi), relations_in(datacite[doi])) == ("findable", set())


def test_the_identifier_in_the_path_may_be_unencoded_or_a_series(owner):
    pid = publish(owner, "Slashes", pid=f"ark:/99999/{new_id()}/1.2").metadata
    assert owner.sysmeta(xml(owner.put(f"publish/{pid}")).text).findtext("obsoletes") == pid
    head = owner.create(None, eml(), formatId=EML, seriesId=(series := new_id()))
    stored = owner.sysmeta(_published(owner, series))
    assert (stored.findtext("obsoletes"), stored.findtext("seriesId")) == (head, series)


def test_publishing_again_or_at_once_gives_the_same_doi(owner):
    dataset = publish(owner, "Once", allow=())
    with ThreadPoolExecutor(4) as threads:
        [doi] = set(threads.map(lambda _: _published(owner, dataset.metadata), range(4)))
    assert {_published(owner, pid) for pid in (dataset.metadata, dataset.package, doi)} == {doi}
    assert owner.sysmeta(doi).findtext("obsoletedBy") is None


def test_naming_the_map_publishes_its_metadata(owner):
    dataset = publish(owner, "By its map", allow=())
    assert owner.sysmeta(_published(owner, dataset.package)).findtext("obsoletes") == dataset.metadata


def test_a_map_without_metadata_gets_the_doi_itself(node, owner, public, datacite):
    package = publish_package(owner, None, [file := owner.create(allow=())], allow=())
    doi = _published(owner, package)
    assert (public.sysmeta(doi).findtext("obsoletes"), _is_public(public, file)) == (package, True)
    settle(node)
    assert datacite.state_of(doi) == "findable"


def test_other_metadata_than_eml_is_copied_exactly(owner, public):
    assert public.content(_published(owner, owner.create(None, iso(), formatId=ISO, allow=()))) == iso()


def test_a_files_doi_opens_that_file_alone(owner, public):
    dataset = publish(owner, "One file", FILES, allow=())
    assert public.content(_published(owner, dataset.files["depths.csv"])) == TABLE
    package = owner.sysmeta(dataset.package).findtext("obsoletedBy")
    assert not any(_is_public(public, pid) for pid in (package, dataset.metadata, *dataset.files.values()))


def test_an_outdated_version_is_refused(owner):
    owner.update(old := owner.create(None, eml(), formatId=EML), None, eml("Newer"), formatId=EML)
    assert_error(owner.at("publish", old, "PUT"), "InvalidRequest", "obsoleted")


@pytest.mark.parametrize("method", ["publish", "publishIdentifier"])
@pytest.mark.parametrize("lacking", ["metadata", "package", "file"])
def test_it_takes_change_permission_on_all_that_opens_or_nothing_changes(
    node, owner, stranger, datacite, method, lacking
):
    pid = generate(owner) if method == "publishIdentifier" else None
    dataset = publish(owner, title := unique_word(), FILES, pid=pid, allow=[(STRANGER, "changePermission")])
    withheld = {"metadata": dataset.metadata, "package": dataset.package, "file": dataset.files["depths.csv"]}[lacking]
    owner.edit(withheld, allow=[(STRANGER, "write")])
    before = _sysmeta_of(owner, dataset)
    assert_error(stranger.at(method, dataset.metadata, "PUT"), "NotAuthorized", withheld)
    settle(node)
    assert (_sysmeta_of(owner, dataset), datacite.has_heard(title)) == (before, False)
    owner.edit(withheld, allow=[(STRANGER, "changePermission")])
    assert stranger.at(method, dataset.metadata, "PUT").is_success
    settle(node)
    assert datacite.has_heard(title)


@pytest.mark.parametrize("method", ["publish", "publishIdentifier"])
def test_a_reader_cannot_publish(owner, stranger, public, method):
    doi = publish(owner, "Open already", pid=generate(owner), allow=PUBLIC_READ).metadata
    for caller in (stranger, public):
        assert_error(caller.at(method, doi, "PUT"), "NotAuthorized")
    assert_error(owner.at(method, new_id(), "PUT"), "NotFound")


def test_anothers_file_that_a_dataset_reuses_stays_closed(owner, stranger, public):
    theirs = stranger.create(rightsHolder=STRANGER, allow=[(OWNER, "read")])
    publish_package(owner, metadata := owner.create(None, eml(), formatId=EML, allow=()), [theirs], allow=())
    assert _is_public(public, _published(owner, metadata))
    assert not _is_public(public, theirs)


def test_a_strangers_map_around_the_metadata_is_left_alone(owner, stranger, public):
    dataset, mine = publish(owner, "Reused", allow=[(STRANGER, "read")]), {"rightsHolder": STRANGER, "allow": ()}
    theirs = publish_package(stranger, dataset.metadata, [file := stranger.create(**mine)], **mine)
    assert dataset.files["depths.csv"] in found(public, f'isDocumentedBy:"{_published(owner, dataset.metadata)}"')
    assert (stranger.sysmeta(theirs).findtext("obsoletedBy"), _is_public(public, file)) == (None, False)


def test_publish_identifier_opens_a_dataset_that_has_its_doi(node, owner, public, datacite):
    dataset = publish(owner, "Reserved first", FILES, pid=generate(owner), allow=())
    for _ in range(2):
        assert owner.put(f"publishIdentifier/{dataset.metadata}").status_code == 200
    assert len(payload(public, dataset.package)) == 3
    assert public.sysmeta(dataset.metadata).findtext("obsoletedBy") is None
    settle(node)
    assert datacite.state_of(dataset.metadata) == "findable"


def test_publish_identifier_needs_a_doi(owner, public):
    dataset = publish(owner, "No DOI", allow=())
    assert_error(owner.at("publishIdentifier", dataset.metadata, "PUT"), "InvalidRequest", "publish gives it one")
    assert not _is_public(public, dataset.metadata)


def test_publishing_does_not_wait_for_the_registrar(start_own, own_datacite):
    own_datacite.is_down = True
    node = start_own()
    doi = _published(node.api(OWNER), publish(node.api(OWNER), "Meanwhile", allow=()).metadata)
    assert Visitor(node).view(doi).title == "Meanwhile"
    own_datacite.is_down = False
    settle(node)
    assert own_datacite.state_of(doi) == "findable"
