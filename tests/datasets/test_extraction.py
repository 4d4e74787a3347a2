"""What is read from each standard of science metadata, however it was saved."""

import json
from dataclasses import replace

import pytest

from d1_mn.datasets.description import Box, Description
from d1_mn.datasets.science.extraction import extract
from d1_mn.datasets.science.findings import UnreadableMetadata
from d1_mn.datasets.science.standards import dublin_core as dublin_core_reader
from d1_mn.datasets.science.standards import eml as eml_reader
from d1_mn.datasets.science.values.coordinates import enclosing, read_box
from d1_mn.datasets.science.values.dates import read_date
from d1_mn.protocol.xml.syntax import parse_xml
from tests.support.documents import datacite, dublin_core, eml, fgdc, iso

FULL = Description(
    title="Température du ruisseau",
    abstract="Daily readings from an example stream.",
    authors=("Example Observatory",),
    keywords=("water", "temperature"),
    published="2024-09-01",
    begin="2024-07-01",
    end="2024-07-31",
    place="Example Creek",
    box=Box(-122.5, 44.0, -122.0, 44.5),
)
JSON_LD = {
    "@context": "https://schema.org/",
    "@type": "Dataset",
    "name": FULL.title,
    "description": FULL.abstract,
    "creator": {"@type": "Organization", "name": "Example Observatory"},
    "keywords": "water, temperature",
    "datePublished": "2024-09-01T08:00:00Z",
    "temporalCoverage": "2024-07-01/2024-07-31",
    "spatialCoverage": {"name": "Example Creek", "geo": {"box": "44.0 -122.5 44.5 -122.0"}},
}
SAMPLES = {
    "eml": (eml(FULL.title), FULL),
    "iso": (iso(FULL.title), FULL),
    "fgdc": (fgdc(FULL.title), FULL),
    "dublin core": (dublin_core(FULL.title), replace(FULL, begin=None, end=None, box=None)),
    "datacite": (datacite(FULL.title), replace(FULL, published="2024", publisher="Example Repository")),
    "json-ld": (json.dumps(JSON_LD, ensure_ascii=False, indent=1).encode(), FULL),
}


def describe(content):
    return extract(content).description.summary


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("standard", SAMPLES)
def test_each_standard_is_read_in_each_encoding(standard, encoding):
    content, expected = SAMPLES[standard]
    assert describe(content.decode().replace("\n", "\r\n").encode(encoding)) == expected


def test_a_description_survives_storage():
    assert Description.from_json(FULL.to_json()) == FULL


def test_a_declared_code_page_and_a_dtd_are_no_obstacle():
    text = fgdc(FULL.title).decode().replace('UTF-8"?>', 'ISO-8859-1"?><!DOCTYPE metadata SYSTEM "fgdc-std.dtd">')
    assert describe(text.encode("latin-1")) == FULL


def test_eml_with_references_translations_markup_and_several_sites():
    def site(west, north):
        limits = {"west": west, "east": west, "north": north, "south": north}
        sides = "".join(f"<{k}BoundingCoordinate>{v}</{k}BoundingCoordinate>" for k, v in limits.items())
        return f"<geographicCoverage><boundingCoordinates>{sides}</boundingCoordinates></geographicCoverage>"

    found = extract(
        f"""<eml><access><allow><principal>CN=secret</principal></allow></access><dataset>
        <title>Stream <value xml:lang="fr">Ruisseau</value></title>
        <creator><references>lead</references></creator><creator><positionName>Curator</positionName></creator>
        <abstract><para>CO<subscript>2</subscript> in
          water.</para><para>Second.</para></abstract>
        <intellectualRights><para>Free to use.</para></intellectualRights>
        <coverage>{site(10, 50)}{site(-3, 52)}
          <temporalCoverage><singleDateTime><calendarDate>1999</calendarDate></singleDateTime></temporalCoverage>
        </coverage>
        <contact id="lead"><individualName><givenName>Example</givenName><surName>Lead</surName></individualName>
          <organizationName>Example Lab</organizationName></contact>
        <publisher><organizationName>Example Press</organizationName></publisher>
        </dataset></eml>""".encode()
    )
    assert found.description.summary == Description(
        title="Stream",
        abstract="CO₂ in water.\n\nSecond.",
        authors=("Example Lead", "Curator"),
        begin="1999",
        end="1999",
        box=Box(-3, 50, 10, 52),
        publisher="Example Press",
        license="Free to use.",
    )
    text = " ".join(found.passages)
    assert ("Ruisseau" in text, "CO2" in text, "secret" in text) == (True, True, False)


def test_eml_references_do_not_multiply_what_is_read():
    places = "<geographicCoverage><references>bay</references></geographicCoverage>" * 50
    bay = '<geographicCoverage id="bay"><geographicDescription>Bay</geographicDescription></geographicCoverage>'
    coverages = (
        f'<coverage id="all">{bay}{places}</coverage>' + "<coverage><references>all</references></coverage>" * 50
    )
    found = eml_reader.read(parse_xml(f"<eml><dataset>{coverages}</dataset></eml>".encode()))
    assert [place.name for place in found.places] == ["Bay"]


def test_nested_elements_of_one_name_are_read_once():
    document = f"<dc>{'<subject>' * 20}ice{'</subject>' * 20}<subject>snow</subject></dc>"
    assert dublin_core_reader.read(parse_xml(document.encode())).keywords == ["ice", "snow"]


@pytest.mark.parametrize("name", [["a"] * 1000, "a" * 10_000, {"@value": "a" * 10_000}], ids=["many", "long", "typed"])
def test_json_ld_references_do_not_multiply_what_is_read(name):
    def referring(creator, times):
        return json.dumps([JSON_LD | {"creator": [creator] * times}, {"@id": "#lab", "name": name}]).encode()

    assert len(describe(referring({"@id": "#lab"}, 1000)).authors) == 1
    with pytest.raises(UnreadableMetadata, match="too many times"):
        describe(referring({"name": "A", "affiliation": {"@id": "#lab"}}, 1000))


def test_datacite_4_and_qualified_dublin_core():
    assert describe(
        b"""<resource xmlns="http://datacite.org/schema/kernel-4">
        <titles><title titleType="Subtitle">Less</title><title>Main</title></titles>
        <rightsList><rights rightsURI="https://example.org/licence">Licence</rights></rightsList>
        <geoLocations><geoLocation><geoLocationPoint><pointLongitude>5</pointLongitude>
          <pointLatitude>60</pointLatitude></geoLocationPoint></geoLocation></geoLocations></resource>"""
    ) == Description(title="Main", license="https://example.org/licence", box=Box(5, 60, 5, 60))
    assert describe(
        b"""<metadata xmlns:t="http://purl.org/dc/terms/"><dcTerms><t:temporal>start=1990; end=1995-06;</t:temporal>
        <t:spatial>name=Bay; northlimit=2; southlimit=1; westlimit=3; eastlimit=4</t:spatial></dcTerms></metadata>"""
    ) == Description(begin="1990", end="1995-06", place="Bay", box=Box(3, 1, 4, 2))


def test_json_ld_as_a_graph_with_prefixes_roles_and_lists():
    dataset = {
        "@type": ["schema:Dataset"],
        "schema:name": {"@value": "Main\0 \ud800"},
        "schema:creator": {"@list": [{"@type": "Role", "schema:creator": {"@id": "#lab"}}, "Example Desk"]},
        "schema:keywords": [{"@type": "DefinedTerm", "name": "ice, sea"}, "snow"],
        "schema:license": {"@id": "https://example.org/licence"},
        "schema:temporalCoverage": "2001/..",
        "schema:isBasedOn": {"@type": "Dataset", "name": "Cited"},
    }
    assert describe(json.dumps({"@graph": [{"@id": "#lab", "name": "Example Lab"}, dataset]}).encode()) == Description(
        title="Main\ufffd \ufffd",
        authors=("Example Lab", "Example Desk"),
        keywords=("ice, sea", "snow"),
        license="https://example.org/licence",
        begin="2001",
    )


@pytest.mark.parametrize("odd", [None, 7, True, [], [[1]], {}, {"@id": []}, {"geo": [3]}, {"@list": {"@value": {}}}])
def test_json_ld_values_of_the_wrong_kind_spoil_nothing_else(odd):
    for key in JSON_LD.keys() - {"@type", "name"}:
        assert describe(json.dumps(JSON_LD | {key: odd}).encode()).title == FULL.title


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        *(
            (text, "2024-07-04")
            for text in ("20240704", "2024/7/4", "2024-07-04+02:00", "July 4th, 2024", "4 Jul 2024")
        ),
        *((text, "2024-02") for text in ("202402", "2024-02-30", "February 2024")),
        *((text, "2024") for text in ("01/02/2024", "01.02.2024", "2024-13", "spring 2024", "2024-2025")),
        *((text, None) for text in ("Unknown", "Present", "0000", "", "..")),
    ],
)
def test_a_date_is_read_as_far_as_it_is_certain(written, expected):
    assert read_date(written) == expected


@pytest.mark.parametrize(
    ("boxes", "expected"),
    [
        ([("122,5 W", "+44°", "\u2212122", "44.5N")], Box(-122.5, 44, -122, 44.5)),
        ([("0", "-90", "360", "90")], Box(-180, -90, 180, 90)),
        ([("170", "0", "190", "1"), ("-160", "2", "-150", "3")], Box(170, 0, -150, 3)),
        ([("170", "0", "180", "1"), ("-180", "0", "-175", "1")], Box(170, 0, -175, 1)),
        ([("178", "0", "178", "0"), ("-179", "1", "-179", "1"), ("175", "0", "176", "0")], Box(175, 0, -179, 1)),
        ([("-180", "0", "0", "1"), ("0", "0", "180", "1")], Box(-180, 0, 180, 1)),
        ([("-90", "0", "-90", "0"), ("90", "0", "90", "0")], Box(-90, 0, 90, 0)),
        ([("170", "0", "-170", "1"), ("-10", "0", "20", "1")], Box(-10, 0, -170, 1)),
        ([("1", "1", "1", "1")] * 1500 + [("2", "2", "2", "2")], Box(1, 1, 2, 2)),
        ([("500000", "4000000", "510000", "4100000"), ("nan", "1", "2", "3"), ("", "", "", "")], None),
    ],
)
def test_coordinates(boxes, expected):
    assert enclosing([box for box in map(read_box, boxes) if box]) == expected


@pytest.mark.parametrize(
    ("content", "mentions"),
    [
        (b"", "empty"),
        (b"<eml>", "not well-formed"),
        (b"<eml>\xe9</eml>", "save the file as UTF-8"),
        (b'{"name": "\xe9"}', "save the file as UTF-8"),
        (b"{", "not well-formed"),
        (b"{}", "Dataset"),
        pytest.param(b"[" * 100_000, "nested", id="deep"),
    ],
)
def test_an_unreadable_document_is_reported_with_its_fault(content, mentions):
    with pytest.raises(UnreadableMetadata, match=mentions):
        describe(content)
