import zipfile

import pytest
from playwright.sync_api import expect

from tests.support.api import segment
from tests.support.browser import assert_accessible, chromium, downloaded, tabs
from tests.support.documents import EML, RESOURCE_MAP
from tests.support.metacatui import stand_in_release
from tests.support.pages import MARKUP, PICTURE, TABLE, publish, unique_word
from tests.support.rich_documents import map_with_steps, rich_eml
from tests.support.sysmeta import Raw, new_id

pytestmark = pytest.mark.browser

# The lowest WCAG contrast ratio between any visible text and the background behind it.
_LEAST_CONTRAST = """() => {
  const luminance = colour => colour.match(/[\\d.]+/g).slice(0, 3)
    .map(value => value / 255).map(c => c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4)
    .reduce((sum, c, channel) => sum + c * [0.2126, 0.7152, 0.0722][channel], 0.05);
  const behind = element => {
    const colour = getComputedStyle(element).backgroundColor;
    return colour.startsWith("rgba") ? behind(element.parentElement) : colour;
  };
  const texts = [...document.body.querySelectorAll("*")]
    .filter(element => [...element.childNodes].some(child => child.nodeType === 3 && child.data.trim()));
  return Math.min(...texts.map(element => {
    const ratio = luminance(getComputedStyle(element).color) / luminance(behind(element));
    return Math.max(ratio, 1 / ratio);
  }));
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def open_tab(browser, node):
    with tabs(browser, node.site) as open_tab:
        yield open_tab


def test_search_open_and_download_without_scripts(open_tab, owner):
    word = unique_word()
    publish(owner, f"Pool depths {word}")
    tab = open_tab(java_script_enabled=False)
    tab.goto("/")
    tab.get_by_role("searchbox").fill(word)
    tab.get_by_role("button", name="Search").click()
    tab.get_by_role("link", name=f"Pool depths {word}").click()
    expect(tab.get_by_role("cell", name="Upper pool")).to_be_visible()

    file = downloaded(tab, tab.get_by_role("link", name="Download depths.csv"))
    assert (file.suggested_filename, file.path().read_bytes()) == ("depths.csv", TABLE)
    with zipfile.ZipFile(downloaded(tab, tab.get_by_role("link", name="Download all")).path()) as bag:
        assert [bag.read(name) for name in bag.namelist() if name.endswith("/data/depths.csv")] == [TABLE]


def rich_dataset(owner, suffix=""):
    pid, document = new_id(), owner.create(None, rich_eml(suffix), formatId=EML)
    table, script = owner.create(None, TABLE, fileName=f"depths.csv{suffix}"), owner.create(fileName=f"plot.R{suffix}")
    chart = owner.create(None, PICTURE, formatId="image/png")
    step, paths = ([table], script, [chart]), {chart: f"figures{suffix}/chart.png"}
    content = map_with_steps(pid, document, [table, script, chart], step, paths=paths)
    return owner.create(pid, content, formatId=RESOURCE_MAP)


def test_the_details_are_a_click_away_without_scripts(open_tab, owner):
    tab = open_tab(java_script_enabled=False, viewport={"width": 1280, "height": 800})
    tab.goto(f"/view/{rich_dataset(owner)}")
    for opener, text in [
        (tab.get_by_role("heading", name="Methods"), "Cores were cut"),
        (tab.get_by_role("link", name="Every place and period"), "43° N"),
    ]:
        detail = tab.locator("#about").get_by_text(text)
        expect(detail).to_be_hidden()
        opener.click()
        expect(detail).to_be_visible()
    table, columns = (tab.locator(part).bounding_box() for part in ("table.preview", "#columns"))
    assert table["x"] + table["width"] < columns["x"] and abs(table["y"] - columns["y"]) < 5
    lefts = [box.bounding_box()["x"] for box in tab.locator(".step li").all()]
    assert len(set(lefts)) == 3 and lefts == sorted(lefts)


def test_an_image_is_drawn(open_tab, owner):
    tab = open_tab()
    tab.goto(f"/view/{owner.create(None, PICTURE, formatId='application/octet-stream', fileName='chart.png')}")
    expect(tab.get_by_role("img", name="Preview of chart.png")).to_have_js_property("naturalWidth", 3)


def test_the_keyboard_is_enough(open_tab, owner):
    word = unique_word()
    publish(owner, word)
    tab = open_tab()

    def tab_to(target):
        for _ in range(20):
            tab.keyboard.press("Tab")
            assert tab.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
            if target.evaluate("element => element === document.activeElement"):
                return
        pytest.fail(f"Tab never reached {target}")

    tab.goto("/")
    tab_to(tab.get_by_role("link", name="Skip to content"))
    tab.keyboard.press("Enter")
    tab.keyboard.press("Tab")
    tab.keyboard.type(word)
    for target in (tab.get_by_role("link", name=word), tab.get_by_role("link", name="Download all")):
        with tab.expect_navigation():
            tab.keyboard.press("Enter")
        tab_to(target)
    with tab.expect_download() as download:
        tab.keyboard.press("Enter")
    assert zipfile.is_zipfile(download.value.path())


def test_markup_stays_text_even_without_the_security_policy(open_tab, owner):
    pid = new_id() + MARKUP.replace(" ", "/")
    facts = {"abstract": MARKUP, "creators": (MARKUP,), "keywords": (MARKUP,), "place": MARKUP}
    dataset = publish(owner, MARKUP, {MARKUP: f"a,b\n{MARKUP},1\n".encode()}, pid=pid, **facts)
    tab = open_tab(bypass_csp=True)
    for path, text in [
        ("/", MARKUP),
        (f"/search?q={segment(MARKUP)}", MARKUP),
        ("/search?kind=files", MARKUP),
        (f"/view/{segment(pid)}", pid),
        (f"/view/{dataset.files[MARKUP]}", MARKUP),
        (f"/view/{segment(pid)}-gone", pid),
    ]:
        tab.goto(path)
        expect(tab.locator("main")).to_contain_text(text)
        assert tab.locator("img").count() == 0
        assert tab.evaluate("window.ran") is None


@pytest.mark.parametrize(
    ("format_id", "root"), [("text/html", "html"), ("image/svg+xml", 'svg xmlns="http://www.w3.org/2000/svg"')]
)
def test_an_uploaded_document_does_not_run_in_the_nodes_origin(open_tab, owner, format_id, root):
    content = f"<{root}><script>localStorage.ran = 'yes'</script></{root.split()[0]}>".encode()
    pid = owner.create(None, content, formatId=format_id)
    tab = open_tab()
    tab.goto(f"/view/{pid}")
    assert downloaded(tab, tab.get_by_role("link", name="Download")).path().read_bytes() == content

    def shown_inline(route):
        response = route.fetch()
        headers = {name: value for name, value in response.headers.items() if name != "content-disposition"}
        route.fulfill(response=response, headers=headers)

    # The second line of defence, for a browser or an extension that shows attachments.
    viewer = tab.context.new_page()
    viewer.route("**/object/*", shown_inline)
    viewer.goto(f"/mn/v2/object/{pid}")
    assert viewer.evaluate("window.origin") == "null"
    tab.goto(f"/mn/v2/views/default/{pid}")
    assert tab.evaluate("localStorage.ran") is None


def test_a_private_dataset_is_on_no_page_and_in_no_sitemap(open_tab, owner):
    word = unique_word()
    public = publish(owner, f"Open {word}")
    private = publish(owner, f"Confidential {word}", {"confidential.csv": TABLE}, allow=(), keywords=("confidential",))
    tab, seen = open_tab(), ""
    for path in ("/", "/search", f"/search?q={word}", "/search?kind=files", f"/view/{public.package}"):
        tab.goto(path)
        seen += tab.content()
    sitemap = tab.request.get("/sitemap-0.xml").text()
    assert f"Open {word}" in seen and public.metadata in sitemap
    assert not [text for text in ("onfidential", private.metadata, private.package) if text in seen + sitemap]
    assert tab.goto(f"/view/{private.package}").status == 401
    expect(tab.get_by_role("heading", level=1)).to_have_text("Access is restricted")
    assert "onfidential" not in tab.content()


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_pages_fit_a_phone_and_are_legible(open_tab, owner, scheme):
    wide = (",".join(["column"] * 40) + "\n").encode() * 3
    long = "unbroken" * 20
    dataset = publish(owner, long, {f"{long}.csv": wide}, pid=new_id(long), keywords=(long,), creators=(long,))
    owner.update(dataset.files[f"{long}.csv"])
    tab = open_tab(viewport={"width": 320, "height": 640}, color_scheme=scheme)
    views = [f"/view/{pid}" for pid in (dataset.metadata, *dataset.files.values(), long, rich_dataset(owner, long))]
    for path in ("/", f"/search?q={long}&keyword={long}", *views):
        tab.goto(path)
        tab.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
        assert tab.evaluate("document.documentElement.scrollWidth") == 320, path
        assert tab.evaluate(_LEAST_CONTRAST) >= 4.5, path
    red = int(tab.evaluate("getComputedStyle(document.body).backgroundColor").removeprefix("rgb(").split(",")[0])
    assert (red < 128) == (scheme == "dark")


def test_a_link_with_its_route_after_the_hash_finds_the_landing_page(open_tab, owner):
    tab, dataset = open_tab(), publish(owner, "Linked long ago", pid=new_id("doi:10.5072/old"))
    tab.goto(f"/metacatui/#view/{dataset.metadata}")
    expect(tab.locator("h1")).to_have_text("Linked long ago")


def test_under_metacatui_only_the_release_runs_and_only_when_a_script_asks_for_it(browser, start_node, tmp_path):
    node = start_node(metacatui_dir=stand_in_release(tmp_path / "release"))
    uploaded = node.admin().create(None, b"top.ran = 1", mediaType=Raw('<mediaType name="text/javascript"/>'))
    with browser.new_context() as context:
        tab = context.new_page()
        tab.goto(f"{node.site}/metacatui/view/a/b")
        expect(tab).to_have_title("Loaded")
        assert tab.evaluate("MetacatUI.AppConfig.d1CNBaseUrl") == node.site
        # As jQuery evaluates a script in the HTML that it inserts.
        tab.evaluate("(window.execScript || eval)('window.ran = 1')")
        assert tab.evaluate("load", f"/mn/v2/object/{uploaded}") == "refused"
        framed = f"<script src='/metacatui/loader.js'></script><script src='/mn/v2/object/{uploaded}'></script>"
        markup = f'<img src=x onerror="ran = 1"><script>ran = 1</script><iframe srcdoc="{framed}"></iframe>'
        inserted = """markup => new Promise(done => {
          document.body.append(document.createRange().createContextualFragment(markup));
          document.querySelector("iframe").onload = () => done([window.ran, window.loads]);
        })"""
        assert tab.evaluate(inserted, markup) == [None, 1]
        # A frame lacks the guard in the configuration, so a copy of the page's own scripts must not run there.
        copied = """page => new Promise(done => document.body.append(Object.assign(document.createElement("iframe"), {
          srcdoc: page, onload: event => done(typeof event.target.contentWindow.MetacatUI)
        })))"""
        assert tab.evaluate(copied, context.request.get(tab.url).text()) == "undefined"


def test_the_search_is_narrowed_by_keyboard_on_a_phone(open_tab, owner):
    word = unique_word()
    publish(owner, "Far north", abstract=word, box=(-170, 60, -160, 65), begin="1980", end="1985")
    publish(owner, "Further east", abstract=word, box=(-100, 60, -90, 65), begin="1980", end="1985")
    publish(owner, "Later", abstract=word, box=(-170, 60, -160, 65))
    tab = open_tab(viewport={"width": 320, "height": 640})
    tab.goto(f"/search?q={word}")
    tab.get_by_label("Data until").fill("1990")
    tab.keyboard.press("Enter")
    expect(tab.locator(".hit")).to_have_count(2)
    tab.get_by_label("Region", exact=True).press("Tab")
    tab.keyboard.press("Enter")
    expect(tab.locator(".hit h2")).to_have_text(["Far north"])
    assert_accessible(tab)
