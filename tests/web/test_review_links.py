"""Links that open one private dataset to a reviewer."""

import pytest

from d1_mn.app import open_node
from d1_mn.auth.issued import Holder
from d1_mn.review import opening
from d1_mn.settings import Settings
from d1_mn.store.packages.visible_members import VisibleMembers
from tests.support.api import CONTENT, assert_error, segment, xml
from tests.support.documents import EML, eml
from tests.support.node import NodeProcess
from tests.support.pages import MARKUP, PICTURE, TABLE, Page, publish, publish_package, unique_word
from tests.support.signing_in import Reviewer, Session, make_review_link, signed_in, with_issued
from tests.support.sysmeta import OWNER, new_id
from tests.support.waiting import wait_until

STRANGER = "CN=stranger,DC=example,DC=org"
ADMIN = "CN=urn:node:LOCAL,DC=dataone,DC=org"


def listed(session, pid):
    page = session.open(f"/review-links/{segment(pid)}")
    return dict(zip(page.texts("//*[@class='revocable']//strong"), page.tree.xpath("//button/@value"), strict=True))


@pytest.fixture(scope="module")
def author(node):
    return signed_in(node, OWNER)


@pytest.fixture(scope="module")
def dataset(owner):
    return publish(owner, f"Under review {unique_word()}", {"depths.csv": TABLE, "site.png": PICTURE}, allow=())


def test_a_link_opens_the_page_the_files_the_previews_and_the_bag(node, author, owner):
    files = {"depths.csv": TABLE, "field/sites.csv": b"site\n"}
    dataset = publish(owner, "Private depths", files, pid=new_id("a/b%c"), allow=())
    picture = owner.create(None, PICTURE, formatId="image/png", fileName="map.png", allow=())
    members = [*dataset.files.values(), picture]
    package = publish_package(owner, dataset.metadata, members, replacing=dataset.package, allow=())
    reviewer = Reviewer(node, make_review_link(author, dataset.metadata))

    page = reviewer.open(reviewer.start)
    assert reviewer.start.endswith(package)
    assert (page.title, len(page.files)) == ("Private depths", 4)
    assert "Upper pool" in page.text()
    assert "link for reviewers" in page.text()
    own = [address for address in page.links() + page.tree.xpath("//img/@src") if address.startswith("/")]
    inside = [address for address in own if not address.startswith("/search")]
    assert any("/preview/" in address for address in inside)
    for address in inside:
        reply = reviewer.fetch(address)
        assert address.startswith(reviewer.under)
        assert (reply.status_code, reply.headers["cache-control"]) == (200, "private, no-store"), address
    assert reviewer.get("mn/v2/object", dataset.files["depths.csv"]).content == TABLE
    assert Page(reviewer.get("view", dataset.metadata)).files == page.files
    assert "Private depths" in Page(reviewer.get("view", picture)).text("//aside")
    assert len(reviewer.bag()) == 4
    assert not reviewer.opens(dataset.package)


def test_it_opens_nothing_else_and_changes_nothing(node, author, owner, dataset):
    reviewer, file = Reviewer(node, make_review_link(author, dataset.package)), dataset.files["depths.csv"]
    assert not reviewer.opens(owner.create(allow=()))
    api = node.api(headers=reviewer.cookie | {"Origin": node.site})
    assert_error(api.at("object", file), "NotAuthorized")
    assert_error(api.at("archive", file, "PUT"), "NotAuthorized")
    assert api.listed(identifier=file) == []
    assert api.get(f"{node.site}/review-links/{dataset.package}").status_code == 303
    for method in ("POST", "PUT", "DELETE"):
        assert reviewer.fetch(f"{reviewer.under}/mn/v2/object/{file}", method).status_code == 501


def test_its_addresses_open_nothing_to_another_browser_link_or_site(node, author, owner, dataset):
    reviewer = Reviewer(node, make_review_link(author, dataset.package))
    other = Reviewer(node, make_review_link(author, owner.create(allow=())))
    assert node.api(headers=reviewer.cookie).get(node.site + reviewer.start).status_code == 200
    for headers in ({}, other.cookie, reviewer.cookie | {"Origin": "http://127.0.0.1:1"}):
        Page(node.api(headers=headers).get(node.site + reviewer.start), 401)


def test_a_map_that_merely_names_an_object_does_not_open_it(node, owner, stranger):
    """The owner and an admin may share that object, but it is not the stranger's to bring into a dataset."""
    theirs = {"rightsHolder": STRANGER, "allow": [([OWNER], "changePermission")]}
    secret = owner.create(fileName="secret.csv", allow=())
    metadata = stranger.create(None, eml("Bait"), formatId=EML, fileName="metadata.xml", **theirs)
    package = publish_package(stranger, metadata, [secret], **theirs)
    for maker in (STRANGER, OWNER, ADMIN):
        reviewer = Reviewer(node, make_review_link(signed_in(node, maker), package))
        assert (reviewer.opens(metadata), reviewer.opens(secret)) == (True, False)
        assert reviewer.open(reviewer.start).files == ["metadata.xml"]
        assert reviewer.bag() == {"metadata.xml"}


@pytest.mark.slow
def test_an_imported_map_does_not_open_a_strangers_object_to_an_admins_link(start_node):
    source, node = start_node(writers=["authenticatedUser"]), start_node()
    theirs = {"rightsHolder": STRANGER, "allow": ()}
    secret, stranger = source.api(OWNER).create(allow=()), source.api(STRANGER)
    metadata = stranger.create(None, eml("Bait"), formatId=EML, **theirs)
    package = publish_package(stranger, metadata, [secret], **theirs)
    node.command("import", source.url, "--token", source.token())
    assert node.admin().content(secret) == CONTENT
    reviewer = Reviewer(node, make_review_link(signed_in(node, ADMIN), package))
    assert (reviewer.opens(metadata), reviewer.opens(secret)) == (True, False)


def test_a_bag_tells_apart_members_that_have_the_same_access(node, owner, stranger):
    helper = {"allow": [([STRANGER], "write")]}
    later = owner.create(fileName="b.csv", allow=())
    own = [owner.create(fileName=name, **helper) for name in ("a.csv", "c.csv")]
    metadata = owner.create(None, eml("Mixed"), formatId=EML, fileName="metadata.xml", **helper)
    package = publish_package(stranger, metadata, [*own, later], **helper)
    owner.edit(later, **helper)
    assert Reviewer(node, make_review_link(signed_in(node, OWNER), package)).bag() == {"a.csv", "c.csv", "metadata.xml"}


def test_it_opens_only_what_its_maker_may_share_and_only_while_they_may(node, owner):
    maker = new_id("CN=maker")
    shares = {"allow": [([maker], "changePermission")]}
    shared, written = owner.create(**shares), owner.create(allow=[([maker], "write")])
    package = publish_package(
        owner, owner.create(None, eml("Lent"), formatId=EML, **shares), [shared, written], **shares
    )
    link = make_review_link(signed_in(node, maker), package)
    reviewer = Reviewer(node, link)
    assert (reviewer.opens(shared), reviewer.opens(written)) == (True, False)
    owner.edit(shared, allow=[([maker], "read")])
    assert (reviewer.opens(package), reviewer.opens(shared)) == (True, False)
    owner.edit(package, allow=[([maker], "write")])
    assert "withdrawn" in reviewer.open(reviewer.start, 401).notices
    Session(node).submit("/review", 401, link=link)


def test_nested_packages_and_members_named_by_series_are_opened(node, author, owner, dataset):
    sid = new_id("series")
    head = owner.create(seriesId=sid, fileName="series.csv", allow=())
    metadata = owner.create(None, eml("Outer"), formatId=EML, fileName="outer.xml", allow=())
    reviewer = Reviewer(
        node, make_review_link(author, publish_package(owner, metadata, [dataset.package, sid], allow=()))
    )
    assert all(map(reviewer.opens, (head, sid, dataset.package, dataset.files["depths.csv"])))
    assert {"series.csv", "depths.csv"} <= {name.rpartition("/")[2] for name in reviewer.bag()}


async def test_a_nested_download_walks_only_the_outer_package_and_a_walk_has_a_limit(node, author, owner, monkeypatch):
    inner = [publish(owner, "Inner", allow=()) for _ in range(2)]
    metadata = owner.create(None, eml("Outer"), formatId=EML, allow=())
    link = make_review_link(author, publish_package(owner, metadata, [one.package for one in inner], allow=()))
    walks, shareable = [], VisibleMembers.shareable

    def noting(self, map_id, sharer, names=None):
        walks.extend([] if names else [map_id])
        return shareable(self, map_id, sharer, names)

    monkeypatch.setattr(VisibleMembers, "shareable", noting)
    async with open_node(Settings(**node.settings), create=False) as own:
        row = await own.authenticator.issued.by_secret("review link", link.partition("#")[2])
        for one in inner:
            assert len((await opening.review_by(own, row, one.files["depths.csv"])).opened) == 2
        assert len(walks) == len(inner)
        assert len((await opening.review_by(own, row)).opened) == 8
        monkeypatch.setattr(opening, "MAX_NESTED_MEMBERS", 1)
        assert len((await opening.review_by(own, row)).opened) == 6


def test_those_who_may_share_list_and_revoke_links_earlier_versions_included(node, author, owner):
    partner, writer = signed_in(node, "CN=partner"), signed_in(node, "CN=writer")
    allow = [(["CN=partner"], "changePermission"), (["CN=writer"], "write")]
    first = publish(owner, "Versioned", allow=allow)
    reviewer = Reviewer(node, make_review_link(author, first.package, MARKUP[:100]))
    second = publish_package(owner, first.metadata, first.files.values(), replacing=first.package, allow=allow)
    assert not reviewer.opens(second)
    path, link_id = f"/review-links/{second}", listed(partner, second)[MARKUP[:100]]

    writer.open(path, 401)
    writer.submit(path, 401, name="mine", days=1)
    writer.submit(path, 401, id=link_id)
    writer.post(f"/review-links/{writer.api.create(rightsHolder='CN=writer')}", id=link_id)
    assert "365" in partner.submit(path, 400, name="long", days=366).text("//*[@id='fault']")
    assert reviewer.opens(first.package)
    partner.post(path, id=link_id)
    assert (reviewer.opens(first.package), listed(author, second)) == (False, {})


def test_its_maker_revokes_it_from_the_account_page(node):
    session = signed_in(node, maker := new_id("CN=maker"))
    reviewer = Reviewer(node, make_review_link(session, pid := session.api.create(rightsHolder=maker, allow=())))
    assert reviewer.opens(pid)
    session.post("/account", id=session.open("/account").tree.xpath("//*[@id='review-links']//@value")[0])
    assert not reviewer.opens(pid)


def test_it_ends_when_it_expires_or_its_dataset_is_deleted(node, author, owner, admin, dataset):
    expired = with_issued(node, lambda issued: issued.new_review_link(Holder(OWNER), dataset.package, "old", -1))
    Session(node).submit("/review", 401, link=expired)
    reviewer = Reviewer(node, make_review_link(author, pid := owner.create(allow=())))
    admin.at("object", pid, "DELETE").raise_for_status()
    reviewer.open(reviewer.start, 401)


@pytest.mark.slow
@pytest.mark.local_store
def test_no_secret_is_stored_or_logged_and_a_link_outlives_a_restart_but_not_a_restore(start_node, tmp_path):
    node = start_node(writers=[OWNER], request_log="all", log_level="debug")
    author, owner = signed_in(node, OWNER), node.api(OWNER)
    dataset = publish(owner, "Traceless", allow=())
    file, before = dataset.files["depths.csv"], owner.at("meta", dataset.package).content
    link, token = make_review_link(author, dataset.package), author.make_token("laptop")
    reviewer = Reviewer(node, link)
    assert reviewer.opens(file)
    (entry,) = wait_until(lambda: list(xml(node.admin().get("log", params={"event": "read"}))), "the log entry")
    assert (entry.findtext("identifier"), entry.findtext("subject")) == (file, "public")
    assert owner.at("meta", dataset.package).content == before
    node.command("backup", tmp_path / "backup")
    node.restart()
    assert reviewer.opens(file)

    assert reviewer.under in node.log()
    written = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    for secret in (link.partition("#")[2], author.cookie["Cookie"].partition("=")[2], token.rpartition(".")[2]):
        assert secret.encode() not in written

    restored = NodeProcess(tmp_path / "restored")
    restored.command("restore", tmp_path / "backup")
    (restored.data_dir / "token.key").write_bytes((node.data_dir / "token.key").read_bytes())
    Session(start_node(restored.data_dir)).submit("/review", 401, link=link)
