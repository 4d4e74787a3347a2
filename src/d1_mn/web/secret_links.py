"""Links whose secret follows the `#`. A browser sends that part to nobody, so it is in no log and no Referer.

The page's one script moves the secret into a form. Without scripts, the visitor pastes the link there.
"""

import base64
import hashlib
from typing import Any

from starlette.responses import Response

from d1_mn.http.calls import ApiCall
from d1_mn.web.markup import Html
from d1_mn.web.rendering import render

_SCRIPT = """
const form = document.getElementById("secret-link");
function take() {
  if (location.hash.length < 20) return;
  form.elements.link.value = location.hash;
  form.querySelector(".field").hidden = true;
  history.replaceState(null, "", location.pathname);
  if (form.hasAttribute("data-at-once")) form.submit();
}
addEventListener("hashchange", take);
take();
"""
_POLICY = {"script-src": f"'sha256-{base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()}'"}


def link_page(template: str, call: ApiCall, fault: str | None = None, **values: Any) -> Response:
    """Render a template that extends secret_link.html."""
    values |= {"script": Html(_SCRIPT), "fault": fault}
    return render(template, call.node.settings, call.caller, status=401 if fault else 200, policy=_POLICY, **values)


async def posted_secret(call: ApiCall) -> str:
    return ((await call.form()).get("link") or "").rpartition("#")[2].strip()
