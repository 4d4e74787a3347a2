"""All that a node shows of a dataset, for tests of who can change it."""

import io
import zipfile
from urllib.parse import unquote

from tests.support.pages import Visitor
from tests.support.solr import documents, found

RELATIONS = "resourceMap,documents,isDocumentedBy"


def payload(api, package):
    """A bag's files by path, and its list of omissions."""
    reply = api.at("packages/application%2Fbagit-1.0", package)
    assert reply.status_code == 200, reply.text
    with zipfile.ZipFile(io.BytesIO(reply.content)) as bag:
        files = {name.partition("/")[2]: bag.read(name) for name in bag.namelist()}
    return {name: content for name, content in files.items() if name.startswith("data/") or name == "omitted.txt"}


def relations(api, pid):
    [fields] = documents(api, f'id:"{pid}" AND archived:(true OR false)', fl=RELATIONS)
    return fields


def page_of(visitor, pid):
    """A page's words, links and data for search engines, less its downloads and links to others' packages."""
    page = visitor.view(pid)
    for reuser in page.tree.xpath("//*[@id='part-of']//li[contains(., 'assembled by')]"):
        reuser.drop_tree()
    for count in page.tree.xpath("//*[@id='downloads']"):
        count.drop_tree()
    for empty in page.tree.xpath("//*[@id='part-of'][not(.//li)]"):
        empty.drop_tree()
    return page.text(), page.links(), page.texts("//head"), page.tree.xpath("//head//@href | //head//@content")


class Onlooker:
    """Sees a node's public datasets as an anonymous visitor does."""

    def __init__(self, node):
        self.api, self.visitor = node.api(), Visitor(node)

    def sight_of(self, document=None, package=None, files=()):
        objects = [pid for pid in (document, package, *files) if pid]
        return {
            "pages": {pid: page_of(self.visitor, pid) for pid in objects},
            "relations": {pid: relations(self.api, pid) for pid in objects},
            "documented": document and sorted(found(self.api, f'isDocumentedBy:"{document}"')),
            "members": package and sorted(found(self.api, f'resourceMap:"{package}"')),
            "bag": package and payload(self.api, package),
        }

    def in_sitemap(self, pid):
        index = self.visitor.fetch("/sitemap.xml").text
        parts = [part.partition("<")[0] for part in index.split("/sitemap-")[1:]]
        return any(f"/view/{pid}<" in unquote(self.visitor.fetch(f"/sitemap-{part}").text) for part in parts)
