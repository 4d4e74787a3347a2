import pytest

from tests.support.documents import EML, eml
from tests.support.pages import TABLE, Visitor, publish, publish_package, unique_word
from tests.support.sysmeta import PUBLIC_READ, new_id


@pytest.fixture(scope="module")
def outsiders(node, anyone):
    return anyone, Visitor(node, "CN=stranger,DC=example,DC=org")


def test_a_private_dataset_is_shown_to_its_owner_alone(owner, its_owner, outsiders):
    word = unique_word()
    dataset = publish(owner, f"Secret {word}", {f"{word}.csv": TABLE}, allow=(), keywords=(word,))
    assert its_owner.search(word).hits == [f"Secret {word}"]
    assert "Restricted" in its_owner.view(dataset.package).text()
    for visitor in outsiders:
        pages = [visitor.open("/"), visitor.search(), visitor.search(kind="files"), visitor.search("secret")]
        for pid in (dataset.package, dataset.metadata, *dataset.files.values()):
            pages += [visitor.view(pid, 401), visitor.search(pid)]
        assert not [page for page in pages if word in page.source]


def test_private_members_are_not_listed_counted_or_previewed(owner, its_owner, outsiders):
    sid, secret = new_id("series"), b"secret,table\n" * 100
    hidden = [owner.create(None, secret, allow=(), fileName="secret.csv"), sid]
    owner.create(None, secret, allow=(), seriesId=sid)
    metadata = owner.create(None, eml("Secret title"), formatId=EML, allow=())
    shown = owner.create(None, TABLE, fileName="open.csv")
    package = publish_package(owner, metadata, [*hidden, shown], paths={hidden[0]: "secret/path.csv"})
    assert len(its_owner.view(package).files) == 4
    for visitor in outsiders:
        page = visitor.view(package)
        assert page.files == ["open.csv"]
        assert f"1 file, {len(TABLE)} bytes" in page.text()
        source = (page.source + visitor.view(shown).source).lower()
        assert not [text for text in ("secret", metadata, *hidden) if text in source]


def test_private_members_leave_no_gap_in_the_pages_of_a_list(owner, anyone):
    prefix = new_id()
    members = [f"{prefix}-{number:02}" for number in range(54)]
    for pid in members[:2]:
        owner.create(pid, allow=())
    package = publish_package(owner, None, members)
    assert [anyone.view(package, page=page).files for page in (1, 2)] == [members[2:52], members[52:]]


def test_a_private_package_does_not_show_through_its_public_members(owner, outsiders):
    metadata, data = owner.create(None, eml(), formatId=EML), owner.create()
    package = publish_package(owner, metadata, [data], allow=())
    for visitor in outsiders:
        assert package not in visitor.view(metadata).source + visitor.view(data).source
        assert data not in visitor.view(metadata).source


def test_a_change_of_access_applies_to_the_next_request(owner, anyone):
    word = unique_word()
    pid = owner.create(None, eml(word), formatId=EML)
    for allow, status, hits in [((), 401, []), (PUBLIC_READ, 200, [word])]:
        owner.edit(pid, allow=allow)
        anyone.view(pid, status)
        assert anyone.search(word).hits == hits


def test_pages_allow_no_script_and_no_shared_cache(owner, anyone, its_owner):
    pid = owner.create()
    for visitor, caching in [(anyone, "private, no-cache"), (its_owner, "private, no-store")]:
        for page in (
            visitor.open("/"),
            visitor.search(),
            visitor.view(pid),
            visitor.open(f"/mn/v2/views/default/{pid}"),
        ):
            assert page.headers["cache-control"] == caching
            policy = page.headers["content-security-policy"]
            assert policy.startswith("default-src 'none';")
            assert "script" not in policy and "unsafe" not in policy
