"""tus-js-client in a real browser, on a page of another site."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.browser import NODE_MODULES, chromium, tabs
from tests.support.sysmeta import OWNER, new_id, sysmeta_xml
from tests.support.uploads import Tus

pytestmark = pytest.mark.browser

CONTENT = bytes(range(256)) * 12_000

# Stops after the first chunk. Run again, it finds the upload in the browser's storage, and publishes it at the end.
_SEND = """async ({api, token, size, pid, sysmeta}) => {
  const file = new File([Uint8Array.from({length: size}, (_, at) => at)], "día.bin", {lastModified: 1});
  const headers = {Authorization: `Bearer ${token}`}, upload = new tus.Upload(file, {endpoint: `${api}/uploads`});
  const [earlier] = await upload.findPreviousUploads();
  if (earlier) upload.resumeFromPreviousUpload(earlier);
  await new Promise((onSuccess, onError) => {
    const onChunkComplete = () => earlier || upload.abort().then(onSuccess);
    Object.assign(upload.options, {headers, chunkSize: 2 ** 20, onSuccess, onError, onChunkComplete});
    upload.start();
  });
  if (earlier) {
    const body = new FormData();
    Object.entries({pid, upload: upload.url, sysmeta}).forEach(part => body.append(...part));
    await fetch(`${api}/object`, {method: "POST", headers, body});
  }
  return upload.url;
}"""


@pytest.fixture
def other_site(tmp_path):
    (tmp_path / "tus.js").symlink_to(NODE_MODULES / "tus-js-client/dist/tus.min.js")
    (tmp_path / "index.html").write_text('<script src="tus.js"></script>')
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://localhost:{server.server_port}"
        server.shutdown()


def test_a_page_resumes_after_a_reload_and_a_killed_node_and_publishes(start_node, other_site):
    node, pid = start_node(writers=[OWNER]), new_id()
    given = {"api": f"{node.url}/v2", "token": node.token(OWNER), "size": len(CONTENT), "pid": pid}
    given["sysmeta"] = sysmeta_xml(pid, CONTENT).decode()
    with chromium() as browser, tabs(browser, other_site, node.site) as open_tab:
        (tab := open_tab()).goto("/")
        address = tab.evaluate(_SEND, given)
        assert 2**20 <= Tus(node, OWNER).offset(address.removeprefix(node.site)) < len(CONTENT)
        node.kill()
        node.start()
        tab.reload()
        assert tab.evaluate(_SEND, given) == address
    assert node.api(OWNER).content(pid) == CONTENT
