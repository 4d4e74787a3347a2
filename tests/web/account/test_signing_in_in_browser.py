"""Signing in with a real browser and a real provider."""

import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.support.api import assert_error, segment
from tests.support.browser import PHONE, assert_accessible, chromium, downloaded, press, sign_in, tabs, type_into
from tests.support.oidc_provider import node_with_provider, sign_in_with
from tests.support.pages import PICTURE, TABLE, publish
from tests.support.signing_in import sign_in_link
from tests.support.sysmeta import OWNER, new_id, sysmeta_xml

pytestmark = pytest.mark.browser

ID = "0000-0000-0000-001X"
ORCID = f"http://orcid.org/{ID}"

# What a page can try with the visitor's cookie. It returns the ways in which it read something.
_TRY_EVERYTHING = """async ({site, table, picture, script, pid, sysmeta, link}) => {
  const read = [], credentials = "include", attempt = promise => promise.catch(() => null);
  for (const headers of [{}, {Authorization: ""}]) {
    for (const path of [`mn/v2/object/${table}`, "portal/token", "account"]) {
      const reply = await attempt(fetch(`${site}/${path}`, {credentials, headers}));
      if (reply?.ok && !reply.redirected && await reply.text()) read.push(path);
    }
  }
  for (const [tag, object] of [["img", picture], ["script", script]]) {
    const element = Object.assign(document.createElement(tag), {src: `${site}/mn/v2/object/${object}`});
    await new Promise(done => {
      element.onload = () => done(read.push(tag));
      element.onerror = done;
      document.body.append(element);
    });
  }
  const body = new FormData();
  body.append("pid", pid);
  body.append("object", new Blob(["x"]));
  body.append("sysmeta", new Blob([sysmeta]));
  const post = (path, body, more) => attempt(fetch(`${site}/${path}`, {method: "POST", credentials, body, ...more}));
  for (const more of [{mode: "no-cors"}, {mode: "no-cors", referrerPolicy: "no-referrer"}, {}]) {
    await post("mn/v2/object", body, more);
    await post("account", new URLSearchParams({name: "planted", days: 1}), more);
    if (link) await post("signin/link", new URLSearchParams({link}), more);
    if (link) await post("signout", new URLSearchParams({everywhere: 1}), more);
  }
  await attempt(fetch(`${site}/mn/v2/archive/${table}`, {method: "PUT", credentials}));
  await attempt(fetch(`${site}/portal/logout`, {credentials, mode: "no-cors"}));
  return [...new Set(read)];
}"""
_SUBMIT_A_FORM = """action => {
  document.body.innerHTML = `<form method="post" action="${action}"><input name="everywhere" value="1"></form>`;
  document.forms[0].submit();
}"""


class _EmptyPage(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        if self.path == "/sandboxed":
            self.send_header("Content-Security-Policy", "sandbox allow-scripts allow-forms")
        self.end_headers()
        self.wfile.write(b"<!doctype html><title>Elsewhere</title><body>")

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def ports():
    """Of two other sites. The node trusts the second."""
    servers = [ThreadingHTTPServer(("127.0.0.1", 0), _EmptyPage) for _ in range(2)]
    for server in servers:
        threading.Thread(target=server.serve_forever, daemon=True).start()
    yield [server.server_port for server in servers]
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture(scope="module")
def running(tmp_path_factory, ports):
    settings = {"writers": [OWNER], "cors_origins": [f"http://127.0.0.1:{ports[1]}"], "request_log": "all"}
    with node_with_provider(tmp_path_factory.mktemp("signing-in") / "node", workers=2, **settings) as running:
        yield running


@pytest.fixture(scope="module")
def node(running):
    return running[0]


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def open_tab(browser, running):
    node, issuer = running
    with tabs(
        browser,
        node.site,
        issuer,
        "http://127.0.0.1:",
        "http://localhost:",
        "http://node.test:",
        "http://sub.node.test:",
    ) as open_tab:
        yield open_tab


def heading(tab):
    return tab.get_by_role("heading", level=1)


def test_from_signing_in_to_signing_out_by_keyboard_on_a_phone(node, open_tab):
    owner = node.api(OWNER)
    dataset = publish(owner, "Private pools", allow=[([f"https://orcid.org/{ID}"], "changePermission")])
    tab = open_tab(**PHONE)
    tab.goto(f"/view/{dataset.metadata}")
    assert_accessible(tab)
    press(tab, "link", "Sign in")
    assert_accessible(tab)
    sign_in_with(tab, "ORCID", ID)
    expect(heading(tab)).to_have_text("Private pools")
    assert tab.evaluate("document.cookie") == ""
    assert downloaded(tab, tab.get_by_role("link", name="Download depths.csv")).path().read_bytes() == TABLE

    press(tab, "link", "My datasets")
    expect(tab.get_by_text("You may not deposit here yet")).to_be_visible()
    press(tab, "link", "Shared with me")
    expect(tab.get_by_role("link", name="Private pools")).to_be_visible()
    assert_accessible(tab)

    press(tab, "link", "Account")
    type_into(tab, "Name", "R on my laptop")
    press(tab, "button", "Make a token")
    api = node.api(token=tab.get_by_label("Your new token").input_value())
    assert api.content(dataset.files["depths.csv"]) == TABLE
    assert_accessible(tab)
    type_into(tab, "Name", "R on my laptop")
    press(tab, "button", "Make a token")
    expect(tab.get_by_role("alert")).to_contain_text("already have")
    assert_accessible(tab)
    press(tab, "button", "Revoke R on my laptop")
    assert_error(api.get("object"), "InvalidToken", "revoked")

    tab.goto(f"/review-links/{dataset.metadata}")
    type_into(tab, "Name", "The journal")
    press(tab, "button", "Make a link")
    link = tab.get_by_label("Your new link").input_value()
    assert_accessible(tab)
    reviewer, sent = open_tab(**PHONE), []
    reviewer.on("request", lambda request: sent.extend([request.url.partition("#")[0], request.headers.get("referer")]))
    reviewer.goto(link, wait_until="commit")
    expect(heading(reviewer)).to_have_text("Private pools")
    reviewer.wait_for_load_state()
    assert_accessible(reviewer)
    with zipfile.ZipFile(downloaded(reviewer, reviewer.get_by_role("link", name="Download all")).path()) as bag:
        assert TABLE in map(bag.read, bag.namelist())
    assert link.partition("#")[2] not in f"{sent}{reviewer.url}{node.log()}"
    press(tab, "button", "Revoke The journal")
    assert reviewer.reload().status == 401
    assert_accessible(reviewer)

    press(tab, "link", "Account")
    press(tab, "button", "Sign out")
    assert tab.goto(f"/view/{dataset.metadata}").status == 401


@pytest.mark.parametrize(("label", "subject"), [("DataONE", ORCID), ("campus", "{}#" + ID)])
def test_the_other_kinds_of_provider(running, open_tab, label, subject):
    tab = open_tab()
    tab.goto("/account")
    sign_in_with(tab, label, ID)
    expect(heading(tab)).to_have_text("Test Person")
    expect(tab.locator("dd code").first).to_have_text(subject.format(running[1]))


def test_turning_back_at_the_provider(open_tab):
    tab = open_tab()
    tab.goto("/signin")
    press(tab, "link", "Sign in with ORCID")
    press(tab, "link", "[ Cancel ]")
    expect(tab.get_by_role("alert")).to_contain_text("access_denied")


def test_a_link_survives_a_scanner_that_runs_scripts_and_works_without_them(node, open_tab):
    link, scanner = sign_in_link(node, OWNER), open_tab(**PHONE)
    scanner.goto(link, wait_until="networkidle")
    assert "#" not in scanner.url
    assert_accessible(scanner)

    tab = open_tab(java_script_enabled=False)
    tab.goto(link)
    tab.get_by_label("Paste the whole link").fill(link)
    tab.get_by_role("button", name="Sign in").click()
    expect(heading(tab)).to_have_text("My datasets")
    press(scanner, "button", "Sign in")
    expect(scanner.get_by_role("alert")).to_contain_text("has been used")


def bait(node, site):
    owner, pid = node.api(OWNER), new_id()
    return {
        "site": site,
        "table": owner.create(allow=()),
        "picture": owner.create(None, PICTURE, formatId="image/png", allow=()),
        "script": owner.create(None, b"0", formatId="text/javascript", allow=()),
        "pid": pid,
        "sysmeta": sysmeta_xml(pid, b"x").decode(),
    }


@pytest.mark.parametrize(
    ("host", "elsewhere"),
    [
        ("127.0.0.1", "http://127.0.0.1:{}/"),
        ("127.0.0.1", "http://localhost:{}/"),
        ("127.0.0.1", "http://127.0.0.1:{}/sandboxed"),
        # Over plain HTTP to a named host, a browser sends no Sec-Fetch headers.
        ("node.test", "http://node.test:{}/"),
        ("node.test", "http://sub.node.test:{}/"),
    ],
)
def test_a_page_of_another_origin_neither_reads_nor_changes(node, open_tab, ports, host, elsewhere):
    tab = open_tab(base_url=(site := f"http://{host}:{node.port}"))
    sign_in(tab, node, OWNER)
    aims = bait(node, site) | {"link": sign_in_link(node, "CN=planter")}
    # What the browser has cached is no way in either.
    tab.goto(f"/view/{aims['picture']}")
    downloaded(tab, tab.get_by_role("link", name="Download").first)
    tab.goto(elsewhere.format(ports[0]))
    assert tab.evaluate(_TRY_EVERYTHING, aims) == []
    with tab.expect_navigation() as refusal:
        tab.evaluate(_SUBMIT_A_FORM, f"{site}/signout")
    assert refusal.value.status == 401

    assert_error(node.admin().at("meta", aims["pid"]), "NotFound")
    assert node.admin().sysmeta(aims["table"]).findtext("archived") != "true"
    tab.goto("/account")
    expect(tab.locator("dd code").first).to_have_text(OWNER)
    expect(tab.locator(".revocable")).to_have_count(0)


def test_the_same_page_does_all_that_from_a_site_in_cors_origins(node, open_tab, ports):
    tab, aims = open_tab(), bait(node, node.site)
    sign_in(tab, node, OWNER)
    tab.goto(f"http://127.0.0.1:{ports[1]}/")
    assert tab.evaluate(_TRY_EVERYTHING, aims) == [f"mn/v2/object/{aims['table']}", "portal/token", "account"]
    assert node.admin().content(aims["pid"]) == b"x"
    assert node.admin().sysmeta(aims["table"]).findtext("archived") == "true"
    tab.goto("/account")
    press(tab, "button", "Revoke planted")

    tab.goto(f"http://127.0.0.1:{ports[1]}/")
    with tab.expect_navigation():
        tab.evaluate("address => location.assign(address + location.href)", f"{node.site}/portal/logout?target=")
    assert_accessible(tab)
    press(tab, "button", "Sign out")
    assert tab.title() == "Elsewhere"
    assert tab.goto(f"/view/{aims['table']}").status == 401


def test_over_https_the_browser_keeps_both_kinds_of_cookie(browser, start_node, authority):
    node = start_node(**authority.node_settings("urn:node:SECURE"), writers=[OWNER])
    dataset = publish(node.api(OWNER), "Over TLS", allow=())
    with tabs(browser, node.site) as open_tab:
        tab, reviewer = open_tab(ignore_https_errors=True), open_tab(ignore_https_errors=True)
        sign_in(tab, node, OWNER)
        tab.goto(f"/review-links/{dataset.package}")
        type_into(tab, "Name", "The journal")
        press(tab, "button", "Make a link")
        reviewer.goto(tab.get_by_label("Your new link").input_value(), wait_until="commit")
        expect(heading(reviewer)).to_have_text("Over TLS")
        cookies = [*tab.context.cookies(), *reviewer.context.cookies()]
    assert [(cookie["name"][:7], cookie["secure"]) for cookie in cookies] == [("__Host-", True), ("d1mn-re", True)]


def test_uploaded_html_is_only_ever_a_download(node, open_tab):
    page = f"<script>fetch('{node.site}/signout', {{method: 'POST', body: new URLSearchParams('a=1')}})</script>"
    pid, tab = node.api(OWNER).create(None, page.encode(), formatId="text/html"), open_tab()
    sign_in(tab, node, OWNER)
    with tab.expect_download():
        tab.evaluate("address => location.assign(address)", f"/mn/v2/object/{segment(pid)}")
    tab.goto("/account")
    expect(tab.locator("dd code").first).to_have_text(OWNER)
