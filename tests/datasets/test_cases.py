"""One document for each kind of fault that real metadata, maps and tables have shown, on a running node."""

import io
import zipfile
from pathlib import Path

import pytest

from tests.support.datasets import payload
from tests.support.documents import EML, ISO, RESOURCE_MAP, eml
from tests.support.pages import TABLE, Visitor
from tests.support.solr import documents

CASES = Path(__file__).parent / "cases"
JSON_LD = "science-on-schema.org/Dataset;ld+json"
FORMATS = {
    "eml20-additional-a": "eml://ecoinformatics.org/eml-2.0.1",
    **dict.fromkeys(("whitespace-time-a", "iso-oldgml-a", "iso-code-uri-a", "iso-no-author-a"), ISO),
    "html-a": "http://datacite.org/schema/kernel-4",
    "title-portal": "https://purl.dataone.org/portals-1.1.0",
    "title-ddi": "ddi:codebook:2_5",
}
BY_SUFFIX = {".xml": EML, ".jsonld": JSON_LD, ".rdf": RESOURCE_MAP, ".csv": "text/csv", ".tab": "text/tsv"}
HITS = "//*[starts-with(@class, 'hit')]/h2"
PARAGRAPHS = "//*[@id='abstract']//*[self::p or self::li[not(p)] or self::h3]"


@pytest.fixture
def create(owner):
    def create(case, pid=None, **fields):
        [path] = (path for path in CASES.iterdir() if path.stem == case)
        return owner.create(
            pid or case, path.read_bytes(), formatId=FORMATS.get(case) or BY_SUFFIX[path.suffix], **fields
        )

    return create


@pytest.fixture(scope="module")
def anyone(node):
    return Visitor(node)


def days(begin, end):
    return {"beginDate": f"{begin}T00:00:00Z", "endDate": f"{end}T00:00:00Z"}


@pytest.mark.parametrize(
    ("case", "fields"),
    [
        ("eml20-additional-a", {"author": "Alba Placeholder"}),
        ("eml-system-a", {"author": "Placeholder"}),
        ("whitespace-time-a", {"title": "Salinity in Example Bay"}),
        ("iso-oldgml-a", {"keywords": ["salinity"], **days("2010-01-01", "2011-01-01")}),
        ("iso-code-uri-a", {"origin": ["Placeholder, Alba"]}),
        ("iso-no-author-a", {"origin": ["Alba Placeholder"]}),
        ("jsonld-list-a", {"origin": ["Alba Placeholder", "Bo Sample"]}),
        ("translations-a", {"title": "Pond depth"}),
        ("period-a", days("2010-01-01", "2015-12-31")),
        ("period-c", days("2012-09-20", "2016-01-22")),
        ("antimeridian-a", {"westBoundCoord": 170, "eastBoundCoord": -175}),
        ("title-portal", {"title": "Pond portal", "abstract": "All ponds"}),
        ("title-ddi", {"title": "Example household survey"}),
    ],
)
def test_a_document_is_taken_and_indexed(create, public, case, fields):
    assert documents(public, f'id:"{create(case)}"', fl=",".join(fields)) == [fields]


@pytest.mark.parametrize(
    ("case", "path", "expected"),
    [
        ("bce-a", "//*[@id='coverage']//dd", ["2500 BCE to 1950"]),
        ("ages-a", "//*[@id='coverage']//dd", ["12 ka to 8 ka"]),
        ("ages-b", "//*[@id='coverage']//dd", ["2 April 1991 to 7 June 1992"]),
        ("superscript-a", PARAGRAPHS, ["About 10⁶ cells per litre."]),
        ("html-a", PARAGRAPHS, ["Cores of clay and silt."]),
        ("markdown-a", PARAGRAPHS, ["Sites", "North pond", "South pond"]),
        ("split-sentence-a", PARAGRAPHS, ["Counts of the pond frog ( Examplea ficta) in spring."]),
        ("ulink-a", "//*[@id='license']//p/a[@href='https://example.org/licence']", ["this licence"]),
        ("r-table-a", "//*[@id='preview']//thead//th", ["", "depth", "count"]),
        ("preamble-a", "//*[@id='preview']//thead//th", ["Depth [m]", "Age [ka]", "Carbon"]),
        ("preamble-b", "//*[@id='preview']//thead//th", ["TIMESTAMP", "RECORD", "AirT"]),
    ],
)
def test_a_page_shows_the_right_value(create, anyone, case, path, expected):
    assert anyone.view(create(case)).texts(path) == expected


def test_a_year_bce_is_no_date_in_the_index(create, public, anyone):
    pid = create("bce-a", "bce-indexed")
    assert documents(public, f"id:{pid}", fl="beginDate,endDate") == [{"endDate": "1950-12-31T00:00:00Z"}]
    assert "Covers 2500 BCE–1950" in anyone.search(pid).text()


def test_namesakes_are_both_cited(create, anyone):
    assert "Yu Sample, Yu Sample, Alba Placeholder (" in anyone.view(create("namesakes-a")).text("//*[@id='cite']")


def test_a_creator_has_a_type(create, anyone):
    [creator] = anyone.view(create("creator-type-a")).json_ld["creator"]
    assert (creator["@type"], creator["name"]) == ("Person", "Alba Placeholder")


@pytest.mark.parametrize(
    ("case", "pid", "typed"),
    [
        ("doi-search-a", "doi:10.5072/EXAMPLEA", ["https://doi.org/10.5072/EXAMPLEA", "10.5072/examplea pond"]),
        ("packageid-a", "packageid-a", ["example-site.77.3"]),
        ("okina-a", "okina-a", ["Kaexample", "Ka'example", "Ka‘example", "Kaʻexample"]),
    ],
)
def test_the_search_box_finds_a_dataset(create, anyone, case, pid, typed):
    create(case, pid)
    for text in typed:
        assert f"/view/{pid.replace('/', '%2F')}" in anyone.search(text).links()


def test_the_search_box_finds_a_series_or_any_object_by_its_doi_or_page(owner, node, anyone):
    series = owner.create(None, eml("O’Fictional Pond"), formatId=EML, seriesId="doi:10.5072/SERIESA")
    other = owner.create("doi:10.5072/FILEA")
    owner.create("doi:10.5072/PRIVATEA", allow=())
    for text in ("https://doi.org/10.5072/seriesa pond", "OFictional", f"{node.site}/view/{series}"):
        assert anyone.search(text).texts(HITS) == ["O’Fictional Pond"]
    assert f"/view/{other.replace('/', '%2F')}" in anyone.search("http://dx.doi.org/10.5072/filea").links()
    assert anyone.search("https://doi.org/10.5072/PRIVATEA").texts(HITS) == []


def test_the_search_box_finds_a_file_named_on_macos(create, anyone):
    create("file-search-a", fileName="re\u0301sume\u0301.csv")
    assert anyone.search("résumé", kind="files").hits == ["re\u0301sume\u0301.csv"]


@pytest.mark.parametrize(
    ("case", "data"),
    [
        ("map-nodeid-a", "map-nodeid-a.data"),
        ("map-identifier-a", "example:map-identifier-a/data"),
        ("map-identifier-b", "example:map-identifier-b/data"),
    ],
)
def test_a_maps_members_are_in_its_bag(create, owner, case, data):
    owner.create(f"{case}.meta", eml(), formatId=EML, fileName="metadata.xml")
    owner.create(data, TABLE, formatId="text/csv", fileName="depth.csv")
    bag = zipfile.ZipFile(io.BytesIO(owner.at("packages/application%2Fbagit-1.0", create(case)).content))
    assert sorted(name.partition("/data/")[2] for name in bag.namelist() if "/data/" in name) == [
        "depth.csv",
        "metadata.xml",
    ]


def test_a_file_has_the_name_that_only_eml_gives(create, owner, anyone):
    create("objectname-a.meta", fileName="metadata.xml")
    owner.create("objectname-a.5.1", formatId="application/octet-stream")
    assert sorted(payload(owner, create("objectname-a"))) == ["data/metadata.xml", "data/shapes.xlsx"]
    assert sorted(anyone.view("objectname-a").files) == ["metadata.xml", "shapes.xlsx"]


def test_a_nested_package_has_its_title_and_its_files(create, owner, anyone):
    for case in ("nested-child.meta", "nested-parent.meta", "nested-child", "nested-parent"):
        create(case)
    owner.create("nested-child.data", TABLE, fileName="depth.csv")
    assert payload(owner, "nested-parent")["data/nested-child/depth.csv"] == TABLE
    child = anyone.view("nested-child.meta")
    assert anyone.view("nested-parent").link(child.title) == "/view/nested-child"
    assert child.links("//*[@id='part-of']") == ["/view/nested-parent"]
