"""A real, certified OpenID Connect provider: the npm package oidc-provider."""

import json
from contextlib import closing, contextmanager
from pathlib import Path

from tests.support.browser import press, tab_to
from tests.support.node import NodeProcess
from tests.support.services import Service, free_port

_SECRET = "a secret: with +, / and %"
_AUTHENTICATION = {"orcid": "client_secret_post", "dataone": "client_secret_basic", "campus": "none"}


@contextmanager
def node_with_provider(data_dir, **settings):
    """Yields a running node, and the address of the provider that stands for ORCID, DataONE and "campus" there.

    The provider is on localhost, which to a browser is another site than the node's 127.0.0.1.
    """
    node_port, provider = free_port(), Service()
    issuer, clients, providers = f"http://localhost:{provider.port}", [], {}
    for name, method in _AUTHENTICATION.items():
        client = {"client_id": name} | ({} if method == "none" else {"client_secret": _SECRET})
        callback = f"http://127.0.0.1:{node_port}/signin/with/{name}/callback"
        clients.append(client | {"token_endpoint_auth_method": method, "redirect_uris": [callback]})
        providers[name] = client | {"issuer": issuer}
    node = NodeProcess(data_dir, port=node_port, oidc_providers=providers, **settings)
    with closing(provider), closing(node):
        provider.launch(["node", Path(__file__).with_suffix(".mjs"), provider.port, json.dumps(clients)])
        yield node.start(), issuer
    assert "Traceback" not in node.log(), node.log()[-5000:]


def sign_in_with(tab, label, login):
    """From the node's sign-in page, by keyboard. With ORCID or DataONE, a `login` that is an iD gives that ORCID."""
    press(tab, "link", f"Sign in with {label}")
    for field, text in (("login", login), ("password", "any")):
        tab_to(tab, tab.locator(f"[name={field}]"))
        tab.keyboard.type(text)
    press(tab, "button", "Sign-in")
    press(tab, "button", "Continue")
