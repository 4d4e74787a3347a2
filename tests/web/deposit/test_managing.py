from urllib.parse import unquote

import pytest

from d1_mn.datasets.science.extraction import extract
from tests.support import documents
from tests.support.api import segment
from tests.support.depositing import Depositing, files_of
from tests.support.pages import TABLE, publish, publish_package, unique_word
from tests.support.rich_documents import data_table, map_with_steps, number_column, rich_eml
from tests.support.signing_in import signed_in
from tests.support.sysmeta import OWNER, new_id


def members(page):
    links = page.tree.xpath("//*[@id='files']//tbody/tr/th/a")
    return {link.text_content(): unquote(link.get("href").removeprefix("/view/")) for link in links}


def buttons(session, pid):
    return session.view(pid).texts("//*[@id='owner']/*[contains(@class, 'button')]")


def deposited(me, files, **typed):
    return Depositing(me).drop(files).publish({"title": "Pools", "authors.0.family": "Sample"} | typed)


def test_a_new_version_changes_only_what_was_changed(me, anyone, owner):
    files = {"depths.csv": TABLE, "same.txt": b"same", "gone.csv": b"a\n1\n"}
    first = deposited(me, files, access="public")
    draft = Depositing.version_of(me, first)
    assert Depositing.version_of(me, first).address == draft.address
    assert "Nothing differs" in draft.press("publish", status=422).page.notices
    draft.press("drop gone.csv", {draft.column("depth", "meaning"): "Depth"})
    draft.drop({"pools/depths.csv": TABLE + b"Pond,3\n", "pools/same.txt": b"same", "pools/new.txt": b"new"})
    preview = draft.preview()
    page = anyone.view(second := draft.publish())
    assert preview.text("//*[@class='frame record']") == page.text("//*[@class='frame record']")
    old, new = members(anyone.view(first)), members(page)
    assert set(new) == {"depths.csv", "same.txt", "new.txt", "metadata.xml"} and page.versions == [second, first]
    assert [path for path in old if old[path] == new.get(path)] == ["same.txt"]
    assert anyone.view(new["depths.csv"]).versions == [new["depths.csv"], old["depths.csv"]]
    [entity] = extract(owner.content(new["metadata.xml"])).description.details.entities
    assert (entity.records, entity.columns[1].definition) == (3, "Depth")
    assert buttons(me, first) == ["Share"] and me.post(f"/new-version/{segment(first)}").status_code == 400


def test_a_new_version_keeps_the_eml_and_the_map_that_the_form_does_not_cover(me, owner):
    pid, document = new_id(), owner.create(None, rich_eml(), formatId=documents.EML)
    files = {"depths.csv": TABLE, "plot.R": b"plot()", "chart.txt": b"/"}
    table, script, chart = (owner.create(None, content, fileName=name) for name, content in files.items())
    content = map_with_steps(pid, document, [table, script, chart, "elsewhere.1"], ([table], script, [chart]))
    owner.create(pid, content, formatId=documents.RESOURCE_MAP)
    second = Depositing.version_of(me, pid).drop({"plot.R": b"plot(1)"}).publish({"title": "Another title"})
    before, after = me.view(pid), me.view(second)
    assert after.title == "Another title" and "elsewhere.1" in after.files
    for part in ("abstract", "about", "provenance", "columns", "license"):
        assert after.text(f"//*[@id='{part}']") == before.text(f"//*[@id='{part}']") != ""


def test_a_package_whose_files_only_its_eml_names_is_followed_member_by_member(me, owner):
    table, series = owner.create(None, TABLE, formatId="text/csv"), new_id()
    entity = data_table("depths.csv", number_column("site"), number_column("depth", "At noon"), pid=table)
    document = owner.create(None, documents.eml(extra=entity), formatId=documents.EML, seriesId=series)
    draft = Depositing.version_of(me, publish_package(owner, document, [table]))
    page = me.view(draft.drop({"depths.csv": TABLE + b"Pond,3\n"}).publish())
    new = members(page)["depths.csv"]
    assert me.view(new).versions == [new, table] and "At noon" in page.text("//*[@id='columns']")
    assert f"/resolve/{new}<" in unquote(owner.content(series).decode())


@pytest.mark.parametrize("name", ["depths.csv", "depths-2025.csv"])
def test_a_table_that_is_removed_and_added_again_keeps_its_meanings(me, name):
    draft = Depositing(me).drop({"depths.csv": TABLE})
    first = draft.publish({"title": "T", "authors.0.family": "Sample", draft.column("depth", "meaning"): "At noon"})
    second = Depositing.version_of(me, first).press("drop depths.csv").drop({name: TABLE + b"Pond,3\n"}).publish()
    assert "At noon" in me.view(second).text("//*[@id='columns']")


def test_a_dataset_without_metadata_gets_it_with_its_columns(me, owner):
    draft = Depositing.version_of(me, publish_package(owner, None, [owner.create(None, TABLE, fileName="a.csv")]))
    pid = draft.publish({"title": "Found", "authors.0.family": "Sample", draft.column("depth", "unit"): "m"})
    assert me.view(pid).title == "Found" and "Unit meter" in me.view(pid).text("//*[@id='columns']")


@pytest.mark.slow
def test_the_most_columns_that_are_proposed_can_be_edited_in_the_next_version(me):
    table = "\n".join(",".join(f"{prefix}{at}" for at in range(500)) for prefix in ("column", "1.")).encode()
    draft = Depositing.version_of(me, deposited(me, {f"{number:02}.csv": table for number in range(11)}))
    assert "no room for 7 more tables" in draft.page.notices
    assert me.view(draft.publish({"title": "Wide"})).title == "Wide"


def test_removing_dropped_eml_brings_back_the_old(me):
    draft = Depositing.version_of(me, deposited(me, {"a.txt": b"a"}))
    assert draft.drop({"metadata.xml": documents.eml("Dropped")}).fields["title"] == "Dropped"
    assert draft.press("drop metadata.xml").fields["title"] == "Pools"


def test_other_metadata_is_kept_as_it_is(me, owner):
    document = owner.create(None, iso := documents.iso("In ISO"), formatId=documents.ISO, fileName="iso.xml")
    draft = Depositing.version_of(me, publish_package(owner, document, [owner.create(None, b"a", fileName="a.txt")]))
    assert "title" not in draft.fields and draft.drop({"b.csv": TABLE}).preview().title == "In ISO"
    assert {"iso.xml": iso, "b.csv": TABLE}.items() <= files_of(owner, draft.publish()).items()


def test_a_restricted_file_stays_restricted_when_changed_or_renamed(me, owner, public):
    secrets = [owner.create(None, name.encode(), fileName=name, allow=()) for name in ("a.txt", "b.txt")]
    first = publish_package(owner, owner.create(None, documents.eml(), formatId=documents.EML), secrets)
    draft = Depositing.version_of(me, first).press("drop b.txt")
    new = members(me.view(draft.drop({"a.txt": b"changed", "c.txt": b"b.txt", "d.txt": b"open"}).publish()))
    assert [public.get(f"object/{segment(new[f'{name}.txt'])}").status_code for name in "acd"] == [401, 401, 200]


def test_a_restricted_table_gets_into_open_metadata_only_if_it_is_described(me, owner, public):
    tables = {f"{name}.csv": f"{name[0]}_secret\n1\n".encode() for name in ("kept", "changed", "moved", "said")}
    secrets = [owner.create(None, content, fileName=name, allow=()) for name, content in tables.items()]
    draft = Depositing.version_of(me, publish_package(owner, None, secrets))
    draft.drop({"changed.csv": b"c_secret\n2\n", "renamed.csv": tables["moved.csv"], "open.csv": TABLE})
    draft.press("drop moved.csv", {draft.column("s_secret", "meaning"): "Nests"})
    document = members(me.view(draft.publish({"title": "T", "authors.0.family": "Sample"})))["metadata.xml"]
    assert [one.name for one in extract(public.content(document)).description.details.entities] == [
        "open.csv",
        "said.csv",
    ]


def test_a_private_dataset_stays_so_or_is_opened_whole_with_its_new_version(me, anyone):
    second = Depositing.version_of(me, deposited(me, {"a.txt": b"a"})).publish({"title": "Second"})
    anyone.view(second, 401)
    third = Depositing.version_of(me, second).publish({"title": "Third", "access": "public"})
    assert anyone.view(third).files == ["a.txt", "metadata.xml"]


def test_of_two_peoples_versions_the_later_is_refused_and_keeps_its_draft(me, colleague, owner):
    first = publish(owner, "Shared", allow=[(colleague.name, "write")]).package
    mine, theirs = Depositing.version_of(me, first), Depositing.version_of(colleague, first)
    assert buttons(colleague, first) == ["New version"]
    page = me.view(theirs.publish({"title": "Theirs", "access": "public"}))
    assert "Restricted" in page.text("//*[@class='kind']") and page.tree.xpath("//dd/@title")[0] == OWNER
    assert "published a newer version" in Depositing(me, mine.address).page.notices
    assert "has a newer version" in mine.press("publish", {"title": "Mine"}, 422).page.notices
    assert mine.fields["title"] == "Mine"


def test_sharing_applies_to_the_whole_dataset(node, me, anyone, colleague):
    pid = deposited(me, {"a.txt": b"a"})
    address, reader = f"/share/{segment(pid)}", signed_in(node, "https://orcid.org/0000-0002-1825-0097")
    assert buttons(me, pid) == ["New version", "Share", "Archive"]
    me.submit(address, subject="0000 0002 1825 0097", level="write")
    assert buttons(reader, pid) == ["New version"]
    me.submit(address, subject="orcid.org/0000-0002-1825-0097", level="read")
    assert reader.view(pid).files == ["a.txt", "metadata.xml"] and not buttons(reader, pid)
    for other in (reader, colleague):
        for path in (address, f"/archive/{segment(pid)}", f"/new-version/{segment(pid)}"):
            assert other.post(path, public="yes").status_code == 401
    me.submit(address, revoke="http://orcid.org/0000-0002-1825-0097")
    reader.view(pid, 401)
    me.submit(address, public="yes")
    file = members(anyone.view(pid))["a.txt"]
    me.submit(address, revoke="public")
    anyone.view(file, 401)


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("", "Give their"),
        ("0000-0002-1825-0098", "last digit"),
        ("bo@example.org", "email"),
        ("Bo Sample", "A name"),
        ("public", "do not know"),
    ],
)
def test_sharing_with_someone_who_could_not_be_meant_is_refused(me, owner, typed, words):
    page = me.submit(f"/share/{segment(owner.create())}", 422, subject=typed)
    assert words in page.text("//*[@id='subject-fault']") and page.tree.get_element_by_id("subject").value == typed


def test_archiving_asks_first_and_keeps_the_page(me, anyone):
    word = unique_word()
    pid = deposited(me, {"a.txt": b"a"}, title=word, access="public")
    assert word in me.open(f"/archive/{segment(pid)}").title and anyone.search(word).hits
    assert me.post(f"/archive/{segment(pid)}").status_code == 303
    assert "archived" in anyone.view(pid).notices and not anyone.search(word).hits
    assert buttons(me, pid) == ["Share"]
