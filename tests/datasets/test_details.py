"""People, places, taxa, funding, methods and columns, from each standard that has them."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from d1_mn.app import open_node
from d1_mn.datasets.description import Description
from d1_mn.datasets.details import (
    Affiliation,
    Annotation,
    Award,
    Box,
    Code,
    Column,
    Entity,
    Identifier,
    License,
    Party,
    Period,
    Place,
    Project,
    Taxon,
)
from d1_mn.datasets.pairing import DataFile, pair_files
from d1_mn.datasets.rich_text import Markup, plain_text
from d1_mn.datasets.science.extraction import extract
from d1_mn.datasets.science.values import limits
from d1_mn.node.descriptions import description_of
from d1_mn.settings import Settings
from d1_mn.store.search.entries import Entries
from tests.support.documents import EML

FULL = (Path(__file__).parent / "cases" / "full.eml.xml").read_bytes()
ORCID, ROR = "https://orcid.org/0000-0000-0000-000X", "https://ror.org/00aaaaa00"
ALBA = Party(name="Placeholder, Alba", kind="person", given="Alba", family="Placeholder")
AT_STATION = replace(ALBA, orcid=ORCID, affiliations=(Affiliation("Example Station", ROR),))
AWARD = Award(funder="Example Fund", number="42", title="Frogs", url="https://example.org/42")


def read(document):
    content = json.dumps({"@type": "Dataset", **document}) if isinstance(document, dict) else document
    about = extract(content if isinstance(content, bytes) else content.encode()).description
    assert Description.from_json(about.to_json(), about.packed_details()) == about
    return about


def said(sections):
    return [(title, plain_text(text)) for title, text in sections]


def test_eml():
    about = read(FULL)
    details, address = about.details, "1 Example Road, Exampleton"
    lead = replace(
        ALBA,
        name="Alba B. Placeholder",
        given="Alba B.",
        position="Curator",
        affiliations=(Affiliation("Example Station"),),
        orcid=ORCID,
        address=address,
        email="desk@example.org",
    )
    assert details.creators == (lead, Party(name="Example Trust", kind="organization", ror=ROR, address=address))
    assert details.parties == (replace(lead, roles=("contact",)), replace(lead, roles=("editor",)))
    assert details.identifiers == (("ponds.4.2", "example"), ("doi:10.5072/PONDS", "DOI"))
    assert details.licenses == (
        License(name="Example Licence", url="https://example.org/licence", identifier="EX-1.0"),
    )
    assert details.places == (Place(name="North pond", box=Box(1, 50, 2, 51), altitude="5 to 9 meter"),)
    assert [(one.begin, one.part) for one in details.periods] == [
        ("2001", None),
        ("2005-06-07", None),
        ("1990", "Counts"),
    ]
    assert (about.title, about.begin, about.end) == ("Counts of pond frogs", "2001", "2005-06-07")
    known = (Identifier("7", "https://example.org/taxa"),)
    assert details.taxa == (
        Taxon(name="Examplea", rank="genus"),
        Taxon(name="Examplea ficta", rank="species", common_names=("pond frog",), identifiers=known, parent=0),
        Taxon(name="Examplea altera", rank="species", parent=0),
    )
    assert [(one.property_label, one.value_uri) for one in details.annotations] == [("is about", "urn:pond")]
    assert said(details.notes + details.methods) == [
        *(("Purpose", "To count."), (None, "Walk round."), ("Instruments", "A torch"), (None, "Listen.")),
        *(("Study extent", "Two ponds."), ("Sampling", "Weekly.")),
    ]
    personnel = (replace(lead, roles=("principalInvestigator",)),)
    assert details.projects == (Project(title="Pond Watch", personnel=personnel, funding=(Markup("p", ("A gift.",)),)),)
    assert details.awards == (AWARD,)


def test_eml_entities():
    measures = Annotation(
        property_uri="urn:measures", property_label="measures", value_uri="urn:depth", value_label="depth"
    )
    columns = (
        Column(name="sky", definition="Cloud cover", scale="nominal", codes=(Code("C", "clear"),)),
        Column(name="later", definition="An hour later", scale="ordinal", codes=(Code("C", "clear"),)),
        Column(
            name="depth",
            label="Depth",
            definition="At the middle",
            scale="ratio",
            type="real",
            unit="meter",
            precision="0.1",
            minimum="0",
            missing=(Code("-9", "frozen"),),
            annotations=(measures,),
        ),
        Column(name="day", definition="Of the visit", scale="dateTime", format="YYYY-MM-DD"),
    )
    assert read(FULL).details.entities == (
        Entity(
            kind="dataTable",
            name="Counts",
            identifiers=("urn-uuid-1",),
            file_name="counts.csv",
            addresses=("https://example.org/counts.csv",),
            checksums=("ab12",),
            size=21,
            format="text/csv",
            records=2,
            columns=columns,
        ),
        Entity(kind="dataTable", name="More counts", columns=columns),
    )


async def test_details_are_stored_and_only_a_single_description_loads_them(node, owner):
    pid, expected = owner.create(content=FULL, formatId=EML), read(FULL)
    async with open_node(Settings(**node.settings), create=False) as inside:
        record = await inside.catalog.lookup.objects.find(pid)
        assert await description_of(inside.catalog.lookup, record) == expected
        assert await Entries(inside.catalog.lookup.session).json_of([record.id]) == {record.id: expected.to_json()}


def test_an_entry_of_the_first_release_still_loads():
    stored = '{"title":"T","authors":["A"],"keywords":["k"],"begin":"2001","box":[1.0,2.0,3.0,4.0]}'
    expected = Description(title="T", authors=("A",), keywords=("k",), begin="2001", box=Box(1, 2, 3, 4))
    assert Description.from_json(stored) == expected


def test_references_cannot_multiply_the_details_and_codes_are_cut_first(monkeypatch):
    monkeypatch.setattr(limits, "MAX_DETAILS", 90_000)
    monkeypatch.setattr(limits, "_RESERVES", {"codes": 70_000, "columns": 50_000})
    again = b"<view><entityName>t</entityName><attributeList><references>columns</references></attributeList></view>"
    details = read(FULL.replace(b"</dataset>", again * 500 + b"</dataset>")).details
    kept = [(bool(one.columns), any(column.codes for column in one.columns)) for one in details.entities]
    assert (len(kept), details.is_cut, read(FULL).details.is_cut) == (502, True, False)
    assert list(dict.fromkeys(kept)) == [(True, True), (True, False), (False, False)]


def iso(cited="", about="", record=""):
    return f"""<MD_Metadata xmlns:xlink="http://www.w3.org/1999/xlink">{record}<identificationInfo>
            <MD_DataIdentification>
        <citation><CI_Citation>{cited}</CI_Citation></citation>{about}</MD_DataIdentification></identificationInfo>
            </MD_Metadata>"""


def responsible(name, role, holder="citedResponsibleParty", more=""):
    return f"""<{holder}><CI_ResponsibleParty id="{name}"><individualName><CharacterString>{name}</CharacterString>
            </individualName>
        {more}<role><CI_RoleCode codeListValue="{role}"/></role></CI_ResponsibleParty></{holder}>"""


@pytest.mark.parametrize(
    ("document", "authors"),
    [
        *(
            (iso(responsible("A", "custodian") + responsible("B", role)), "B")
            for role in ("https://example.org/c#author", "https://example.org/c/originator/", "Principal Investigator")
        ),
        (iso(responsible("A", "publisher"), responsible("B", "pointOfContact", "pointOfContact")), "B"),
        (iso(responsible("A", "publisher")), "A"),
        (iso(record=responsible("A", "pointOfContact", "contact")), "A"),
        (
            iso(
                '<citedResponsibleParty xlink:href="#B"/>',
                record=responsible("A", "user", "contact") + responsible("B", "author", "contact"),
            ),
            "B",
        ),
        (iso(responsible("A", "author") + responsible("A", "principalInvestigator")), "A"),
        (iso(responsible("A", "author") * 2), "AA"),
    ],
    ids=range(9),
)
def test_isos_authors(document, authors):
    assert read(document).authors == tuple(authors)


def test_iso():
    translated = "<textGroup><LocalisedCharacterString>{}</LocalisedCharacterString></textGroup>"
    about = read(
        iso(
            f"""<title><PT_FreeText>{translated.format("Ponds")}{translated.format("Mares")}</PT_FreeText></title>
            <identifier><MD_Identifier><code><Anchor xlink:href="https://doi.org/10.5072/A">A-1</Anchor></code>
            </MD_Identifier></identifier>
            <date><CI_Date><date>2001</date><dateType><Code codeListValue="urn:c#CI_DateTypeCode_publication"/>
            </dateType></CI_Date></date>
            <citedResponsibleParty><CI_ResponsibleParty>
              <individualName><Anchor xlink:href="{ORCID}">Placeholder, Alba</Anchor></individualName>
              <organisationName><Anchor xlink:href="{ROR}">Example Station</Anchor></organisationName>
              <role><CI_RoleCode codeListValue="author"/></role></CI_ResponsibleParty></citedResponsibleParty>""",
            f"""<abstract><CharacterString>Own.</CharacterString>
            <PT_FreeText>{translated.format("Autre.")}</PT_FreeText></abstract>
            <extent><EX_Extent><temporalElement><EX_TemporalExtent><extent><TimePeriod>
              <beginPosition frame="#yearsBP">2000</beginPosition><endPosition frame="#yearsBP">1500</endPosition>
            </TimePeriod></extent></EX_TemporalExtent></temporalElement></EX_Extent></extent>""",
            """<dateStamp>2020</dateStamp><contentInfo><MD_CoverageDescription><dimension><MD_Band>
              <sequenceIdentifier><MemberName><aName>depth</aName></MemberName></sequenceIdentifier>
              <descriptor>At the middle</descriptor><units xlink:href="https://example.org/units#m"/>
            </MD_Band></dimension></MD_CoverageDescription></contentInfo>
            <dataQualityInfo><DQ><lineage><LI><statement>Walked.</statement></LI></lineage></DQ></dataQualityInfo>""",
        )
    )
    assert (about.title, about.abstract, about.published, about.begin) == ("Ponds", "Own.", "2001", None)
    assert about.ages == (Period(begin_age="2000 (yearsBP)", end_age="1500 (yearsBP)"),)
    assert about.details.creators == (replace(AT_STATION, roles=("author",)),)
    assert [one.value for one in about.details.identifiers] == ["A-1", "https://doi.org/10.5072/A"]
    assert about.details.entities == (Entity(columns=(Column(name="depth", definition="At the middle", unit="m"),)),)
    assert said(about.details.methods) == [("Lineage", "Walked.")]


def test_fgdc():
    about = read("""<metadata><idinfo><citation><citeinfo><origin>Placeholder, Alba</origin>
            <origin>Example Survey</origin>
        <origin>Alba Placeholder, Bo Sample</origin></citeinfo></citation>
        <timeperd><timeinfo><rngdates><beggeol><geolage><geolscal>Named</geolscal><geolest>Triassic</geolest>
            </geolage></beggeol>
          <endgeol><geolage><geolest>Jurassic</geolest></geolage></endgeol></rngdates>
          <rngdates><begdate>bc2500</begdate><enddate>Present</enddate></rngdates></timeinfo></timeperd>
        <taxonomy><taxoncl><taxonrn>Genus</taxonrn><taxonrv>Examplea</taxonrv></taxoncl></taxonomy></idinfo>
        <eainfo><detailed><enttyp><enttypl>counts.csv</enttypl></enttyp><attr><attrlabl>sky</attrlabl>
          <attrdomv><edom><edomv>C</edomv><edomvd>clear</edomvd></edom></attrdomv>
          <attrdomv><rdom><rdommax>8</rdommax><attrunit>okta</attrunit></rdom></attrdomv></attr></detailed></eainfo>
            </metadata>""")
    assert about.details.creators == (
        ALBA,
        Party(name="Example Survey", kind="organization"),
        Party(name="Alba Placeholder, Bo Sample"),
    )
    assert about.details.periods == (
        Period(begin_age="Triassic", end_age="Jurassic", time_scale="Named"),
        Period(begin="-2500"),
    )
    assert about.details.taxa == (Taxon(name="Examplea", rank="genus"),)
    assert about.details.entities[0].columns == (
        Column(name="sky", unit="okta", maximum="8", codes=(Code("C", "clear"),)),
    )


def point(tag, longitude, latitude):
    return f"<{tag}><pointLongitude>{longitude}</pointLongitude><pointLatitude>{latitude}</pointLatitude></{tag}>"


@pytest.mark.parametrize("wrapper", ["{}", "<oai_datacite><payload>{}</payload></oai_datacite>"])
def test_datacite(wrapper):
    creator = f"""<creator><creatorName nameType="Personal">Placeholder, Alba</creatorName>
        <nameIdentifier nameIdentifierScheme="ORCID">0000-0000-0000-000X</nameIdentifier>
        <affiliation affiliationIdentifier="{ROR}">Example Station</affiliation></creator>"""
    ring = "".join(point("polygonPoint", *corner) for corner in [(170, 0), (-170, 0), (-170, 5), (170, 5), (170, 0)])
    outside = f"<geoLocationPolygon>{ring}{point('inPolygonPoint', 0, 0)}</geoLocationPolygon>"
    about = read(
        wrapper.format(f"""<resource><titles><title>T</title></titles><creators>{creator * 2}</creators>
        <dates><date dateType="Coverage">-0054/0000</date></dates>
        <relatedIdentifiers><relatedIdentifier relationType="IsCitedBy">10.5072/B</relatedIdentifier>
            </relatedIdentifiers>
        <geoLocations><geoLocation><geoLocationPolygon>{ring}</geoLocationPolygon>{outside}</geoLocation></geoLocations>
        <fundingReferences><fundingReference><funderName>Example Fund</funderName><awardTitle>Frogs</awardTitle>
          <awardNumber awardURI="https://example.org/42">42</awardNumber></fundingReference></fundingReferences>
            </resource>""")
    )
    assert (about.details.creators, about.details.awards) == ((AT_STATION, AT_STATION), (AWARD,))
    assert (about.begin, about.end, about.details.relations) == ("-0055", "-0001", (("IsCitedBy", "10.5072/B"),))
    assert [place.box for place in about.details.places] == [Box(170, 0, -170, 5), Box(-180, -90, 180, 90)]


def test_dublin_core_and_dryad():
    names = "<{0}:creator>Sample, Y.</{0}:creator>" * 2
    about = read(f"""<package xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:t="http://purl.org/dc/terms/">
        {names.format("dc")}{names.format("t")}<scientificName>Examplea ficta</scientificName>
            <t:temporal>Holocene</t:temporal>
        <dc:coverage>May 2010 to June 2015</dc:coverage><dc:coverage>Site 1267</dc:coverage></package>""")
    assert (about.authors, about.begin, about.end, about.place) == (
        ("Sample, Y.",) * 2,
        "2010-05",
        "2015-06",
        "Site 1267",
    )
    assert (about.ages[0].begin_age, about.details.taxa) == ("Holocene", (Taxon(name="Examplea ficta"),))


GRANT = {
    "@type": "MonetaryGrant",
    "name": "Frogs",
    "identifier": "42",
    "url": AWARD.url,
    "funder": {"name": "Example Fund"},
}


@pytest.mark.parametrize(
    "funding",
    [{"funding": GRANT}, {"about": GRANT}, {"@reverse": {"fundedItem": GRANT}}],
    ids=lambda one: next(iter(one)),
)
def test_schema_org(funding):
    def position(**values):
        return {"time:inTimePosition": {f"time:{key}": value for key, value in values.items()}}

    person = {
        "@type": "Person",
        "name": {"en": "Placeholder, Alba", "fr": "Autre"},
        "identifier": {"propertyID": "https://registry.identifiers.org/registry/orcid", "value": "0000-0000-0000-000X"},
        "affiliation": {"@id": ROR, "name": "Example Station"},
    }
    about = read(
        {
            "creator": [[{"@set": [{"@list": [person]}]}]],
            "license": {"name": "Example Licence", "license": {"@id": "https://example.org/licence"}},
            "temporalCoverage": {
                "time:hasBeginning": position(numericPosition={"value": 17.1}, hasTRS={"@id": "g:MillionsOfYearsAgo"}),
                "time:hasEnd": position(NominalPosition={"@value": "chart:Holocene"}),
            },
            "variableMeasured": ["sky", {"name": "depth", "unitText": "m"}],
            "distribution": {"contentUrl": "https://example.org/a.csv"},
            **funding,
        }
    )
    assert (about.details.creators, about.details.awards, about.details.annotations) == ((AT_STATION,), (AWARD,), ())
    assert (about.license, about.ages) == (
        "https://example.org/licence",
        (Period(begin_age="17.1 Ma", end_age="Holocene"),),
    )
    columns = (Column(name="sky"), Column(name="depth", unit="m"))
    assert about.details.entities == (
        Entity(kind="dataTable", addresses=("https://example.org/a.csv",), columns=columns),
    )


def test_portals_collections_and_ddi():
    portal = read("<portal><label>p</label><name>P</name><logo><identifier>l</identifier></logo></portal>")
    assert (portal.title, portal.details.label, portal.details.logo) == ("P", "p", "l")
    assert read("<collection><label>c</label><name>C</name></collection>").title == "C"
    title = "<Citation><Title><String>{}</String><String>Autre</String></Title></Citation>"
    assert (
        read(f"<DDIInstance>{title.format('File')}<StudyUnit>{title.format('S')}</StudyUnit></DDIInstance>").title
        == "S"
    )
    codebook = read("""<codeBook><dataDscr><var name="sky"><catgry><catValu>1</catValu><labl>clear</labl></catgry>
        <catgry missing="Y"><catValu>9</catValu></catgry></var></dataDscr></codeBook>""")
    assert codebook.details.entities[0].columns == (
        Column(name="sky", codes=(Code("1", "clear"),), missing=(Code("9"),)),
    )


def test_ncml_mets_and_darwin_core():
    about = read("""<netcdf><attribute name="title" value="N"/><attribute name="time_coverage_start" value="2001"/>
        <variable name="t"><attribute name="title" value="V"/>
        <attribute name="units" value="K"/></variable></netcdf>""")
    assert (about.title, about.begin, about.details.entities[0].columns) == ("N", "2001", (Column(name="t", unit="K"),))
    assert read('<mets LABEL="M"><title>A part</title></mets>').title == "M"
    assert read("<SimpleDarwinRecordSet><a><datasetName>D</datasetName></a></SimpleDarwinRecordSet>").title == "D"


FILES = [
    DataFile("urn:uuid:1", "2020/counts.csv", checksums=("AB12",)),
    DataFile("doi:10.5072/B", "2021/counts.csv"),
    DataFile("c.1.1", "Re\u0301sume\u0301.xlsx"),
]


@pytest.mark.parametrize(
    ("entity", "file"),
    [
        (Entity(identifiers=("urn-uuid-1",), file_name="résumé.xlsx"), 0),
        (Entity(addresses=("https://example.org/mn/v2/object/doi%3A10.5072%2FB",)), 1),
        (Entity(addresses=("ecogrid://knb/c.1.1",)), 2),
        (Entity(checksums=("ab12",)), 0),
        (Entity(file_name="2021/counts.csv"), 1),
        (Entity(file_name="C:\\data\\RÉSUMÉ.xlsx"), 2),
        (Entity(name="résumé"), 2),
        (Entity(file_name="counts.csv"), None),
        (Entity(name="résumé", file_name="other.pdf"), None),
        (Entity(), None),
    ],
)
def test_an_entity_is_paired_by_the_best_evidence_and_never_by_a_toss(entity, file):
    assert pair_files([entity], FILES) == ({} if file is None else {0: FILES[file].pid})


def test_sheets_share_a_file_and_a_sole_entity_needs_all_the_files():
    assert pair_files([Entity(file_name="résumé.xlsx")] * 2, FILES) == {0: "c.1.1", 1: "c.1.1"}
    sole = [DataFile("a", size=5)]
    assert pair_files([Entity()], sole, is_all=True) == {0: "a"}
    assert pair_files([Entity()], sole) == pair_files([Entity(size=6)], sole, is_all=True) == {}


@pytest.mark.parametrize(
    ("coverage", "begin", "end"),
    [
        (2010, "2010", "2010"),
        ({"owltime:hasBeginning": {"owltime:inXSDDate": "1991-04"}, "owltime:hasEnd": "1992-06"}, "1991-04", "1992-06"),
        ({"hasTime": {"hasBeginning": {"inXSDgYear": "-2500"}, "hasEnd": {"inXSDgYear": "1950"}}}, "-2500", "1950"),
        ({"inDateTime": {"year": "1991", "month": "--04", "day": "---02"}}, "1991-04-02", "1991-04-02"),
        ({"@value": "2010/2015"}, "2010", "2015"),
    ],
)
def test_other_forms_of_a_period_in_json_ld(coverage, begin, end):
    about = read({"temporalCoverage": coverage})
    assert (about.begin, about.end) == (begin, end)


@pytest.mark.parametrize(
    ("document", "authors"),
    [
        (
            "<a><b><idinfo><citation><citeinfo><origin>A</origin><title>T</title></citeinfo></citation></idinfo></b></a>",
            1,
        ),
        (
            "<a><codeBook><stdyDscr><citation><titlStmt><titl>T</titl></titlStmt></citation></stdyDscr></codeBook></a>",
            0,
        ),
        ("<metadata><dataIdInfo><idCitation><resTitle>T</resTitle></idCitation></dataIdInfo></metadata>", 0),
        ("<dataset><title>T</title><originator><organizationName>A</organizationName></originator></dataset>", 1),
    ],
    ids=["wrapped FGDC", "wrapped DDI", "ArcGIS", "EML beta"],
)
def test_wrapped_and_older_records_have_their_title_and_authors(document, authors):
    about = read(document)
    assert (about.title, about.authors) == ("T", ("A",) * authors)
