import codecs
from pathlib import Path

import pytest

from d1_mn.datasets.validation.formats import VALIDATED_FORMATS
from d1_mn.protocol.formats import DATACITE_4
from tests.support import documents
from tests.support.api import assert_error
from tests.support.documents import EML, FGDC, ISO, RESOURCE_MAP, eml
from tests.support.node import run_command
from tests.support.sysmeta import OWNER, new_id

DC_TERMS = 'xmlns:dcterms="http://purl.org/dc/terms/"'
DRYAD = f"""<DryadDataPackage xmlns="http://purl.org/dryad/schema/terms/v3.1" {DC_TERMS}>
<dcterms:type>package</dcterms:type><dcterms:creator>Example Observatory</dcterms:creator>
<dcterms:dateSubmitted>2024-08-01</dcterms:dateSubmitted><dcterms:available>2024-09-01</dcterms:available>
<dcterms:title>Example dataset</dcterms:title><dcterms:identifier>example</dcterms:identifier>
<dcterms:hasPart>example/1</dcterms:hasPart></DryadDataPackage>""".encode()
EXTENDED_DC = f"""<metadata xmlns="http://ns.dataone.org/metadata/schema/onedcx/v1.0" {DC_TERMS}>
<simpleDc><dcterms:title>Example dataset</dcterms:title></simpleDc></metadata>""".encode()
DATACITE_4_RECORD = (Path(__file__).with_name("cases") / "html-a.xml").read_bytes()
OFF_THE_GLOBE = """<geoLocations><geoLocation><geoLocationPoint><pointLongitude>44</pointLongitude>
<pointLatitude>-122</pointLatitude></geoLocationPoint></geoLocation></geoLocations>"""
OLD_EML = "eml://ecoinformatics.org/eml-"
OLD_ISO = documents.iso().replace(b"gml/3.2", b"gml")
VALID = {
    **{format_id: make() for format_id, make in documents.BY_FORMAT.items()},
    **{format_id: eml(format_id=format_id) for format_id in VALIDATED_FORMATS if format_id.startswith("eml:")},
    f"{ISO}-noaa": documents.iso(),
    f"{ISO}-pangaea": OLD_ISO,
    "FGDC-STD-001.1-1999": documents.fgdc()
    .replace(b"</title>", b"</title><geoform>map</geoform>")
    .replace(b"<spdom>", b"<spdom><descgeog>A creek</descgeog>"),
    "http://datacite.org/schema/kernel-3.0": documents.datacite(),
    **dict.fromkeys(DATACITE_4, DATACITE_4_RECORD),
    "http://datadryad.org/profile/v3.1": DRYAD,
    "http://ns.dataone.org/metadata/schema/onedcx/v1.0": EXTENDED_DC,
}
ANNOTATION = '<propertyURI label="p">urn:p</propertyURI><valueURI label="v">urn:v</valueURI>'
UNIT_TABLE = """<dataTable><entityName>t</entityName><attributeList><attribute><attributeName>a</attributeName>
<attributeDefinition>a</attributeDefinition><measurementScale><ratio><unit><customUnit>bucket</customUnit></unit>
<numericDomain><numberType>real</numberType></numericDomain></ratio></measurementScale></attribute></attributeList>
</dataTable>"""


def free_form(content, describes=""):
    return f"<additionalMetadata>{describes}<metadata>{content}</metadata></additionalMetadata>"


def annotated_entity(attributes=""):
    return f"<otherEntity {attributes}><entityName>e</entityName><annotation>{ANNOTATION}</annotation>" + (
        "<entityType>t</entityType></otherEntity>"
    )


def refused(api, content, format_id=EML, error="InvalidRequest"):
    pid = new_id()
    description = assert_error(api.try_create(pid, content, formatId=format_id), error).findtext("description")
    assert_error(api.at("meta", pid), "NotFound")
    return description


@pytest.mark.parametrize("format_id", VALIDATED_FORMATS)
def test_each_format_takes_a_valid_document_and_refuses_a_stray_element(owner, format_id):
    valid = VALID[format_id]
    assert owner.content(owner.create(content=valid, formatId=format_id)) == valid
    end = valid.rindex(b"</")
    description = refused(owner, valid[:end] + b"<stray/>" + valid[end:], format_id)
    line = valid.count(b"\n", 0, end) + 1
    assert f"line {line}, /" in description
    assert "/stray: Element 'stray': This element is not expected" in description


def test_a_refusal_gives_line_path_and_rule(owner):
    document = documents.iso(keywords=("a", "b")).replace(b">b</gco:CharacterString>", b"><b/></gco:CharacterString>")
    assert (
        "line 14, /MD_Metadata/identificationInfo/MD_DataIdentification/descriptiveKeywords/MD_Keywords/keyword[2]"
        "/CharacterString: Element 'CharacterString': Element content is not allowed"
    ) in refused(owner, document, ISO)


def test_iso_may_use_either_gml_and_anchors(owner):
    anchor = b'<Anchor xmlns="http://www.isotc211.org/2005/gmx">water</Anchor>'
    anchored = documents.iso().replace(b"<gco:CharacterString>water</gco:CharacterString>", anchor)
    for document in (OLD_ISO, anchored):
        assert owner.content(owner.create(content=document, formatId=ISO)) == document


def test_a_document_of_another_standard_is_told_its_format(owner):
    assert f"its formatId may be {EML}" in refused(owner, eml(), ISO)
    assert f"its formatId may be {ISO}" in refused(owner, documents.iso())


@pytest.mark.parametrize(("declared", "actual"), [(f"{OLD_EML}2.1.1", EML), (EML, f"{OLD_EML}2.0.1")])
def test_eml_under_another_versions_format_is_judged_as_what_it_is(owner, declared, actual):
    pid = owner.create(content=eml(format_id=actual), formatId=declared)
    assert owner.sysmeta(pid).findtext("formatId") == declared
    for extra in ("<stray/>", "<contact><references>nobody</references></contact>"):
        assert f"not valid EML {actual[-5:]}" in refused(owner, eml(format_id=actual, extra=extra), declared)


def test_eml_of_an_unknown_version_is_refused(owner):
    assert "the root element must be" in refused(owner, eml(format_id=f"{OLD_EML}9.9.9"))


@pytest.mark.parametrize("format_id", [f"{OLD_EML}2.0.0", f"{OLD_EML}2.0.1"])
def test_additional_metadata_of_eml_2_0_holds_any_one_element(owner, format_id):
    def document(content):
        return eml(format_id=format_id, after=f"<additionalMetadata>{content}</additionalMetadata>")

    describes = "<describes>desk</describes>"
    for content in ("<notes><a/>b</notes>", f'{describes * 2}<!-- c --><n:notes xmlns:n="urn:n"/>'):
        assert owner.content(owner.create(content=document(content), formatId=format_id)) == document(content)
    for content in ("<a/><b/>", f"<a/>{describes}"):
        assert "/a: additionalMetadata holds one element" in refused(owner, document(content), format_id)
    assert "Missing child" in refused(owner, document(""), format_id)
    assert "the id 'nobody'" in refused(owner, document("<describes>nobody</describes><a/>"), format_id)


@pytest.mark.parametrize(
    ("parts", "rule"),
    [
        ({"extra": '<contact id="desk"><positionName>x</positionName></contact>'}, "'desk' is also on line 20"),
        ({"extra": "<contact><references>nobody</references></contact>"}, "no element has the id 'nobody'"),
        ({"extra": '<contact id="a"><references>desk</references></contact>'}, "must not have an id of its own"),
        ({"extra": UNIT_TABLE}, "'bucket' is not"),
        ({"extra": annotated_entity()}, "holds an annotation must have an id"),
        ({"after": f'<annotations><annotation references="x">{ANNOTATION}</annotation></annotations>'}, "the id 'x'"),
        ({"after": free_form("<note/>", "<describes>x</describes>")}, "the id 'x'"),
    ],
)
def test_eml_rules_beyond_the_schema(owner, parts, rule):
    assert rule in refused(owner, eml(**parts))


def test_eml_that_keeps_those_rules_is_taken(owner):
    document = eml(
        extra='<contact><references system="s"> desk </references></contact>' + UNIT_TABLE + annotated_entity('id="e"'),
        after=f'<annotations><annotation references="desk">{ANNOTATION}</annotation></annotations>'
        + free_form('<unitList><unit id="bucket"/></unitList>')
        + free_form("<notes><references>A book</references><annotation/></notes>", "<describes>e</describes>"),
    )
    assert owner.content(owner.create(content=document, formatId=EML)) == document


def test_a_big_document_is_refused_for_its_first_fault_and_no_imagined_one(owner):
    contacts = "<contact><references>desk</references></contact>\n" * 3000
    description = refused(owner, eml(extra=f"{contacts}<contact><stray/></contact>\n{contacts}"))
    assert "line 3021, /eml/dataset/contact[3002]/stray" in description
    assert description.count("line ") == 1
    assert refused(owner, eml(extra="<contact><stray/></contact>\n" * 60_000)).count("line ") == 5


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("UTF-8", "windows-1252").encode("cp1252"),
    ],
)
def test_documents_saved_on_windows_are_valid_and_kept_as_they_are(owner, save):
    document = save(eml("Température").decode())
    assert owner.content(owner.create(content=document, formatId=EML)) == document


def test_what_is_not_xml_is_refused_with_its_line(owner):
    assert "line 4: byte 0xE9" in refused(owner, eml("Température").decode().encode("cp1252"))
    assert "line 4" in refused(owner, eml("A").replace(b">A<", b">A & B<"))
    assert "empty" in refused(owner, b"")


def test_nothing_that_a_document_names_is_loaded(owner, front, tmp_path):
    (tmp_path / "secret").write_text("local text")
    doctype = f'<!DOCTYPE metadata SYSTEM "{front.url}/fgdc.dtd">\n<metadata>'
    owner.create(content=documents.fgdc().replace(b"<metadata>", doctype.encode()), formatId=FGDC)
    entity = f'<!DOCTYPE metadata [<!ENTITY e SYSTEM "{(tmp_path / "secret").as_uri()}">]><metadata>&e;'
    assert "local text" not in refused(owner, documents.fgdc().replace(b"<metadata>", entity.encode()), FGDC)
    assert front.requests == []


def test_an_invalid_update_leaves_the_old_version_current(owner):
    pid = owner.create(content=eml(), formatId=EML)
    assert_error(owner.try_update(pid, new_id(), eml(extra="<stray/>"), formatId=EML), "InvalidRequest", "stray")
    assert owner.sysmeta(pid).find("obsoletedBy") is None


def own_schema(imports):
    return f"""<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema">{imports}
    <xs:element name="count" type="xs:integer"/></xs:schema>"""


def test_an_operator_adds_schemas_turns_validation_off_and_sets_limits(start_node, tmp_path):
    well_known = '<xs:import namespace="http://www.w3.org/XML/1998/namespace" schemaLocation="{}"/>'
    (tmp_path / "my schema.xsd").write_text(own_schema(well_known.format("http://www.w3.org/2001/xml.xsd")))
    api = start_node(
        writers=[OWNER],
        metadata_schemas={"counts": "../my schema.xsd"},
        unvalidated_formats=[FGDC, RESOURCE_MAP],
        max_metadata_size=2000,
        max_resource_map_size=2000,
    ).api(OWNER)
    api.create(content=b"<count>1</count>", formatId="counts")
    assert "line 1, /count" in refused(api, b"<count>many</count>", "counts")
    api.create(content=b"not XML", formatId=FGDC)
    assert "stray" in refused(api, eml(extra="<stray/>"))
    assert "max_metadata_size is 2000" in refused(api, eml("x" * 2000), error="InsufficientResources")
    for content in (b"not RDF", documents.resource_map("big", "m", list("abcdefghij"))):
        unread = api.create(content=content, formatId=RESOURCE_MAP)
        assert_error(api.at("packages/application%2Fbagit-097", unread), "InvalidRequest", "no members could be read")


def test_an_unusable_schema_stops_the_start_and_is_not_fetched(tmp_path, front):
    (tmp_path / "a.xsd").write_text(own_schema(f'<xs:include schemaLocation="{front.url}/b.xsd"/>'))
    settings = {"data_dir": tmp_path / "node", "metadata_schemas": {"counts": tmp_path / "a.xsd"}}
    result = run_command("serve", "--port", 0, check=False, timeout=60, **settings)
    assert result.returncode != 0
    assert f"refers to {front.url}/b.xsd" in result.stderr
    assert front.requests == []


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<publisher>Example Archive</publisher>", "", "publisher"),
        (">2022<", ">22<", "publicationYear"),
        (' resourceTypeGeneral="Dataset"', "", "resourceTypeGeneral"),
        ("<creatorName>Placeholder, Alba</creatorName>", "<givenName>Alba</givenName>", "creatorName"),
        ("<descriptions>", f"{OFF_THE_GLOBE}<descriptions>", "pointLatitude"),
    ],
)
def test_datacite_4_is_refused_for_its_structure(owner, old, new, cause):
    assert cause in refused(owner, DATACITE_4_RECORD.replace(old.encode(), new.encode()), DATACITE_4[0])


def test_datacite_4_may_have_the_terms_and_attributes_of_a_later_minor_version(owner):
    content = DATACITE_4_RECORD.replace(b'"Dataset"', b'"Hologram" dimensions="3"')
    assert owner.content(owner.create(None, content, formatId=DATACITE_4[0])) == content
