"""/metacatui, with a stand-in for a release and without one."""

import json
import re

import pytest

from d1_mn.operations.doctor.metacatui import check_metacatui
from d1_mn.settings import ConfigError, load_settings
from d1_mn.web.metacatui.configuration import configuration_script, other_sources
from tests.support.metacatui import stand_in_release
from tests.support.node import NodeProcess, run_command
from tests.support.pages import Visitor, publish
from tests.support.wire import Wire, request


@pytest.fixture(scope="module")
def hosting(tmp_path_factory):
    top = tmp_path_factory.mktemp("hosting")
    folder = stand_in_release(top / "release")
    for secret in (top / "secret.js", folder / "notes.txt", folder / "js" / ".env"):
        secret.write_text("a secret")
    (folder / "js" / "linked.js").symlink_to(top / "secret.js")
    node = NodeProcess(top / "node", metacatui_dir="../release", base_url="https://data.example.org/archive/mn")
    yield node.start()
    node.close()
    assert "Traceback" not in node.log()


def options_in(script):
    return json.loads(re.search(r"AppConfig = (\{.*?\n\});", script, re.DOTALL)[1])


@pytest.mark.parametrize(
    "path", ["", "/", "/data/page/2", "/view/doi:10.5072/a/js/b.js", "/view/doi%3A10.5072%2Fa.css"]
)
def test_each_of_its_addresses_is_its_page_pointed_at_the_nodes_configuration(hosting, path):
    page = Visitor(hosting).open("/metacatui" + path)
    assert 'appConfigPath = "/archive/metacatui/config/config.js"' in page.source
    scripts = re.search("script-src ([^;]+)", page.headers["Content-Security-Policy"])[1].split()
    folders = ["https://data.example.org/archive/metacatui/", f"127.0.0.1:{hosting.port}/archive/metacatui/"]
    assert [source for source in scripts if "nonce-" not in source][:3] == ["'unsafe-eval'", *folders]


def test_a_link_to_a_data_file_leads_to_its_dataset_for_those_who_may_read_it(hosting):
    shown, hidden = publish(hosting.admin(), "Open", pid="a/b"), publish(hosting.admin(), "Closed", allow=())
    visitor, file = Visitor(hosting), shown.files["depths.csv"]
    assert visitor.fetch(f"/metacatui/view/{file}").headers["Location"] == f"/archive/metacatui/view/a%2Fb#{file}"
    for other in (hidden.files["depths.csv"], shown.metadata, shown.package, hosting.admin().create(), "%FF%00"):
        assert visitor.fetch(f"/metacatui/view/{other}").status_code == 200


def test_its_files_are_served_and_none_runs_as_a_page(hosting):
    visitor = Visitor(hosting)
    file = visitor.fetch("/metacatui/js/app.js?v=1")
    assert (file.text, file.headers["Content-Type"]) == ("// app", "text/javascript; charset=utf-8")
    assert file.headers["Content-Security-Policy"].startswith("sandbox;")
    assert visitor.fetch("/metacatui/js/app.js", headers={"If-None-Match": file.headers["ETag"]}).status_code == 304
    options = options_in(visitor.fetch("/metacatui/config/config.js").text)
    assert (options["root"], options["context"]) == ("/archive/metacatui", "/archive")
    assert (options["nodeId"], options["enablePublishDOI"]) == ("urn:node:LOCAL", False)


@pytest.mark.parametrize(
    "path",
    [
        *("js/../../../secret.js", "js/%2e%2e/%2e%2e/%2e%2e/secret.js", "js%2f..%2f..%2f..%2fsecret.js"),
        *("js/../notes.txt", "js/linked.js", "js/.env", "js/", "js/themes", "js/a%00", "js/%FF", "js/..%5c..%5cx"),
        *("js/app.js/x", "js/" + "n" * 300, "js//etc/passwd"),
    ],
)
def test_no_path_leaves_the_parts_of_the_release(hosting, path):
    with Wire(hosting) as wire:
        for asked, status in (("js/app.js", 200), (path, 404)):
            wire.send(request("GET", f"/metacatui/{asked}"))
            assert wire.reply().status == status


def test_a_host_header_cannot_add_to_the_policy(hosting):
    page = Visitor(hosting).fetch("/metacatui", headers={"Host": "x 'unsafe-hashes' y"})
    assert "unsafe-hashes" not in page.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("cn_url", "site", "service"),
    [
        (None, None, "/cn/v2"),
        ("https://cn.example.org/cn", "https://cn.example.org", "/cn/v2"),
        ("https://cn", "https://cn", "/v2"),
    ],
)
def test_it_calls_the_nodes_own_cn_or_else_the_node(tmp_path, cn_url, site, service):
    settings = load_settings(data_dir=tmp_path, cn_url=cn_url, metacatui_config={"enableCesium": False})
    options = options_in(configuration_script(settings))
    assert (options["d1CNBaseUrl"], options["d1CNService"]) == (site, service)
    [(directive, (units, _, *others))] = other_sources(settings).items()
    assert (directive, others) == ("connect-src", [site] if site else [])
    assert units.endswith("/eml/")


def test_a_theme_brings_nothing_of_the_repository_that_it_was_made_for(tmp_path):
    def options(**config):
        return options_in(configuration_script(load_settings(data_dir=tmp_path, metacatui_config=config)))

    knb = options(theme="knb")
    assert (knb["metacatContext"], knb["googleAnalyticsKey"], knb["hiddenSubjectsInAccessPolicy"]) == ("", None, [])
    assert knb["defaultAccessPolicy"] == [{"subject": "public", "read": True}]
    assert options(theme="arctic")["defaultAccessPolicy"] == []
    assert options(theme="knb", defaultAccessPolicy=[])["defaultAccessPolicy"] == []
    assert "defaultAccessPolicy" not in options(theme="our-own")


def test_the_map_may_fetch_its_tiles_and_an_operators_sites_are_added(tmp_path):
    sources = other_sources(load_settings(data_dir=tmp_path, metacatui_sources={"img-src": ["https://a.example"]}))
    assert "https://a.tile.openstreetmap.org" in sources["connect-src"]
    assert [name for name, sites in sources.items() if "https://a.example" in sites] == ["img-src"]


@pytest.mark.parametrize("source", ["'self'", "*", "https://a.example; script-src *", "data:"])
def test_a_further_source_is_a_site(tmp_path, source):
    with pytest.raises(ConfigError, match="metacatui_sources"):
        load_settings(data_dir=tmp_path, metacatui_sources={"script-src": [source]})


def test_the_doctor_and_the_server_say_what_is_wrong_with_the_folder(tmp_path):
    def findings(**settings):
        return " ".join(
            f"{one.level} {one.message}" for one in check_metacatui(load_settings(data_dir=tmp_path, **settings))
        )

    folder = stand_in_release(tmp_path / "release")
    assert findings() == findings(metacatui_dir=folder) == findings(metacatui_dir="release") == ""
    assert "not served" in findings(metacatui_config={"theme": "knb"})
    assert "no theme 'knb'" in findings(metacatui_dir=folder, metacatui_config={"theme": "knb"})
    assert "warning MetacatUI is 3.0.0" in findings(metacatui_dir=stand_in_release(tmp_path / "next", "3.0.0"))
    (folder / "index.html").write_text("<p>Another application")
    assert "no appConfigPath" in findings(metacatui_dir=folder)
    (folder / "loader.js").unlink()
    assert re.match("problem .* has no loader.js", findings(metacatui_dir=folder))
    failed = run_command("serve", "--port", 0, check=False, data_dir=tmp_path / "node", metacatui_dir=folder)
    assert (failed.returncode, "has no loader.js" in failed.stderr.splitlines()[-1]) == (1, True)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("view/doi:10.5072/a/b", "/view/doi:10.5072%2Fa%2Fb"),
        ("view/doi%3A10.5072%2F100%25", "/view/doi:10.5072%2F100%25"),
        ("view/series,%20version:%20one", "/view/one"),
        ("view//other.example/%0d%0a", "/view/%2Fother.example%2F%0D%0A"),
        ("data", "/search"),
        ("data/mode=list/query=kelp%20beds/page/2", "/search?q=kelp+beds"),
        ("/other.example", "/"),
        ("profile", "/"),
    ],
)
def test_without_a_release_its_links_lead_to_the_nodes_pages(anyone, old, new):
    reply = anyone.fetch(f"/metacatui/{old}")
    assert (reply.status_code, reply.headers["Location"]) == (302, new)
