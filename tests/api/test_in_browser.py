import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.api import CONTENT
from tests.support.sysmeta import OWNER, digest, new_id, sysmeta_xml

pytestmark = pytest.mark.browser

# As MetacatUI does it: FormData, a bearer token, and credentials switched on.
UPLOAD_AND_FETCH = """async ({url, token, pid, content, sysmeta}) => {
  const options = {headers: {Authorization: `Bearer ${token}`}, credentials: "include"};
  const body = new FormData();
  body.append("sysmeta", new Blob([sysmeta]), "sysmeta.xml");
  body.append("pid", pid);
  body.append("object", new Blob([content]));
  await fetch(`${url}/v2/object/`, {...options, method: "POST", body});
  const own = await fetch(`${url}/v2/object/${pid}`, options);
  const anonymous = await fetch(`${url}/v2/object/${pid}`);
  return [await own.text(), own.headers.get("DataONE-Checksum"), anonymous.headers.get("DataONE-Exception-Name")];
}"""


@pytest.fixture
def tab():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert chromium, "these tests need Chromium on PATH"
    loopback_only = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=loopback_only).new_page()


def test_the_api_browser_runs_a_request_and_asks_no_other_site(node, tab):
    requested = []
    tab.on("request", lambda request: requested.append(request.url))
    tab.goto(f"{node.site}/docs")
    for control in ('[id$="-getCapabilities"] .opblock-summary', ".try-out__btn", ".execute"):
        tab.click(control)
    expect(tab.locator(".live-responses-table")).to_contain_text("urn:node:LOCAL", timeout=60_000)
    assert [url for url in requested if not url.startswith(f"{node.site}/")] == []


def test_a_script_on_another_site_uploads_with_a_token(node, tuned, tab):
    pid = new_id()
    tab.goto(f"{tuned.url}/v2/monitor/ping")
    given = {"url": node.url, "token": node.token(OWNER), "pid": pid, "content": CONTENT.decode()}
    result = tab.evaluate(UPLOAD_AND_FETCH, given | {"sysmeta": sysmeta_xml(pid, CONTENT, allow=()).decode()})
    assert result == [CONTENT.decode(), f"MD5,{digest(CONTENT)}", "NotAuthorized"]
