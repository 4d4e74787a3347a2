from dataclasses import replace
from difflib import ndiff
from pathlib import Path

import pytest
from lxml import etree

from d1_mn.datasets.authoring.columns import propose
from d1_mn.datasets.authoring.eml import read_form, write_eml
from d1_mn.datasets.authoring.form import Author, Award, Content, Form, Period, Place
from d1_mn.datasets.errors import InvalidDocument
from d1_mn.datasets.pairing import DataFile
from d1_mn.datasets.science.extraction import extract
from d1_mn.datasets.validation.validator import Validator
from tests.support import documents
from tests.support.documents import EML, EXAMPLE_DATASET

VALIDATOR = Validator({})
ORCID = "https://orcid.org/0000-0002-1825-0097"
FULL = (Path(__file__).parents[1] / "cases" / "full.eml.xml").read_bytes()
EXAMPLE = (EXAMPLE_DATASET / "metadata.xml").read_bytes()
OLD = b"""<?xml version="1.0"?>
<!-- Made in 2012 -->
<e:eml xmlns:e="eml://ecoinformatics.org/eml-2.1.1" packageId="lakes.1" system="knb">
  <dataset>
    <title>Lakes<value xml:lang="de">Seen</value></title>
    <creator id="alba"><individualName><salutation>Dr</salutation><surName>Placeholder</surName></individualName>
      <address><city>Example</city></address><userId directory="ldap">alba</userId></creator>
    <creator><organizationName>Example Observatory</organizationName></creator>
    <associatedParty><references>alba</references><role>editor</role></associatedParty>
    <abstract><section><title>Aims</title><para>We measured CO<subscript>2</subscript> in
      <emphasis>two</emphasis> lakes.</para>
      <para>See <ulink url="https://example.org">the plan</ulink>.</para></section></abstract>
    <keywordSet><keyword keywordType="theme">lakes</keyword><keyword>ice</keyword>
      <keywordThesaurus>LTER</keywordThesaurus></keywordSet>
    <coverage><geographicCoverage><geographicDescription>Alps</geographicDescription><boundingCoordinates>
      <westBoundingCoordinate>8</westBoundingCoordinate><eastBoundingCoordinate>9</eastBoundingCoordinate>
      <northBoundingCoordinate>47</northBoundingCoordinate><southBoundingCoordinate>46</southBoundingCoordinate>
      <boundingAltitudes><altitudeMinimum>1</altitudeMinimum><altitudeMaximum>2</altitudeMaximum>
      <altitudeUnits>meter</altitudeUnits></boundingAltitudes></boundingCoordinates></geographicCoverage></coverage>
    <contact><references>alba</references></contact>
    <dataTable id="a"><entityName>A</entityName><physical><objectName>a.csv</objectName><size>9</size>
      <authentication method="MD5">00</authentication>
      <dataFormat><externallyDefinedFormat><formatName>text/csv</formatName></externallyDefinedFormat></dataFormat>
      <distribution><online><url>https://example.org/cn/v2/resolve/a%3A1</url></online></distribution></physical>
      <attributeList id="shared"><attribute><attributeName>depth</attributeName><attributeLabel>Depth</attributeLabel>
        <attributeDefinition>Depth</attributeDefinition><measurementScale><ratio><unit><standardUnit>meter</standardUnit></unit>
        <precision>0.1</precision><numericDomain><numberType>real</numberType></numericDomain></ratio></measurementScale>
      </attribute></attributeList><numberOfRecords>1</numberOfRecords></dataTable>
    <dataTable><entityName>b.csv</entityName><attributeList><references>shared</references></attributeList></dataTable>
  </dataset>
  <additionalMetadata><describes>a</describes><metadata><note>About A</note></metadata></additionalMetadata>
</e:eml>"""
FILES = {"a.csv": DataFile("a:1", "a.csv"), "b.csv": DataFile("b:1", "b.csv")}


def table(path, content):
    return propose(path, content, Content(len(content), "5a"))


def written(form, base=None, **options):
    content = write_eml(form, "urn:uuid:1", base, **options)
    VALIDATOR.validate(EML, content)
    return content


def edited(base=OLD, **fields):
    return etree.fromstring(written(replace(read_form(base), **fields), base))


def markup(root, path):
    return " ".join(etree.tostring(root.find(path), with_tail=False).decode().split()).partition(">")[2].strip()


def test_the_readers_read_back_what_was_typed():
    file = table("data/a.csv", b"site;day;depth;flux\nA;2024-07-01;NA;1\nB;2024-07-02;1,5;2\n")
    said = [{"meaning": "Site <A & B>"}, {}, {"meaning": "Depth", "unit": "m"}, {"unit": "µmol/m²/s"}]
    columns = tuple(replace(column, **fields) for column, fields in zip(file.columns, said, strict=True))
    form = Form(
        title="Depth of lakes, 5 < 6 & more",
        authors=(
            Author(given="Alba", family="Placeholder", organization="Example University", orcid=ORCID[18:]),
            Author(organization="Example Observatory", email="data@example.org"),
        ),
        abstract="One.\r\n\r\nTwo.",
        keywords=("lakes", "ice, thin"),
        license="CC-BY-4.0",
        period=Period(begin="2023", end="2024-07-02"),
        place=Place(name="A point", north="46,5 N", west="122.2W"),
        awards=(Award(funder="Example Fund", number="42"),),
        files=(replace(file, description="Soundings", columns=columns),),
    )
    content = written(form)
    assert b'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"' in content
    about = extract(content).description
    assert (about.title, about.abstract, about.keywords) == (form.title, "One.\n\nTwo.", form.keywords)
    assert about.authors == ("Alba Placeholder", "Example Observatory")
    assert (about.begin, about.end, about.place, about.box) == ("2023", "2024-07-02", "A point", (-122.2, 46.5) * 2)
    assert about.license == "https://creativecommons.org/licenses/by/4.0/"
    details = about.details
    assert (details.creators[0].orcid, details.creators[1].email) == (ORCID, "data@example.org")
    assert [(one.name, one.roles) for one in details.parties] == [("Alba Placeholder", ("contact",))]
    assert [(one.funder, one.number) for one in details.awards] == [("Example Fund", "42")]
    [entity] = details.entities
    assert (entity.file_name, entity.description, entity.records, entity.checksums) == (
        "data/a.csv",
        "Soundings",
        2,
        ("5a",),
    )
    assert [(one.name, one.definition, one.type, one.unit, one.format, len(one.missing)) for one in entity.columns] == [
        ("site", "Site <A & B>", None, None, None, 0),
        ("day", "Not described", None, None, "YYYY-MM-DD", 0),
        ("depth", "Depth", "real", "meter", None, 1),
        ("flux", "Not described", "integer", "µmol/m²/s", None, 0),
    ]


def test_nothing_is_invented_and_what_fills_the_schemas_gaps_is_not_read_back():
    file = table("a.csv", b"depth,n\n1.5,2\n")
    form = Form(
        title="T",
        authors=(Author(family="Sample"),),
        place=Place(name="Alps"),
        awards=(Award(funder="F"),),
        files=(file,),
    )
    content = written(form)
    assert b"dimensionless" not in content and b"Coordinate" not in content and b"pubDate" not in content
    again = read_form(content)
    assert [(one.meaning, one.unit) for one in again.files[0].columns] == [("", "")] * 2
    assert (again.place, again.keywords, again.awards[0].title) == (form.place, (), "")
    assert edited(content, awards=()).find("dataset/project") is None


@pytest.mark.parametrize("base", [OLD, FULL, EXAMPLE])
def test_an_untouched_form_changes_no_byte(base):
    assert written(read_form(base), base) == base


def test_a_new_title_changes_no_other_line():
    content = written(replace(read_form(EXAMPLE), title="Warm water"), EXAMPLE)
    changed = [line for line in ndiff(EXAMPLE.decode().splitlines(), content.decode().splitlines()) if line[0] == "+"]
    assert [line.split()[1] for line in changed] == ["<eml:eml", "<title>Warm"]


def test_older_eml_becomes_2_2_with_its_comments_and_translations():
    root = edited(title="Alpine lakes", license="CC0-1.0", awards=(Award(funder="F"),))
    assert (root.tag, root.getprevious().text) == (f"{{{EML}}}eml", " Made in 2012 ")
    assert markup(root, "dataset/title") == 'Alpine lakes<value xml:lang="de">Seen</value></title>'


def test_an_edited_author_keeps_what_the_form_does_not_show():
    alba, observatory = read_form(OLD).authors
    root = edited(authors=(observatory, replace(alba, given="Alba", orcid=ORCID)))
    texts = root.xpath("dataset/creator[2][@id = 'alba']//text()[normalize-space()]")
    assert texts == ["Dr", "Alba", "Placeholder", "Example", "alba", ORCID]


def test_a_removed_author_stays_in_other_roles_but_is_not_the_contact():
    root = edited(authors=read_form(OLD).authors[1:])
    assert root.xpath("dataset/associatedParty/*[self::role or surName]//text()") == ["Dr", "Placeholder", "editor"]
    assert root.xpath("dataset/contact/*/text()") == ["Example Observatory"]


def test_an_edited_abstract_keeps_its_sections_and_markup():
    typed = read_form(OLD).abstract
    assert typed == "Aims\n\nWe measured CO2 in two lakes.\n\nSee the plan."
    root = edited(abstract=typed.replace("two lakes", "three deep lakes") + "\n\nMore.")
    assert markup(root, "dataset/abstract/section").replace("> <", "><") == (
        "<title>Aims</title><para>We measured CO<subscript>2</subscript> in <emphasis>three deep </emphasis>"
        "lakes.</para>"
        '<para>See <ulink url="https://example.org">the plan</ulink>.</para><para>More.</para></section>'
    )
    assert markup(edited(abstract="Aims"), "dataset/abstract").count("<para>") == 1


def test_keywords_keep_their_thesaurus_and_a_place_its_altitudes():
    root = edited(keywords=("lakes", "snow"), place=replace(read_form(OLD).place, north="48"))
    assert [one.xpath("*/text()") for one in root.iter("keywordSet")] == [["lakes", "LTER"], ["snow"]]
    assert root.xpath("//boundingCoordinates//text()[normalize-space()]") == ["8", "9", "48", "46", "1", "2", "meter"]


def test_a_replaced_table_keeps_its_meanings_and_loses_the_facts_of_its_old_bytes():
    form = read_form(OLD, FILES).with_file(table("a.csv", b"site,depth\nA,1\nB,2\n"))
    content = written(form, OLD, successors={"a:1": "a:2"})
    first, second = extract(content).description.details.entities
    assert (first.size, first.checksums, first.records) == (19, ("5a",), 2)
    assert first.addresses == ("https://example.org/cn/v2/resolve/a:2",)
    assert [(one.name, one.label, one.scale, one.precision) for one in first.columns] == [
        ("site", None, "nominal", None),
        ("depth", "Depth", "ratio", "0.1"),
    ]
    assert [one.name for one in second.columns] == ["depth"]


def test_a_removed_table_takes_along_only_what_is_about_it():
    content = written(read_form(OLD, FILES).without({"a.csv"}), OLD)
    [entity] = extract(content).description.details.entities
    assert (entity.name, entity.columns[0].unit) == ("b.csv", "meter")
    assert b"About A" not in content


def test_what_is_said_of_the_old_package_id_is_said_of_the_new():
    base = OLD.replace(b"<describes>a<", b"<describes>lakes.1<")
    assert edited(base, title="New").findtext("additionalMetadata/describes") == "urn:uuid:1"


def test_all_fields_of_a_full_document_can_be_emptied():
    form = Form(title="T", authors=(Author(organization="O"),))
    about = extract(written(form, FULL)).description
    assert (about.authors, about.abstract, about.keywords, about.details.entities) == (("O",), None, (), ())
    assert about.details.methods == extract(FULL).description.details.methods != ()


@pytest.mark.parametrize(
    "content", [documents.iso(), b"<eml", documents.eml(format_id="eml://ecoinformatics.org/eml-2.0.1")]
)
def test_other_documents_cannot_be_edited(content):
    with pytest.raises(InvalidDocument):
        read_form(content)
