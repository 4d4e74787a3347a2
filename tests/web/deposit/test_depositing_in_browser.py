"""Depositing with a real browser and a real provider."""

import os
import re
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.support.browser import (
    PHONE,
    assert_accessible,
    chromium,
    downloaded,
    press,
    sign_in,
    tab_to,
    tabs,
    type_into,
)
from tests.support.documents import EXAMPLE_DATASET
from tests.support.oidc_provider import node_with_provider, sign_in_with
from tests.support.pages import TABLE
from tests.support.relay import Relay
from tests.support.sysmeta import OWNER
from tests.support.toolkit import write_folder

pytestmark = pytest.mark.browser

ID = "0000-0000-0000-001X"
PATIENCE = 30_000


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    data_dir = tmp_path_factory.mktemp("depositing") / "node"
    with node_with_provider(data_dir, workers=2, writers=[f"http://orcid.org/{ID}", OWNER]) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def open_tab(browser, running):
    """Also fails the test if a script does."""
    errors = []

    def watched(**options):
        tab = open_tab(**options)
        tab.on("pageerror", errors.append)
        tab.on("dialog", lambda dialog: dialog.accept())
        return tab

    with tabs(browser, running[0].site, running[1], "http://127.0.0.1:") as open_tab:
        yield watched
    assert not errors


def heading(tab):
    return tab.get_by_role("heading", level=1)


def use(tab, control, key="Enter"):
    tab_to(tab, control)
    tab.keyboard.press(key)


def type_across(tab, *texts):
    for text in texts:
        tab.keyboard.type(text)
        tab.keyboard.press("Tab")


def choose(tab, button, paths):
    with tab.expect_file_chooser() as chooser:
        use(tab, tab.get_by_role("button", name=button))
    chooser.value.set_files(paths)


def drop(tab, path):
    """Drag a file or a folder in from the desktop."""
    devtools, data = tab.context.new_cdp_session(tab), {"items": [], "files": [str(path)], "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        devtools.send("Input.dispatchDragEvent", {"type": kind, "x": 200, "y": 300, "data": data})


def expect_arrived(tab, paths):
    expect(tab.locator("#file-list li:not([data-awaited]) bdi")).to_have_text(paths, timeout=PATIENCE)


class Line(Relay):
    """A connection to the node that breaks after some bytes, and stays down for everything or just for uploads."""

    def break_after(self, size, *, except_for=()):
        def answer(data):
            nonlocal size
            size -= len(data)
            return b"" if size < 0 and not data.startswith(except_for) else None

        self.answer = answer


@pytest.fixture
def line(running):
    with closing(Line(running[0].port)) as line:
        yield line


def test_from_signing_in_to_signing_out_by_keyboard_on_a_phone(running, open_tab, line, tmp_path):
    scan = os.urandom(12 * 2**20)
    folder = write_folder(tmp_path / "pools", {"data/depths.csv": TABLE, "scan.bin": scan, ".DS_Store": b"x"})
    tab = open_tab(**PHONE)
    tab.goto("/")
    press(tab, "link", "Deposit")
    sign_in_with(tab, "ORCID", ID)
    expect(tab.get_by_label("ORCID iD")).to_have_value(ID)
    assert_accessible(tab)

    # A cookie holds for every port of its host.
    tab.goto(f"{line.address}/deposit")
    patches = []
    tab.on("request", lambda request: request.method == "PATCH" and patches.append(request))
    line.break_after(len(scan) // 3)
    choose(tab, "Choose a folder", folder)
    expect(tab.get_by_text("Connection lost").last).to_be_visible(timeout=PATIENCE)
    type_into(tab, "Title", "Depth of tidal pools")
    type_into(tab, "Family name", "Placeholder")
    expect(tab.get_by_text("Not saved yet")).to_be_visible()
    assert_accessible(tab)
    with tab.expect_event("requestfailed", lambda request: request.method == "PATCH", timeout=PATIENCE):
        line.break_after(len(scan) // 3, except_for=(b"GET", b"HEAD", b"POST", b"edition"))
    expect(tab.get_by_text("Draft saved")).to_be_visible(timeout=PATIENCE)
    tab.reload()
    expect(tab.get_by_text("Choose the file or its folder again")).to_be_visible()
    expect(tab.get_by_label("Title", exact=True)).to_have_value("Depth of tidal pools")
    line.mend()
    choose(tab, "Choose a folder", folder)
    expect_arrived(tab, ["data/depths.csv", "scan.bin"])
    offsets = [int(patch.headers["upload-offset"]) for patch in patches if patch.url == patches[-1].url]
    assert 0 == offsets[0] < offsets[1] < len(scan) / 2 < offsets[-1]

    use(tab, tab.get_by_role("button", name="Add an author"))
    second = tab.get_by_role("group", name="Author 2")
    expect(second.get_by_label("Given name")).to_be_focused()
    type_across(tab, "Bo", "Sample", "0000-0002-1825-0098")
    expect(second.get_by_text("typing mistake")).to_be_visible()
    depth = tab.get_by_role("group", name="depth")
    expect(depth.get_by_label("Type")).to_have_value("number")
    tab_to(tab, depth.get_by_label("Meaning"))
    type_across(tab, "Depth at low tide", "", "m")
    press(tab, "button", "Publish privately")
    expect(tab.get_by_role("alert")).to_be_focused()
    assert_accessible(tab)
    use(tab, tab.get_by_role("link", name="typing mistake"))
    tab.keyboard.press("Control+A")
    tab.keyboard.type("0000-0002-1825-0097")
    press(tab, "button", "Preview")
    expect(tab.locator("#columns")).to_contain_text("Depth at low tide Unit meter")
    assert_accessible(tab)
    press(tab, "button", "Publish privately")
    assert_accessible(tab)
    assert downloaded(tab, tab.get_by_role("link", name="Download scan.bin")).path().read_bytes() == scan

    tab_to(tab, tab.get_by_role("searchbox"))
    with tab.expect_navigation():
        tab.keyboard.type("tidal\n")
    press(tab, "link", "Depth of tidal pools")
    press(tab, "button", "New version")
    choose(tab, "Choose files", write_folder(tmp_path, {"sites.csv": b"site\nUpper pool\n"}) / "sites.csv")
    expect_arrived(tab, ["data/depths.csv", "metadata.xml", "scan.bin", "sites.csv"])
    type_into(tab, "Title", "Depth of tidal pools, with sites")
    assert_accessible(tab)
    press(tab, "button", "Publish privately")
    expect(tab.locator("#versions li")).to_have_count(2)
    expect(tab.locator(".authors")).to_have_text("Placeholder, Bo Sample")
    dataset = tab.url

    press(tab, "link", "Share")
    assert_accessible(tab)
    press(tab, "link", "link for reviewers")
    type_into(tab, "Name", "The journal")
    press(tab, "button", "Make a link")
    reviewer = open_tab(**PHONE)
    reviewer.goto(tab.get_by_label("Your new link").input_value(), wait_until="commit")
    expect(heading(reviewer)).to_have_text("Depth of tidal pools, with sites")
    reviewer.wait_for_load_state()
    expect(reviewer.locator("#owner")).to_have_count(0)
    assert (
        downloaded(reviewer, reviewer.get_by_role("link", name="Download data/depths.csv")).path().read_bytes() == TABLE
    )
    press(tab, "button", "Revoke The journal")
    assert reviewer.reload().status == 401

    tab.goto(dataset)
    press(tab, "link", "Archive")
    assert_accessible(tab)
    press(tab, "link", "Account")
    press(tab, "button", "Sign out")
    assert tab.goto(dataset).status == 401


def test_a_dropped_folder_with_eml_and_a_double_click(running, open_tab):
    tab = open_tab()
    sign_in(tab, running[0], OWNER)
    tab.goto("/deposit")
    drop(tab, EXAMPLE_DATASET)
    expect_arrived(tab, ["data/sites.csv", "data/temperature.csv", "metadata.xml", "README.md"])
    expect(tab.get_by_label("Title", exact=True)).to_have_value(re.compile("Daily stream temperature"))
    assert_accessible(tab)
    tab.get_by_role("radio", name="Everyone").check()
    tab.get_by_role("button", name="Publish for everyone").dblclick()
    expect(heading(tab)).to_contain_text("Daily stream temperature")
    visitor = open_tab(java_script_enabled=False)
    visitor.goto("/search?q=stream")
    expect(visitor.locator(".hit")).to_have_count(1)


def test_typing_and_uploads_carry_on_after_a_lapsed_login(running, open_tab, tmp_path):
    tab = open_tab(**PHONE)
    sign_in(tab, running[0], OWNER)
    tab.goto("/deposit")
    tab.context.clear_cookies()
    tab.get_by_label("Title", exact=True).fill("Typed while signed out")
    drop(tab, write_folder(tmp_path, {"depths.csv": TABLE}) / "depths.csv")
    expect(tab.get_by_role("alert")).to_contain_text("signed out")
    assert_accessible(tab)
    other = tab.context.new_page()
    sign_in(other, running[0], OWNER)
    expect_arrived(tab, ["depths.csv"])
    expect(tab.get_by_role("alert")).to_have_count(0)
    other.goto("/account/datasets")
    assert_accessible(other)
    press(other, "link", "Typed while signed out")
    press(other, "button", "Discard the draft")
    assert_accessible(other)
    press(other, "button", "Discard it")
    expect(heading(other)).to_have_text("My datasets")
    expect(other.get_by_text("Typed while signed out")).to_have_count(0)


def test_someone_who_may_not_deposit_is_told_whom_to_ask(open_tab):
    tab = open_tab(**PHONE)
    tab.goto("/deposit")
    sign_in_with(tab, "campus", "visitor")
    expect(tab.get_by_role("main")).to_contain_text("Ask whoever runs this repository")
    assert_accessible(tab)


def saved(tab, label, text):
    tab.get_by_label(label).first.fill(text)
    expect(tab.get_by_text("Draft saved")).to_be_visible(timeout=PATIENCE)


def test_two_tabs_on_one_draft_keep_what_each_typed(running, open_tab, tmp_path):
    tab = open_tab()
    sign_in(tab, running[0], OWNER)
    tab.goto("/deposit")
    drop(tab, write_folder(tmp_path, {"a.txt": b"a"}) / "a.txt")
    expect_arrived(tab, ["a.txt"])
    saved(tab, "Title", "First")
    other = tab.context.new_page()
    other.goto(tab.url)
    saved(other, "Title", "Second")
    saved(other, "Family name", "Sample")
    tab.get_by_label("Abstract").fill("From the first tab")
    expect(tab.get_by_label("Title", exact=True)).to_have_value("Second")
    expect(tab.get_by_label("Family name")).to_have_value("Sample")

    other.get_by_role("radio", name="Everyone").check()
    expect(other.get_by_label("Abstract")).to_have_value("From the first tab")
    tab.get_by_role("button", name="Publish privately").click(delay=300)
    expect(tab.get_by_role("button", name="Publish for everyone")).to_be_visible()
    expect(tab.get_by_text("changed in another window")).to_be_visible()
    assert "/deposit/" in other.reload().url


def test_a_file_of_the_same_name_size_and_date_does_not_carry_on_anothers_upload(running, open_tab, line, tmp_path):
    tab, scan, rest = open_tab(), tmp_path / "scan.bin", os.urandom(4 * 2**20)
    contents = [rest[:1000] + differing + rest[1000:] for differing in (b"a", b"b")]
    sign_in(tab, running[0], OWNER)
    tab.goto(f"{line.address}/deposit")

    def unzip(content):
        scan.write_bytes(content)
        os.utime(scan, (10**9, 10**9))

    line.break_after(2 * 2**20, except_for=(b"GET", b"HEAD", b"POST", b"edition"))
    unzip(contents[0])
    drop(tab, scan)
    expect(tab.get_by_text("Connection lost")).to_be_visible(timeout=PATIENCE)
    # The browser itself does not notice this change.
    unzip(contents[1])
    line.mend()
    expect(tab.get_by_text("The file has changed")).to_be_visible(timeout=PATIENCE)
    drop(tab, scan)
    expect_arrived(tab, ["scan.bin"])
    saved(tab, "Title", "A scan")
    saved(tab, "Family name", "Sample")
    press(tab, "button", "Publish privately")
    assert downloaded(tab, tab.get_by_role("link", name="Download scan.bin")).path().read_bytes() == contents[1]


def test_the_list_of_mistakes_shrinks_as_they_are_mended(running, open_tab, tmp_path):
    tab = open_tab()
    sign_in(tab, running[0], OWNER)
    tab.goto("/deposit")
    # The first save changes the address, which `press` would take for the next page.
    tab.get_by_role("button", name="Preview").click()
    expect(tab.locator("#mistakes li")).to_have_count(3, timeout=PATIENCE)
    tab.wait_for_load_state()
    junk = dict.fromkeys(("Thumbs.db", "~$book.xlsx", ".git/HEAD", "__MACOSX/a.txt"), b"x")
    drop(tab, write_folder(tmp_path / "pools", {"a.txt": b"a"} | junk))
    expect_arrived(tab, ["a.txt"])
    saved(tab, "Family name", "Sample")
    expect(tab.locator("#mistakes li")).to_have_text(["Give the dataset a title."])
