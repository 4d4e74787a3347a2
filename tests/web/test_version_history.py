from tests.support.documents import EML, eml
from tests.support.pages import publish, publish_package
from tests.support.sysmeta import new_id


def chain(api, length, **fields):
    pids = [api.create(**fields)]
    while len(pids) < length:
        pids.append(api.update(pids[-1], **fields))
    return pids


def test_an_old_version_points_to_the_latest(owner, anyone):
    first, second, third = chain(owner, 3)
    page = anyone.view(first)
    assert "There is a newer version" in page.notices
    assert page.links("//*[@class='notice']") == [f"/view/{third}"]
    assert page.versions == anyone.view(second).versions == [third, second, first]
    assert not anyone.view(third).notices


def test_a_series_identifier_shows_its_head(owner, anyone):
    sid = new_id("series")
    _, head = chain(owner, 2, seriesId=sid)
    assert anyone.view(sid).title == head


def test_history_steps_over_deleted_and_private_versions(owner, anyone, its_owner, as_cn):
    first, deleted, private, last = chain(owner, 4)
    owner.edit(private, allow=())
    assert as_cn.at("object", deleted, "DELETE").status_code == 200
    for pid in (first, last):
        assert anyone.view(pid).versions == [last, first]
        assert private not in anyone.view(pid).source
    assert its_owner.view(first).versions == [last, private, first]


def test_a_private_successor_is_not_named(owner, anyone):
    sid = new_id("series")
    old = owner.create(seriesId=sid)
    new = owner.update(old, seriesId=sid, allow=())
    assert "has been replaced" in anyone.view(old).notices
    assert new not in anyone.view(old).source + anyone.view(sid, 401).source


def test_a_long_history_shows_the_nearest_versions_and_the_latest(owner, anyone):
    pids = chain(owner, 25)
    page = anyone.view(pids[12])
    assert page.versions == [pids[24], *pids[22:1:-1]]
    assert page.link("Earlier versions") == f"/view/{pids[2]}#versions"


def test_a_new_package_that_keeps_its_metadata_is_a_new_version(node, owner, anyone):
    old = publish(owner, "Growing")
    new = publish_package(owner, old.metadata, [owner.create(fileName="more.csv")], replacing=old.package)
    current, earlier = anyone.view(old.metadata), anyone.view(old.package)
    assert (sorted(current.files), current.notices) == (["metadata.xml", "more.csv"], "")
    assert current.versions == [new, old.package]
    assert current.links("//*[@id='cite']") == [f"{node.site}/view/{new}"]
    assert earlier.files == ["depths.csv", "metadata.xml"]
    assert earlier.links("//*[@class='notice']") == [f"/view/{new}"]


def test_new_metadata_is_a_new_version_though_the_package_stays(owner, anyone):
    dataset = publish(owner, "Misspelt")
    corrected = owner.update(dataset.metadata, None, eml("Corrected"), formatId=EML)
    assert anyone.view(dataset.metadata).links("//*[@class='notice']") == [f"/view/{corrected}"]


def test_an_archived_dataset_says_so_and_can_still_be_downloaded(owner, anyone):
    dataset = publish(owner, "Withdrawn")
    assert owner.at("archive", dataset.metadata, "PUT").status_code == 200
    for pid in (dataset.metadata, dataset.package):
        page = anyone.view(pid)
        assert "is archived" in page.notices
        assert page.tree.xpath("//meta[@name='robots']/@content") == ["noindex"]
        assert anyone.fetch(page.links("//*[@class='get']")[0]).status_code == 200
