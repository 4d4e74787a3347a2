"""A DOI from the deposit form."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, assert_accessible, chromium, downloaded, press, sign_in, tabs
from tests.support.depositing import Depositing
from tests.support.documents import eml
from tests.support.dois import STRANGER, relations_in, settle
from tests.support.pages import TABLE, Visitor, publish
from tests.support.signing_in import signed_in
from tests.support.sysmeta import OWNER
from tests.support.toolkit import write_folder

LEAST = {"title": "Pools", "authors.0.family": "Sample", "access": "public"}


@pytest.fixture(scope="module")
def me(node):
    return signed_in(node, OWNER)


def _reserved(draft):
    return draft.page.text("//*[@id='reserved']").replace("https://doi.org/", "doi:")


def test_the_doi_that_the_form_shows_is_the_one_that_is_published(node, me, public, datacite):
    draft = Depositing(me).drop({"depths.csv": TABLE})
    assert not _reserved(draft)
    doi = _reserved(draft.press("doi", LEAST))
    assert doi.removeprefix("doi:") in draft.preview().text("//*[@id='cite']")
    settle(node)
    assert not datacite.has_heard(doi)
    package = Depositing(me, draft.address).publish()
    assert f'packageId="{doi}"'.encode() in public.content(doi)
    assert doi.removeprefix("doi:") in Visitor(node).view(package).text("//*[@id='cite']")
    settle(node)
    assert (datacite.state_of(doi), datacite[doi]["titles"]) == ("findable", [{"title": "Pools"}])


def test_a_change_of_mind_brings_back_the_same_doi(me, public):
    draft = Depositing(me).drop({"depths.csv": TABLE})
    doi = _reserved(draft.press("doi", LEAST))
    assert not _reserved(draft.press("no-doi"))
    assert _reserved(draft.press("doi")) == doi
    draft.press("no-doi").publish()
    assert public.at("meta", doi).status_code == 404


def test_dropped_metadata_gets_the_doi(me, public):
    draft = Depositing(me).drop({"depths.csv": TABLE, "eml.xml": eml("Dropped")}).press("doi", {"access": "public"})
    doi = _reserved(draft)
    draft.publish()
    assert all(text.encode() in public.content(doi) for text in (f'packageId="{doi}"', "<title>Dropped<"))


def test_a_doi_is_reason_enough_for_a_new_version_and_each_version_has_its_own(node, me, owner, datacite):
    package, dois = publish(owner, "Had none").package, []
    for _ in range(2):
        draft = Depositing.version_of(me, package)
        assert not _reserved(draft)
        dois.append(_reserved(draft.press("doi")))
        package = draft.publish()
        assert Visitor(node).view(dois[-1]).files == ["depths.csv", "metadata.xml"]
    settle(node)
    assert relations_in(datacite[dois[1]]) == {("IsNewVersionOf", dois[0].removeprefix("doi:"))}


def test_a_private_datasets_doi_outlasts_its_revisions(node, me, datacite):
    draft = Depositing(me).drop({"depths.csv": TABLE}).press("doi", LEAST | {"access": "private"})
    doi, package = _reserved(draft), draft.publish()
    for typed in ({"title": "Reviewed"}, {"title": "Accepted", "access": "public"}):
        settle(node)
        assert not datacite.has_heard(doi)
        draft = Depositing.version_of(me, package)
        assert _reserved(draft) == doi
        package = draft.publish(typed)
    settle(node)
    assert (datacite.state_of(doi), datacite[doi]["titles"]) == ("findable", [{"title": "Accepted"}])
    page = Visitor(node).view(doi)
    assert (page.title, page.files) == ("Accepted", ["depths.csv", "metadata.xml"])
    assert doi.removeprefix("doi:") in page.text("//*[@id='cite']")


def test_a_doi_outlasts_its_draft_and_only_its_holder_is_offered_it(node, me, public):
    first = Depositing(me).drop({"depths.csv": TABLE}).press("doi")
    doi = _reserved(first)
    assert first.try_press("really discard").status_code == 303
    theirs = Depositing(signed_in(node, STRANGER))
    assert doi not in theirs.page.source
    assert "not one of your unused DOIs" in theirs.try_press(f"doi {doi}").text
    second = Depositing(me).drop({"depths.csv": TABLE})
    assert doi in second.page.texts("//*[@id='unused-dois']//button")
    second.press(f"doi {doi}", LEAST).publish()
    assert public.sysmeta(doi).findtext("identifier") == doi
    assert doi not in Depositing(me).page.source


def test_a_node_without_dois_offers_none(start_node):
    node = start_node(writers=[OWNER])
    draft = Depositing(signed_in(node, OWNER))
    assert "DOI" not in draft.page.text()
    assert "gives no DOIs" in draft.try_press("doi").text


@pytest.mark.browser
def test_reserving_citing_and_withdrawing_in_a_browser(node, owner, datacite, tmp_path):
    with chromium() as browser, tabs(browser, node.site) as open_tab:
        sign_in(tab := open_tab(**PHONE), node, OWNER)
        tab.goto("/deposit")
        tab.locator("input[type=file]:not([webkitdirectory])").set_input_files(
            write_folder(tmp_path, {"depths.csv": TABLE}) / "depths.csv"
        )
        expect(tab.locator("#file-list")).to_contain_text("depths.csv")
        tab.locator("[name=title]").fill("Pools in a browser")
        tab.locator("[name='authors.0.family']").fill("Sample")
        tab.locator("[name=access][value=public]").check()
        tab.get_by_role("button", name="Reserve a DOI").click()
        address = tab.locator("#reserved").inner_text()
        assert_accessible(tab)
        press(tab, "button", "Publish for everyone")
        expect(tab.locator("#cite")).to_contain_text(address)
        assert_accessible(tab)
        citation = downloaded(tab, tab.get_by_role("link", name="BibTeX"))
        assert (citation.suggested_filename, address in citation.path().read_text()) == ("Pools-in-a-browser.bib", True)
        doi = address.replace("https://doi.org/", "doi:")
        with ThreadPoolExecutor(1) as thread:
            thread.submit(settle, node).result()
        owner.edit(doi, allow=())
        (stranger := open_tab(**PHONE)).goto(datacite[doi]["url"])
        expect(stranger.get_by_text("This dataset is no longer public.")).to_be_visible()
        assert_accessible(stranger)
