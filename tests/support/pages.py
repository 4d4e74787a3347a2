"""Reading a node's pages, and publishing datasets to look at."""

import base64
import json
from typing import NamedTuple

import lxml.html

from tests.support.api import segment
from tests.support.documents import EML, RESOURCE_MAP, eml, resource_map
from tests.support.sysmeta import PUBLIC_READ, new_id

TABLE = b"site,depth\nUpper pool,1.5\nLower pool,2.25\n"
# A PNG of three by two grey pixels.
PICTURE = base64.b64decode(
    "iVBORw0KGgoAAAANSUhEUgAAAAMAAAACCAAAAAC4HznGAAAADklEQVR4nGMQaPjAAMQACkgDAXssj20AAAAASUVORK5CYII="
)
# Breaks out of text, of either kind of attribute, and of a script element.
MARKUP = """</script></title><img src=x onerror="window.ran=1"><script>window.ran=1</script>'"&amp;{{7*7}}"""


class Page:
    def __init__(self, response, status=200):
        assert response.status_code == status, response.text[-2000:]
        assert response.headers["content-type"] == "text/html; charset=utf-8"
        self.headers = response.headers
        self.source = response.text
        self.tree = lxml.html.fromstring(response.text)

    def texts(self, path):
        return [" ".join(found.text_content().split()) for found in self.tree.xpath(path)]

    def text(self, path="//main"):
        return " ".join(self.texts(path))

    def links(self, path="//main"):
        return self.tree.xpath(f"{path}//a/@href")

    def link(self, text):
        return self.tree.xpath("//a[contains(normalize-space(), $text)]/@href", text=text)[0]

    @property
    def title(self):
        return self.text("//h1")

    @property
    def notices(self):
        return self.text("//*[@class='notice']")

    @property
    def files(self):
        return self.texts("//*[@id='files']//tbody/tr/th/*[1]")

    @property
    def hits(self):
        return self.texts("//li[contains(@class, 'hit')]/*[1]")

    @property
    def versions(self):
        return self.texts("//*[@id='versions']//code")

    @property
    def json_ld(self):
        [script] = self.tree.xpath("//script[@type='application/ld+json']")
        return json.loads(script.text)


class Visitor:
    def __init__(self, node, subject=None):
        self._site = node.site
        self._client = node.api(subject)

    def fetch(self, path, method="GET", **options):
        return self._client.request(method, self._site + path, **options)

    def open(self, path, status=200, **query):
        return Page(self.fetch(path, params=query or None), status)

    def view(self, identifier, status=200, **query):
        return self.open(f"/view/{segment(identifier)}", status, **query)

    def search(self, text="", status=200, **query):
        return self.open("/search", status, q=text, **query)


class Dataset(NamedTuple):
    package: str
    metadata: str
    files: dict


def publish_package(api, metadata, data, *, pid=None, replacing=None, paths=None, **fields):
    pid = pid or new_id("package")
    content = resource_map(pid, metadata, list(data), paths=paths)
    if replacing:
        return api.update(replacing, pid, content, formatId=RESOURCE_MAP, **fields)
    return api.create(pid, content, formatId=RESOURCE_MAP, **fields)


def publish(api, title, files=None, *, pid=None, allow=PUBLIC_READ, **facts):
    """`files` are contents by path, and `facts` go into the metadata."""
    files = {"depths.csv": TABLE} if files is None else files
    pids = {path: api.create(None, content, fileName=path, allow=allow) for path, content in files.items()}
    metadata = api.create(pid, eml(title, **facts), formatId=EML, fileName="metadata.xml", allow=allow)
    paths = {pid: path for path, pid in pids.items()} | {metadata: "metadata.xml"}
    return Dataset(publish_package(api, metadata, pids.values(), paths=paths, allow=allow), metadata, pids)


def unique_word():
    return new_id("w").replace("-", "")
