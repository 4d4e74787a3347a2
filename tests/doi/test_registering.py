"""What the registrar is told, as datasets come, change and go."""

from datetime import UTC, datetime

import pytest

from tests.support.api import segment
from tests.support.documents import EML, eml
from tests.support.dois import STRANGER, generate, relations_in, settle, standing
from tests.support.pages import Visitor, publish, publish_package, unique_word
from tests.support.rich_documents import rich_eml
from tests.support.scripted_datacite import SHOULDER
from tests.support.sysmeta import OWNER, PUBLIC_READ, new_id


def _bare(doi):
    return doi.removeprefix("doi:")


def _next(api, old, pid=None, title="A later version", **fields):
    return api.update(old, pid, eml(title), formatId=EML, **fields)


def test_a_public_datasets_doi_becomes_findable_and_leads_to_its_page(node, owner, datacite):
    doi = owner.create(generate(owner), rich_eml(), formatId=EML)
    settle(node)
    record = datacite[doi]
    assert (record["state"], standing(node, doi)["state"]) == ("findable", "findable")
    assert record["url"] == f"{node.site}/view/{doi.replace('/', '%2F')}"
    assert Visitor(node).open(record["url"].removeprefix(node.site)).title == "Two ponds"
    assert record["creators"][0]["nameIdentifiers"][0]["nameIdentifier"] == "https://orcid.org/0000-0000-0000-0001"
    assert record["rightsList"][0]["rightsUri"] == "https://spdx.org/licenses/CC-BY-4.0"
    assert [place["geoLocationPlace"] for place in record["geoLocations"]] == ["North pond", "South pond"]
    assert record["fundingReferences"][0]["funderName"] == "Example Fund"
    assert not datacite.has_heard("crew@example.org")


def test_a_doi_that_its_writer_chose_is_registered_too(node, owner, datacite):
    doi = publish(owner, "Chosen", pid=SHOULDER.lower() + new_id("a/b;(c):*~$=")).metadata
    settle(node)
    assert datacite.state_of(doi) == "findable"
    assert Visitor(node).open(datacite[doi]["url"].removeprefix(node.site)).title == "Chosen"


@pytest.mark.parametrize("allow", [(), [("authenticatedUser", "read")]])
def test_nothing_of_a_private_dataset_is_sent_until_it_is_public(node, owner, datacite, allow):
    doi = publish(owner, title := unique_word(), pid=generate(owner), allow=allow).metadata
    settle(node)
    assert not datacite.has_heard(doi)
    assert standing(node, doi)["state"] == "private"
    assert "begins to work once its dataset is public" in Visitor(node, OWNER).view(doi).text("//*[@id='cite']")
    assert title not in Visitor(node).view(doi, 401).source
    owner.edit(doi, allow=PUBLIC_READ)
    settle(node)
    assert (datacite.state_of(doi), datacite[doi]["titles"]) == ("findable", [{"title": title}])


def test_a_change_that_the_record_does_not_show_costs_no_request(node, owner, datacite):
    doi = publish(owner, "Quiet", pid=generate(owner)).metadata
    settle(node)
    owner.edit(doi, allow=[*PUBLIC_READ, (STRANGER, "write")])
    _next(owner, doi, allow=())
    settle(node)
    assert datacite.asked(doi) == ["GET", "PUT"]


def test_versions_name_each_other(node, owner, datacite):
    first = publish(owner, "First", pid=generate(owner)).metadata
    second = _next(owner, first)
    settle(node)
    assert relations_in(datacite[first]) == {("IsPreviousVersionOf", f"{node.site}/view/{second}")}
    third = _next(owner, second, generate(owner))
    settle(node)
    assert relations_in(datacite[first]) == {("IsPreviousVersionOf", _bare(third))}
    assert relations_in(datacite[third]) == {("IsNewVersionOf", _bare(first))}
    assert (datacite[first]["titles"], datacite.state_of(first)) == ([{"title": "First"}], "findable")


def test_a_private_version_is_named_by_no_record(node, owner, datacite):
    first = publish(owner, "First", pid=generate(owner)).metadata
    second = _next(owner, first, generate(owner), allow=())
    settle(node)
    assert not datacite.has_heard(_bare(second))
    owner.edit(second, allow=PUBLIC_READ)
    settle(node)
    assert relations_in(datacite[first]) == {("IsPreviousVersionOf", _bare(second))}
    owner.edit(second, allow=())
    settle(node)
    assert relations_in(datacite[first]) == set()


def test_a_series_doi_follows_the_latest_public_version(node, owner, datacite):
    series = generate(owner)
    first = owner.create(generate(owner), eml("First"), formatId=EML, seriesId=series)
    second = _next(owner, first, generate(owner), "Second", seriesId=series)
    third = _next(owner, second, None, secret := unique_word(), seriesId=series, allow=())
    settle(node)
    assert (datacite.state_of(series), datacite[series]["titles"]) == ("findable", [{"title": "Second"}])
    assert relations_in(datacite[series]) == {("HasVersion", _bare(first)), ("HasVersion", _bare(second))}
    assert ("IsVersionOf", _bare(series)) in relations_in(datacite[first])
    assert Visitor(node).view(series).title == "Second"
    assert not datacite.has_heard(secret)
    owner.edit(third, allow=PUBLIC_READ)
    settle(node)
    assert datacite[series]["titles"] == [{"title": secret}]


def test_what_a_new_version_drops_leaves_the_series_record(node, owner, datacite):
    first = owner.create(None, rich_eml(), formatId=EML, seriesId=(series := generate(owner)))
    settle(node)
    assert "fundingReferences" in datacite[series]
    _next(owner, first, seriesId=series)
    settle(node)
    assert "fundingReferences" not in datacite[series]


def test_a_series_id_that_is_added_later_is_registered(node, owner, datacite):
    owner.edit(publish(owner, "Named later").metadata, seriesId=(series := generate(owner)))
    settle(node)
    assert datacite.state_of(series) == "findable"


@pytest.mark.parametrize("is_stored", [True, False])
def test_a_maps_doi_waits_for_its_metadata(node, owner, datacite, is_stored):
    metadata, content = new_id(), eml(title := unique_word())
    if is_stored:
        owner.create(metadata, content, formatId=EML, allow=())
    doi = publish_package(owner, metadata, [owner.create()], pid=generate(owner))
    settle(node)
    assert not datacite.has_heard(doi)
    owner.edit(metadata, allow=PUBLIC_READ) if is_stored else owner.create(metadata, content, formatId=EML)
    settle(node)
    assert (datacite.state_of(doi), datacite[doi]["titles"]) == ("findable", [{"title": title}])


def test_a_lone_files_doi_has_its_name_for_a_title(node, owner, datacite):
    doi = owner.create(generate(owner), fileName="depths.csv")
    settle(node)
    assert (datacite.state_of(doi), datacite[doi]["titles"]) == ("findable", [{"title": "depths.csv"}])
    assert f"https://doi.org/{_bare(doi)}" in Visitor(node).view(doi).links("//*[@id='cite']")


def test_a_strangers_map_changes_no_record(node, owner, stranger, datacite):
    dataset = publish(owner, "Mine", pid=generate(owner))
    settle(node)
    publish_package(stranger, dataset.metadata, [stranger.create(rightsHolder=STRANGER)], rightsHolder=STRANGER)
    settle(node)
    assert datacite.asked(dataset.metadata) == ["GET", "PUT"]


def _withdrawals(record):
    return [one["date"] for one in record["dates"] if one["dateType"] == "Withdrawn"]


@pytest.mark.parametrize("how", ["deleted", "no longer public"])
def test_a_withdrawn_dataset_has_a_tombstone_and_a_hidden_doi(node, owner, admin, datacite, how):
    doi = publish(owner, "Gone <b>for good", pid=generate(owner), abstract=(abstract := unique_word())).metadata
    settle(node)
    admin.at("object", doi, "DELETE").raise_for_status() if how == "deleted" else owner.edit(doi, allow=())
    settle(node)
    assert (datacite.state_of(doi), standing(node, doi)["state"]) == ("registered", "hidden")
    [day] = _withdrawals(datacite[doi])
    assert (datetime.now(UTC).date() - datetime.fromisoformat(day).date()).days in (0, 1)
    page = Visitor(node).open(datacite[doi]["url"].removeprefix(node.site), 410)
    assert page.title == "Gone <b>for good"
    assert how in page.notices
    assert "Example Observatory (2024). Gone <b>for good [Data set]." in page.text("//*[@id='cite']")
    assert abstract not in page.source


def test_a_dataset_that_is_public_again_is_findable_again(node, owner, datacite):
    doi = publish(owner, "Back", pid=generate(owner)).metadata
    for allow in (PUBLIC_READ, ()):
        owner.edit(doi, allow=allow)
        settle(node)
    assert Visitor(node, OWNER).view(doi).title == "Back"
    owner.edit(doi, allow=PUBLIC_READ)
    settle(node)
    assert (datacite.state_of(doi), _withdrawals(datacite[doi])) == ("findable", [])
    assert not Visitor(node).view(doi).notices


def test_an_archived_dataset_keeps_its_page_and_its_doi_is_hidden(node, owner, datacite):
    doi = publish(owner, "Shelved", pid=generate(owner)).metadata
    settle(node)
    owner.at("archive", doi, "PUT").raise_for_status()
    settle(node)
    assert datacite.state_of(doi) == "registered"
    assert "archived" in Visitor(node).view(doi).notices


def test_a_series_whose_versions_are_all_deleted_has_a_tombstone(node, owner, admin, datacite):
    only = owner.create(None, eml("A short series"), formatId=EML, seriesId=(series := generate(owner)))
    settle(node)
    admin.at("object", only, "DELETE").raise_for_status()
    settle(node)
    assert datacite.state_of(series) == "registered"
    assert Visitor(node).view(series, 410).title == "A short series"


def test_a_dataset_that_was_never_public_leaves_no_tombstone(node, owner, admin, datacite):
    doi = publish(owner, title := unique_word(), pid=generate(owner), allow=()).metadata
    admin.at("object", doi, "DELETE").raise_for_status()
    settle(node)
    assert title not in Visitor(node).fetch(f"/view/{segment(doi)}").text
    assert (datacite.has_heard(doi), standing(node, doi)["state"]) == (False, "deleted")


@pytest.mark.parametrize("how", ["delete", "close"])
@pytest.mark.parametrize("named_by", ["identifier", "seriesId"])
def test_a_maps_doi_is_withdrawn_with_its_metadata(node, owner, admin, datacite, how, named_by):
    metadata = owner.create(None, eml("By its map"), formatId=EML, seriesId=new_id())
    doi = publish_package(owner, owner.sysmeta(metadata).findtext(named_by), [owner.create()], pid=generate(owner))
    settle(node)
    admin.at("object", metadata, "DELETE").raise_for_status() if how == "delete" else owner.edit(metadata, allow=())
    settle(node)
    assert datacite.state_of(doi) == "registered"
    assert Visitor(node).view(doi, 410).title == "By its map"


def test_a_public_map_whose_metadata_is_private_is_no_public_version(node, owner, datacite):
    series, files = generate(owner), [owner.create()]
    metadata = owner.create(None, eml("First"), formatId=EML)
    first = publish_package(owner, metadata, files, pid=generate(owner), seriesId=series)
    metadata = _next(owner, metadata, title="Second", allow=())
    second = publish_package(owner, metadata, files, pid=generate(owner), replacing=first, seriesId=series)
    settle(node)
    assert (datacite.state_of(series), Visitor(node).view(series).title) == ("findable", "First")
    assert not datacite.has_heard(_bare(second))
    owner.edit(metadata, allow=PUBLIC_READ)
    settle(node)
    assert datacite[series]["titles"] == [{"title": "Second"}]
    assert ("IsPreviousVersionOf", _bare(second)) in relations_in(datacite[first])
