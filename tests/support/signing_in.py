"""Clients that are signed in with a cookie, as a browser is."""

import io
import zipfile
from concurrent.futures import ThreadPoolExecutor

from d1_mn.auth.issued import Issued
from d1_mn.auth.tokens import load_signing_key
from tests.support.api import segment
from tests.support.pages import Page, Visitor
from tests.support.stores import with_store
from tests.support.sysmeta import new_id


def with_issued(node, work):
    """Await `work(issued)` on a node's catalog, without the second that starting a command takes."""

    key = load_signing_key(node.data_dir)
    # In a thread, since Playwright keeps an event loop running in this one.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(with_store, node, lambda store: work(Issued(store.catalog, key))).result()


def sign_in_link(node, subject, seconds=600):
    """What `d1-mn token SUBJECT --link` prints."""
    return f"{node.site}/signin/link#{with_issued(node, lambda issued: issued.new_sign_in_link(subject, seconds))}"


class Session(Visitor):
    """Keeps cookies, and asks as the node's own pages do. `api` calls the DataONE API with the same cookies."""

    def __init__(self, node):
        super().__init__(node)
        self.api = self._client
        self.api.headers.update({"Origin": node.site, "Sec-Fetch-Site": "same-origin"})

    def post(self, path, **fields):
        return self.fetch(path, "POST", data=fields or {"empty": ""})

    def submit(self, path, status=200, **fields):
        return Page(self.post(path, **fields), status)

    def make_token(self, name, days=30):
        return self.submit("/account", name=name, days=days).tree.get_element_by_id("made").value

    @property
    def subject(self):
        """Who the node takes it for, or None."""
        reply = self.fetch("/account")
        return None if reply.status_code == 303 else Page(reply).texts("//dd/code")[0]

    @property
    def cookie(self):
        """The header that carries its cookies, for a request from elsewhere."""
        return {"Cookie": "; ".join(f"{cookie.name}={cookie.value}" for cookie in self.api.cookies.jar)}


def signed_in(node, subject):
    session = Session(node)
    reply = session.post("/signin/link", link=sign_in_link(node, subject))
    assert reply.status_code == 303, reply.text
    return session


class Reviewer(Session):
    def __init__(self, node, link):
        super().__init__(node)
        reply = self.post("/review", link=link)
        assert reply.status_code == 303, reply.text
        self.start = reply.headers["location"]
        self.under = self.start.partition("/view/")[0]

    def get(self, resource, pid):
        return self.fetch(f"{self.under}/{resource}/{segment(pid)}")

    def opens(self, pid):
        """Every route to an object gives the same verdict."""
        (status,) = {self.get(resource, pid).status_code for resource in ("view", "mn/v2/object", "mn/v2/meta")}
        assert status in (200, 401)
        return status == 200

    def bag(self):
        content = self.fetch(self.open(self.start).link("Download all")).content
        with zipfile.ZipFile(io.BytesIO(content)) as bag:
            return {name.partition("/data/")[2] for name in bag.namelist() if "/data/" in name}


def make_review_link(session, pid, name=None):
    page = session.submit(f"/review-links/{segment(pid)}", name=name or new_id(), days=30)
    return page.tree.get_element_by_id("made").value
