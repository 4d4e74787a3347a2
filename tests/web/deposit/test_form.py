import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import pytest

from d1_mn.deposit.draft import MAX_FILES
from tests.support import documents
from tests.support.depositing import Depositing, files_of
from tests.support.pages import MARKUP, PICTURE, TABLE, Page, unique_word
from tests.support.signing_in import Session, signed_in
from tests.support.sysmeta import OWNER, new_id
from tests.support.toolkit import read_folder
from tests.support.uploads import TUS

LEAST = {"title": "Pools", "authors.0.family": "Sample"}


def test_a_folder_becomes_a_searchable_dataset_that_looks_like_its_preview(me, anyone, public):
    word, files = unique_word(), {"data/depths.csv": TABLE, "chart.png": PICTURE, "empty.txt": b""}
    draft = Depositing(me).drop({f"pools/{path}": content for path, content in files.items()})
    assert draft.files == sorted(files)
    typed = {
        "title": f"Pools {word} {MARKUP}",
        "authors.0.given": "Alba",
        "authors.0.family": "Placeholder",
        "authors.0.orcid": "0000-0002-1825-0097",
        "abstract": "One.\r\n\r\nTwo.",
        "keywords": "pools, depth;ice",
        "license": "CC0-1.0",
        "period.begin": "2024",
        "place.name": "Example Creek",
        "place.north": "44.2",
        "place.west": "-122.2",
        "awards.0.funder": "Example Fund",
        draft.column("depth", "meaning"): "Depth at the middle",
        draft.column("depth", "unit"): "m",
        "access": "public",
    }
    preview = draft.preview(typed)
    assert me.fetch(preview.tree.xpath("//img/@src")[0]).content == PICTURE
    assert not me.search(word).hits
    pid = Depositing(me, draft.address).publish()
    page = anyone.view(pid)
    for part in ("//*[@class='record-head']", "//*[@class='frame record']"):
        assert preview.text(part) == page.text(part)
    assert "Depth at the middle Unit meter" in page.text("//*[@id='columns']")
    assert page.json_ld["keywords"] == ["pools", "depth", "ice"] and "Example Fund" in page.text()
    assert len(anyone.search(word).hits) == 1
    bag = files_of(public, pid)
    assert {path: bag[path] for path in files} == files
    assert me.fetch(draft.address).headers["location"] == me.fetch(f"{draft.address}/preview").headers["location"]
    assert draft.address not in me.open("/account/datasets").links()


def test_it_is_private_unless_made_public_and_two_clicks_publish_once(me, anyone):
    word = unique_word()
    draft = Depositing(me).drop({"depths.csv": TABLE}).press(typed=LEAST | {"title": word})
    with ThreadPoolExecutor(3) as clicks:
        [pid] = set(clicks.map(lambda _: draft.publish(), range(3))) | {draft.publish()}
    assert me.search(word).hits == [word] and not anyone.search(word).hits
    anyone.view(pid, 401)


def test_mistakes_stand_beside_their_fields_and_all_that_was_typed_stays(me):
    draft = Depositing(me)
    typed = {
        "authors.0.given": MARKUP,
        "authors.0.orcid": "0000-0002-1825-0098",
        "period.begin": "July",
        "abstract": MARKUP,
    }
    assert set(draft.press(typed=typed).mistakes) == {"authors.0.orcid", "period.begin"}
    draft.press("publish", status=422)
    assert set(draft.mistakes) == {"files", "title", "authors.0.family", "authors.0.orcid", "period.begin"}
    assert draft.page.links("//*[@id='mistakes']") == [f"#{name}" for name in draft.mistakes]
    assert typed.items() <= Depositing(me, draft.address).fields.items()
    # 'self' would let in any script that someone has uploaded.
    [nonce] = set(draft.page.tree.xpath("//script/@nonce"))
    assert f"script-src 'nonce-{nonce}';" in draft.page.headers["content-security-policy"]


def test_authors_are_added_moved_and_removed(me):
    draft = Depositing(me).press("add authors", LEAST).press("add authors", {"authors.1.family": "Second"})
    draft.press("raise authors.2", {"authors.2.organization": "Third"}).press("remove authors.0").press("add authors")
    pid = draft.drop({"a.txt": b"a"}).publish()
    assert me.view(pid).text("//*[@class='authors']") == "Third, Second"


def test_what_is_typed_outlasts_a_lapsed_login(node, me):
    draft = Depositing(me).press(typed=LEAST)
    held = Page(
        Session(node).fetch(draft.address, "POST", data=draft.fields | {"abstract": "A\r\n\r\nB", "do": "save"}), 401
    )
    assert Page(me.fetch(draft.address, "POST", data=dict(held.tree.forms[-1].form_values())))
    assert Depositing(me, draft.address).fields["abstract"] == "A\n\nB"


def test_a_file_that_is_chosen_again_resumes_and_until_then_blocks_publishing(me):
    draft, files = Depositing(me), {"depths.csv": TABLE}
    [place] = draft.announce(files)
    draft.send(place["upload"], TABLE[:10])
    assert "not arrived" in draft.press("publish", LEAST, 422).mistakes["files"]
    assert "Stopped at 10" in draft.page.text("//*[@id='file-list']")
    assert draft.announce(files) == [place]
    assert me.fetch(place["upload"], "DELETE", headers=TUS).status_code == 204
    assert "was lost" in draft.press().page.text("//*[@id='file-list']")
    assert draft.drop(files).publish()


def test_a_replaced_table_keeps_its_meanings_and_removed_uploads_end(me):
    draft = Depositing(me).drop({"depths.csv": TABLE})
    [old] = draft.announce({"depths.csv": TABLE})
    draft.press(typed={draft.column("depth", "meaning"): "Depth"}).drop({"depths.csv": b"depth,ice\n1,2\n"})
    assert [draft.fields[draft.column(name, "meaning")] for name in ("depth", "ice")] == ["Depth", ""]
    [new] = draft.announce({"depths.csv": b"depth,ice\n1,2\n"})
    assert not draft.press("drop depths.csv").files and not draft.page.tree.xpath("//details")
    assert [me.fetch(one["upload"], "HEAD", headers=TUS).status_code for one in (old, new)] == [404, 404]


def test_eml_among_the_files_fills_the_form_and_is_published_as_it_is(me, owner):
    files = read_folder(documents.EXAMPLE_DATASET)
    draft = Depositing(me)
    blank = draft.fields
    # A save of the blank page, sent before the browser had the filled one.
    draft.drop(files).press(typed=blank)
    assert draft.fields["title"].startswith("Daily stream temperature")
    assert draft.fields[draft.column("latitude", "unit")] == "degree"
    assert files.items() <= files_of(owner, draft.publish()).items()


def test_what_was_typed_wins_over_dropped_eml_and_outlasts_its_removal(me):
    draft = Depositing(me).press(typed={"title": "Mine"}).drop(read_folder(documents.EXAMPLE_DATASET))
    assert (draft.fields["title"], draft.fields["license"]) == ("Mine", "CC0-1.0")
    draft.press("drop metadata.xml")
    assert (draft.fields["title"], draft.fields["license"]) == ("Mine", "")
    assert draft.fields[draft.column("latitude", "kind")] == "number"


def test_invalid_eml_is_pointed_out_and_nothing_is_published(me):
    word = unique_word()
    draft = Depositing(me).drop({"a.txt": b"a", "old.xml": documents.eml().replace(b"title>", b"titel>")})
    assert "titel" in draft.page.text("//*[@id='file-list']")
    draft.press("publish", LEAST | {"title": word}, 422)
    assert "old.xml is not valid EML" in draft.page.text("//*[@id='mistakes']") and not me.search(word).hits
    assert draft.press("drop old.xml").publish()


def test_a_draft_is_its_owners_alone_until_discarded(node, me, colleague, anyone):
    title = unique_word()
    draft = Depositing(me).drop({"a.png": PICTURE}).press(typed=LEAST | {"title": title})
    [place] = draft.announce({"a.png": PICTURE})
    assert me.open("/account/datasets").link(title) == draft.address
    for part in ("", "/preview", "/image?path=a.png"):
        assert colleague.fetch(draft.address + part).status_code == 404
        assert anyone.fetch(draft.address + part).headers["location"].startswith("/signin?next=")
    colleague.post(draft.address, do="really discard")
    assert (
        me.fetch(
            draft.address,
            "POST",
            data={"do": "really discard"},
            headers={"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "cross-site"},
        ).status_code
        == 401
    )
    assert title in Page(draft.try_press("discard")).title and me.fetch(draft.address).status_code == 200
    draft.try_press("really discard")
    assert (me.fetch(draft.address).status_code, me.fetch(place["upload"], "HEAD", headers=TUS).status_code) == (
        404,
        404,
    )


@pytest.mark.parametrize("files", ["", "{}x", "[1]", '[["a", -1, ""]]', '[["a", "1", ""]]', '[["a"]]', "7"])
def test_a_bad_list_of_files_is_refused(me, files):
    assert me.post(f"{Depositing(me).address}/files", files=files).status_code == 400


def test_paths_are_made_safe_and_files_are_limited(me):
    draft = Depositing(me)
    assert [one["path"] for one in draft.announce({"../../a\0.txt": b"a", "/b//c": b"b"})] == ["a\ufffd.txt", "b/c"]
    with pytest.raises(AssertionError, match="takes 1,000 files"):
        draft.announce({f"{number}.txt": b"" for number in range(MAX_FILES)})


def test_only_writers_deposit_and_within_the_nodes_limits(tuned):
    subject = f"CN={new_id()},DC=example,DC=org"
    stranger = signed_in(tuned, subject)
    assert subject in stranger.open("/deposit", 403).notices
    assert stranger.post(f"/deposit/{'0' * 32}", title="T").status_code == 401
    draft = Depositing(signed_in(tuned, OWNER))
    small, large = draft.announce({"small": b"a", "large": bytes(5 * 2**20)})
    assert small["upload"] and "max_object_size" in large["refusal"]


def test_a_draft_and_its_uploads_outlast_a_restart_and_upload_expiry(start_node):
    node = start_node(writers=[OWNER], upload_expiry=60)
    draft = Depositing(signed_in(node, OWNER)).drop({"depths.csv": TABLE}).press(typed=LEAST)
    [place] = draft.announce({"depths.csv": TABLE})
    expires = parsedate_to_datetime(draft.session.fetch(place["upload"], "HEAD", headers=TUS).headers["Upload-Expires"])
    assert (expires - datetime.now(UTC)).days == 29
    node.restart()
    assert draft.session.view(Depositing(draft.session, draft.address).publish()).title == "Pools"


def test_no_file_is_lost_to_another_of_its_name(me):
    draft = Depositing(me).drop({"site A/data.csv": TABLE}).drop({"site B/data.csv": b"a\n1\n"})
    assert draft.drop({"site A/more.txt": b"m"}).files == ["data.csv", "more.txt", "site B/data.csv"]
    twins = json.dumps([["notes.txt", 1, "one"], ["notes.txt", 1, "other"]])
    places = me.post(f"{draft.address}/files", files=twins).json()
    assert [place["path"] for place in places] == ["notes.txt", "notes-2.txt"]
    assert [place["replaces"] for place in draft.announce({"more.txt": b"m", "data.csv": b"x"})] == [False, True]


def test_tables_are_in_the_order_of_their_paths(me):
    draft = Depositing(me).drop({"b.csv": TABLE}).drop({"a.csv": TABLE})
    assert draft.page.texts("//summary//bdi") == ["a.csv", "b.csv"]


def test_the_preview_publishes_only_what_it_showed(me):
    draft = Depositing(me).drop({"a.txt": b"a"})
    [button] = draft.preview(LEAST).tree.xpath("//*[@id='draft']/form")
    draft.press(typed=LEAST | {"access": "public"})
    refusal = Page(me.post(draft.address, do="publish", **dict(button.form_values())), 422)
    assert "another window" in refusal.notices


def test_mere_typing_is_answered_with_its_mistakes_unless_the_page_is_out_of_date(me):
    draft = Depositing(me).drop({"depths.csv": TABLE})
    seen = int(draft.page.tree.get_element_by_id("draft").get("data-revision"))
    answer = me.post(draft.address, do="save", seen=seen, **{"period.begin": "July"}).json()
    assert (answer["revision"], list(answer["mistakes"])) == (seen + 1, ["period.begin"])
    page = me.submit(draft.address, do="save", seen=seen, title="Pools")
    assert page.tree.get_element_by_id("period.begin").value == "July"
