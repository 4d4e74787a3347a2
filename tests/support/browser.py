"""Chromium, kept off the network, and checks of what it shows."""

import shutil
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.support.signing_in import sign_in_link

NODE_MODULES = Path(__file__).parents[1] / "node_modules"
PHONE = {"viewport": {"width": 360, "height": 740}}

# Names under .test lead to this machine, for sites that a browser does not trust as it does loopback.
_OFF_THE_NETWORK = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--no-proxy-server"),
    *("--disable-component-update", "--disable-sync"),
    "--host-resolver-rules=MAP *.test 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_SERIOUS_FAULTS = """async () => (await axe.run()).violations
  .filter(fault => ["serious", "critical"].includes(fault.impact))
  .map(fault => `${fault.id}: ${fault.nodes.map(node => node.html).join(" ")}`)"""


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert program, "these tests need Chromium on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_OFF_THE_NETWORK)


@contextmanager
def tabs(browser, site, *other_sites):
    """Yields a function that opens a tab with cookies of its own.

    Fails if a page asks any site but these for anything, or breaks its own security policy.
    """
    contexts, faults = [], []

    def open_tab(**options):
        contexts.append(browser.new_context(**{"base_url": site} | options))
        tab = contexts[-1].new_page()
        tab.on("request", lambda request: request.url.startswith((site, *other_sites)) or faults.append(request.url))
        tab.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        return tab

    yield open_tab
    for context in contexts:
        context.close()
    assert not faults


def downloaded(tab, link):
    with tab.expect_download() as download:
        link.click()
    return download.value


def tab_to(tab, control):
    """Reach a control with the Tab key alone."""
    control.wait_for()
    for _ in range(200):
        if control.evaluate("control => control === document.activeElement"):
            return
        tab.keyboard.press("Tab")
    raise AssertionError(f"the keyboard does not reach {control}")


def press(tab, role, name):
    """Follow a link, or press a button that loads a page, by keyboard."""
    tab_to(tab, tab.get_by_role(role, name=name, exact=True).first)
    with tab.expect_navigation():
        tab.keyboard.press("Enter")


def type_into(tab, label, text):
    tab_to(tab, tab.get_by_label(label, exact=True))
    tab.keyboard.press("Control+A")
    tab.keyboard.type(text)


def assert_accessible(tab):
    """The page fits its window, and axe-core finds no serious fault in it, light or dark."""
    assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{tab.url} is too wide"
    tab.evaluate((NODE_MODULES / "axe-core" / "axe.min.js").read_text())
    for scheme in ("dark", "light"):
        tab.emulate_media(color_scheme=scheme)
        assert tab.evaluate(_SERIOUS_FAULTS) == [], f"{tab.url}, {scheme}"


def sign_in(tab, node, subject):
    """With a one-time link."""
    tab.goto(sign_in_link(node, subject).removeprefix(node.site))
    press(tab, "button", "Sign in")
    expect(tab.get_by_role("link", name="Account")).to_be_visible()
