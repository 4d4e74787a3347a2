import io
import zipfile

import pytest

from tests.support.documents import BY_FORMAT, EML, eml
from tests.support.pages import MARKUP, TABLE, Visitor, publish, publish_package
from tests.support.sysmeta import OWNER, Raw, digest, new_id

FACTS = {
    "abstract": "Depths of two pools.",
    "creators": ("Example Observatory", "Example Survey"),
    "keywords": ("pools", "depth"),
    "published": "2023-04-05",
    "begin": "2021-06-01",
    "end": "2022-08-31",
    "box": (-122.5, 44.0, -122.0, 44.5),
    "place": "Example Creek",
}


@pytest.fixture(scope="module")
def dataset(owner):
    return publish(owner, "Pool depths", {"data/depths.csv": TABLE}, **FACTS)


@pytest.mark.parametrize("by", ["package", "metadata"])
def test_a_dataset_is_described_under_either_identifier(node, anyone, dataset, by):
    page = anyone.view(getattr(dataset, by))
    assert page.title == "Pool depths"
    assert page.text("//*[@class='authors']") == "Example Observatory, Example Survey"
    assert page.text("//*[@class='prose']") == "Depths of two pools."
    assert page.texts("//*[@id='coverage']//dd") == [
        *("Example Creek", "44° N to 44.5° N", "122.5° W to 122° W", "1 June 2021 to 31 August 2022")
    ]
    assert page.text("//*[@id='cite']/p") == (
        "Example Observatory, Example Survey (2023). Pool depths [Data set]. DataONE Member Node. "
        f"{node.site}/view/{getattr(dataset, by)}"
    )
    assert page.tree.xpath("//link[@rel='canonical']/@href") == [f"{node.site}/view/{dataset.metadata}"]
    assert not page.notices


def test_files_have_size_checksum_and_download(anyone, dataset):
    page = anyone.view(dataset.package)
    assert page.files == ["data/depths.csv", "metadata.xml"]
    row = "//*[@id='files']//tbody/tr[1]"
    assert f"MD5 {digest(TABLE)} CSV {len(TABLE)} bytes" in page.text(row)
    own_page, download = page.links(row)
    assert anyone.fetch(download).content == TABLE
    assert anyone.open(own_page).links("//*[@id='part-of']") == [f"/view/{dataset.package}"]


def test_download_all_is_a_bag_with_the_folders(anyone, dataset):
    bag = zipfile.ZipFile(io.BytesIO(anyone.fetch(anyone.view(dataset.metadata).link("Download all")).content))
    assert [bag.read(name) for name in bag.namelist() if name.endswith("data/depths.csv")] == [TABLE]


def test_every_link_on_the_page_leads_somewhere(anyone, dataset):
    addresses = anyone.view(dataset.package).tree.xpath("//@href[starts-with(., '/')]")
    assert len(addresses) > 15
    assert {address: anyone.fetch(address).status_code for address in addresses} == dict.fromkeys(addresses, 200)


def test_json_ld_describes_the_dataset(node, anyone, dataset):
    described = anyone.view(dataset.metadata).json_ld
    expected = {
        "@type": "Dataset",
        "name": "Pool depths",
        "description": "Depths of two pools.",
        "identifier": dataset.metadata,
        "url": f"{node.site}/view/{dataset.metadata}",
        "creator": [{"@type": "Organization", "name": name} for name in ("Example Observatory", "Example Survey")],
        "keywords": ["pools", "depth"],
        "datePublished": "2023-04-05",
        "temporalCoverage": "2021-06-01/2022-08-31",
    }
    assert {name: described[name] for name in expected} == expected
    assert described["spatialCoverage"]["geo"]["box"] == "44.0 -122.5 44.5 -122.0"
    table = described["distribution"][0]
    assert table["sha256"] == digest(anyone.fetch(table["contentUrl"].removeprefix(node.site)).content, "SHA-256")


@pytest.mark.parametrize("format_id", BY_FORMAT)
def test_metadata_of_any_standard_is_a_dataset_by_itself(owner, anyone, format_id):
    content = BY_FORMAT[format_id]("Alone")
    page = anyone.view(owner.create(None, content, formatId=format_id))
    assert page.title == "Alone"
    assert anyone.fetch(page.link("Download metadata")).content == content


def test_a_package_needs_no_metadata_and_may_name_series_and_absent_members(owner, anyone):
    sid, absent = new_id("series"), new_id("absent")
    owner.update(owner.create(seriesId=sid, fileName="old.csv"), seriesId=sid, fileName="new.csv", content=TABLE)
    page = anyone.view(publish_package(owner, None, [sid, absent], fileName="survey.rdf"))
    assert (page.title, page.files) == ("survey", [absent, "new.csv"])
    assert f"2 files, {len(TABLE)} bytes" in page.text()
    assert "Not held by this node" in page.text()


def test_someone_elses_map_does_not_take_over_a_datasets_page(owner, stranger, anyone):
    own = publish(owner, "Mine")
    other = stranger.create()
    # More than a page looks at.
    for _ in range(21):
        publish_package(stranger, own.metadata, [other], rightsHolder=OWNER)
    assert anyone.view(own.metadata).files == ["depths.csv", "metadata.xml"]


def test_a_doi_is_cited_as_one(owner, anyone):
    suffix = new_id()
    page = anyone.view(publish(owner, "Cited?", pid=f"doi:10.5072/{suffix}#1").package)
    assert page.links("//*[@id='cite']") == [f"https://doi.org/10.5072/{suffix}%231"]


def test_a_long_file_list_is_paged(owner, anyone):
    members = [f"{new_id()}-{number}" for number in range(120)]
    pages = [anyone.view(package := publish_package(owner, None, members))]
    for _ in range(2):
        pages.append(anyone.open(pages[-1].link("Next")))
    assert [name for page in pages for name in page.files] == sorted(members)
    assert "101–120 of 120 files" in pages[-1].text()
    assert "ends on page 3" in anyone.view(package, 404, page=4).text()


def test_a_csv_is_previewed_without_being_logged_as_read(owner, anyone, as_cn):
    pid = owner.create(None, "Ort;Höhe\nMühle;1,5\n".encode("cp1252") + b"Wehr;2\n" * 50_000)
    page = anyone.view(pid)
    assert page.texts("//*[@id='preview']//tr/*")[:4] == ["Ort", "Höhe", "Mühle", "1,5"]
    assert "First 10 rows, 2 columns. Read as semicolon-separated Windows-1252, a guess" in page.text()
    assert as_cn.events(idFilter=pid) == [("create", pid)]


def test_the_preview_honours_a_declared_charset(owner, anyone):
    declared = Raw('<mediaType name="text/csv"><property name="charset">ISO-8859-7</property></mediaType>')
    pid = owner.create(None, "a,b\nλ,1\n".encode("iso-8859-7"), mediaType=declared)
    assert anyone.view(pid).texts("//*[@id='preview']//td") == ["λ", "1"]


@pytest.mark.parametrize(
    ("content", "format_id"), [(b"", "text/csv"), (bytes(range(256)), "text/csv"), (TABLE, "image/png")]
)
def test_other_files_have_a_page_with_no_preview(owner, anyone, content, format_id):
    page = anyone.view(owner.create(None, content, formatId=format_id))
    assert not page.texts("//*[@id='preview']")
    assert anyone.fetch(page.link("Download")).content == content


@pytest.mark.local_store
def test_a_damaged_file_is_not_offered(start_node):
    node = start_node()
    dataset = publish(node.admin(), "Damaged")
    next(path for path in node.stored_files() if path.read_bytes() == TABLE).unlink()
    visitor = Visitor(node)
    assert not visitor.view(dataset.package).texts("//*[@id='preview']")
    assert visitor.view(dataset.package).texts("//*[@class='get']") == ["Damaged", ""]
    assert "is damaged" in visitor.view(dataset.files["depths.csv"]).notices


@pytest.mark.parametrize("odd", ["a/b//c/", "50%25%2F", "q?x=1&y#z", "ฉันกิน-é", "a+b;c\\d", "../up"])
def test_odd_identifiers_survive_the_links(owner, anyone, odd):
    pid = owner.create(new_id() + odd, TABLE)
    page = anyone.open(anyone.view(publish_package(owner, None, [pid])).links("//*[@id='files']")[0])
    assert page.title == pid
    assert anyone.fetch(page.link("Download")).content == TABLE


def test_markup_stays_text(owner, anyone):
    pid = new_id() + MARKUP.replace(" ", "/")
    facts = {"abstract": MARKUP, "creators": (MARKUP,), "keywords": (MARKUP,), "place": MARKUP}
    dataset = publish(owner, MARKUP, {MARKUP: f"a,b\n{MARKUP},1\n".encode()}, pid=pid, **facts)
    landing = anyone.view(pid)
    assert (landing.title, landing.json_ld["name"], landing.json_ld["identifier"]) == (MARKUP, MARKUP, pid)
    others = anyone.view(dataset.files[MARKUP]), anyone.search(MARKUP, keyword=MARKUP), anyone.view(MARKUP, 404)
    for page in (landing, *others):
        assert "onerror" in page.text()
        assert not page.tree.xpath("//img | //script[not(@type='application/ld+json')] | //*[@onerror]")


@pytest.mark.parametrize(
    ("terms", "links"), [("https://creativecommons.org/licenses/by/4.0/", ["CC BY 4.0"]), ("javascript:alert(1)", [])]
)
def test_only_a_web_address_becomes_a_link_to_the_licence(owner, anyone, terms, links):
    rights = f"<intellectualRights><para>{terms}</para></intellectualRights><coverage>"
    page = anyone.view(owner.create(None, eml().replace(b"<coverage>", rights.encode()), formatId=EML))
    assert page.text("//*[@id='license']")
    assert page.texts("//*[@id='license']//a") == links
