import re
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import pytest

from d1_mn.store.catalog.sitemap import ROWS_PER_PART
from d1_mn.store.data_dir import CATALOG_FILE
from tests.support.api import assert_error
from tests.support.documents import EML, EXAMPLE_DATASET, eml
from tests.support.node import run_command
from tests.support.pages import TABLE, Page, Visitor, publish, publish_package
from tests.support.sysmeta import new_id

PREFIXED = "https://data.example.org/archive"


def locations(visitor, path):
    root = ElementTree.fromstring(visitor.fetch(path).content)
    return [found.text for found in root.iter("{http://www.sitemaps.org/schemas/sitemap/0.9}loc")]


def test_the_home_page_follows_the_public_holdings(start_node):
    node = start_node(node_name="Example <Archive>", node_description="Streams & lakes.")
    admin, visitor = node.admin(), Visitor(node)
    empty = visitor.open("/")
    assert (empty.title, "Streams & lakes." in empty.text()) == ("Example <Archive>", True)
    assert f"d1-mn put my-dataset/ --public --node {node.url}" in empty.text()
    publish(admin, "Private", allow=())
    assert visitor.open("/").source == empty.source

    admin.create(None, TABLE, fileName="loose.csv")
    page = visitor.open("/")
    assert (page.hits, page.texts("//dl//dd")) == (["loose.csv"], ["0", "1", f"{len(TABLE)} bytes"])

    for number in range(7):
        admin.create(None, eml(f"Survey {number}"), formatId=EML)
    page = visitor.open("/")
    assert page.hits == [f"Survey {number}" for number in range(6, 0, -1)]
    assert page.texts("//dl//dd")[:2] == ["7", "8"]


def test_the_example_can_be_put_and_seen_at_the_address_that_is_printed(node, anyone):
    put = run_command("put", EXAMPLE_DATASET, "--public", "--node", node.url, "--token", node.token())
    page = anyone.open(re.search(r"/view/\S+", put.stdout + put.stderr)[0])
    assert page.title.startswith("Daily stream temperature")
    assert page.files == ["README.md", "data/sites.csv", "data/temperature.csv", "metadata.xml"]
    assert page.texts("//*[@id='preview']//th") == ["site", "date", "temperature"]


def test_links_hold_behind_a_proxy_with_a_path_prefix(start_node):
    node = start_node(base_url=f"{PREFIXED}/mn")
    visitor, dataset = Visitor(node), publish(node.admin(), "Prefixed")
    pages = [visitor.open("/"), visitor.search("prefixed"), visitor.view(dataset.package), visitor.view("none", 404)]
    addresses = {address for page in pages for address in page.tree.xpath("//@href | //@action") if address[0] != "#"}
    assert len(addresses) > 15
    for address in addresses - {"https://schema.org/Dataset", "https://schema.org/AboutPage"}:
        path = address.removeprefix("https://data.example.org")
        assert path.startswith("/archive/")
        assert visitor.fetch(path.removeprefix("/archive")).status_code == 200, address
    assert visitor.fetch("/robots.txt").text.splitlines() == [
        *("User-agent: *", "Disallow: /archive/search", "Disallow: /archive/mn/", ""),
        f"Sitemap: {PREFIXED}/sitemap.xml",
    ]
    assert locations(visitor, "/sitemap.xml") == [f"{PREFIXED}/sitemap-0.xml"]
    assert locations(visitor, "/sitemap-0.xml") == [f"{PREFIXED}/view/{dataset.metadata}"]


def test_the_sitemap_lists_each_current_public_dataset_once(node, owner, its_owner):
    public, private, archived = publish(owner, "A"), publish(owner, "B", allow=()), publish(owner, "C")
    owner.at("archive", archived.metadata, "PUT")
    old = owner.create(None, eml(), formatId=EML)
    new = owner.update(old, new_id() + "&<", eml(), formatId=EML)
    bare = publish_package(owner, None, public.files.values())
    parts = [address.removeprefix(node.site) for address in locations(its_owner, "/sitemap.xml")]
    listed = [address.removeprefix(f"{node.site}/view/") for part in parts for address in locations(its_owner, part)]
    assert {public.metadata, new.replace("&<", "%26%3C"), bare} <= set(listed)
    assert not {public.package, *public.files.values(), *private[:2], *archived[:2], old} & set(listed)


@pytest.mark.local_store
def test_the_sitemap_of_a_big_node_comes_in_parts(start_node):
    node = start_node()
    admin, visitor = node.admin(), Visitor(node)
    pids = []
    for last_row in (ROWS_PER_PART - 2, ROWS_PER_PART - 1, 5 * ROWS_PER_PART):
        admin.create()
        with closing(sqlite3.connect(node.data_dir / CATALOG_FILE)) as catalog, catalog:
            catalog.execute("UPDATE sqlite_sequence SET seq = ? WHERE name = 'objects'", [last_row])
        pids.append(admin.create(None, eml(), formatId=EML))
    parts = [f"/sitemap-{number}.xml" for number in (0, 1, 5)]
    assert locations(visitor, "/sitemap.xml") == [node.site + part for part in parts]
    assert [locations(visitor, part) for part in parts] == [[f"{node.site}/view/{pid}"] for pid in pids]


@pytest.mark.parametrize("path", ["/view/unknown", "/view/", "/view/%FF%00", "/view/" + "x" * 900, "/sitemap-x.xml"])
def test_a_missing_page_is_a_readable_page(anyone, path):
    page = anyone.open(path, 404)
    assert page.title == "Nothing at this address"
    assert "default-src 'none'" in page.headers["content-security-policy"]


def test_a_deleted_object_is_said_to_be(owner, as_cn, anyone):
    pid = owner.create()
    as_cn.at("object", pid, "DELETE")
    assert "has been deleted" in anyone.view(pid, 404).text()


def test_a_bad_token_is_a_readable_page(anyone):
    page = Page(anyone.fetch("/", headers={"Authorization": "Bearer nonsense"}), 401)
    assert page.title == "Your credentials were not accepted"


def test_a_browser_gets_pages_outside_the_api_and_xml_inside_it(anyone):
    browser = {"Accept": "text/html,application/xml;q=0.9"}
    assert Page(anyone.fetch("/elsewhere", headers=browser), 404).title == "Nothing at this address"
    assert Page(anyone.fetch("/search", "POST", headers=browser), 501).title == "This request is not supported"
    assert_error(anyone.fetch("/v2/object"), "NotFound")
    for path in ("/mn/v2/object/unknown", "/mn/v2/views/default/unknown", "/mn/elsewhere"):
        assert_error(anyone.fetch(path, headers=browser), "NotFound")


@pytest.mark.parametrize("coding", ["identity", "gzip"])
def test_head_is_get_without_the_body(anyone, coding):
    head, get = (
        anyone.fetch("/search?q=nothinglikethis", method, headers={"Accept-Encoding": coding})
        for method in ("HEAD", "GET")
    )
    assert (head.status_code, head.content) == (200, b"")
    assert int(head.headers["content-length"]) == get.num_bytes_downloaded
    assert head.headers.get("content-encoding", "identity") == coding


def test_only_the_current_stylesheet_is_cached_for_ever(anyone):
    [address] = anyone.open("/").tree.xpath("//link[@rel='stylesheet']/@href")
    assert "immutable" in anyone.fetch(address).headers["cache-control"]
    assert anyone.fetch(address + "0").headers["cache-control"] == "no-cache"
    anyone.open("/static/..%2Fsite.py", 404)
