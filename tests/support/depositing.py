"""The deposit form, used as a browser and its script use it."""

import json
from urllib.parse import unquote

from tests.support.api import segment
from tests.support.datasets import payload
from tests.support.pages import Page
from tests.support.uploads import BYTES, TUS


def files_of(api, package):
    return {path.removeprefix("data/"): content for path, content in payload(api, package).items()}


class Depositing:
    """One draft. `page` is what the browser shows, and each press posts all of that page's fields."""

    def __init__(self, session, address="/deposit"):
        self.session = session
        self.page = session.open(address)
        self.address = self.page.tree.get_element_by_id("draft").action

    @classmethod
    def version_of(cls, session, pid):
        reply = session.post(f"/new-version/{segment(pid)}")
        assert reply.status_code == 303, reply.text
        return cls(session, reply.headers["location"])

    @property
    def fields(self):
        return dict(self.page.tree.get_element_by_id("draft").form_values())

    @property
    def mistakes(self):
        faults = self.page.tree.xpath("//*[@class='fault'][@id][text()]")
        return {fault.get("id").removesuffix("-fault"): fault.text for fault in faults}

    @property
    def files(self):
        return self.page.texts("//*[@id='file-list']//bdi")

    def column(self, name, field):
        [found] = self.page.tree.xpath(
            "//fieldset[legend/bdi = $name]//*[contains(@name, $field)]", name=name, field=f".{field}"
        )
        return found.name

    def try_press(self, action, typed=None):
        return self.session.fetch(self.address, "POST", data=self.fields | (typed or {}) | {"do": action})

    def press(self, action="save", typed=None, status=200):
        self.page = Page(self.try_press(action, typed), status)
        return self

    def announce(self, files):
        chosen = [[path, len(content), str(hash(content))] for path, content in files.items()]
        reply = self.session.post(f"{self.address}/files", files=json.dumps(chosen))
        assert reply.status_code == 200, reply.text
        return reply.json()

    def send(self, upload, content):
        """Send what the node lacks of `content`."""
        offset = int(self.session.fetch(upload, "HEAD", headers=TUS).headers["Upload-Offset"])
        if offset < len(content):
            headers = BYTES | {"Upload-Offset": str(offset)}
            assert self.session.fetch(upload, "PATCH", headers=headers, content=content[offset:]).status_code == 204

    def drop(self, files):
        for place, content in zip(self.announce(files), files.values(), strict=True):
            self.send(place["upload"], content)
        return self.press()

    def preview(self, typed=None):
        reply = self.try_press("preview", typed)
        assert reply.status_code == 303, reply.text
        return self.session.open(reply.headers["location"])

    def publish(self, typed=None):
        """The PID of the dataset's map."""
        reply = self.try_press("publish", typed)
        assert reply.status_code == 303, Page(reply, reply.status_code).text("//*[@id='mistakes' or @id='trouble']")
        return unquote(reply.headers["location"].removeprefix("/view/"))
