"""Small valid science metadata documents and resource maps, written with none of the node's own code.

The metadata functions take the same keywords, and leave out what their standard has no place for.
`box` is west, south, east, north.
"""

from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote
from xml.sax.saxutils import escape, quoteattr

EXAMPLE_DATASET = Path(__file__).parents[2] / "examples" / "stream-temperature"

EML = "https://eml.ecoinformatics.org/eml-2.2.0"
ISO = "http://www.isotc211.org/2005/gmd"
FGDC = "FGDC-STD-001-1998"
DUBLIN_CORE = "http://www.openarchives.org/OAI/2.0/oai_dc/"
DATACITE = "http://datacite.org/schema/kernel-3.1"
RESOURCE_MAP = "http://www.openarchives.org/ore/terms"

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'


@dataclass
class _Facts:
    abstract: str = "Daily readings from an example stream."
    creators: tuple = ("Example Observatory",)
    keywords: tuple = ("water", "temperature")
    published: str = "2024-09-01"
    begin: str = "2024-07-01"
    end: str = "2024-07-31"
    box: tuple = (-122.5, 44.0, -122.0, 44.5)
    place: str = "Example Creek"


def _each(template, values):
    return "".join(template.format(escape(value)) for value in values)


def eml(title="Example dataset", *, format_id=EML, extra="", after="", **facts):
    """`format_id` picks the version. `extra` is XML for the end of the dataset, and `after` follows the dataset."""
    f = _Facts(**facts)
    west, south, east, north = f.box
    return f"""{_DECLARATION}<eml:eml xmlns:eml="{format_id}" packageId="example.1" system="https://example.org">
<dataset>
  <title>{escape(title)}</title>
  {_each("<creator><organizationName>{}</organizationName></creator>", f.creators)}
  <pubDate>{f.published}</pubDate>
  <abstract><para>{escape(f.abstract)}</para></abstract>
  <keywordSet>{_each("<keyword>{}</keyword>", f.keywords)}</keywordSet>
  <coverage>
    <geographicCoverage><geographicDescription>{escape(f.place)}</geographicDescription><boundingCoordinates>
      <westBoundingCoordinate>{west}</westBoundingCoordinate><eastBoundingCoordinate>{east}</eastBoundingCoordinate>
      <northBoundingCoordinate>{north}</northBoundingCoordinate>
      <southBoundingCoordinate>{south}</southBoundingCoordinate>
    </boundingCoordinates></geographicCoverage>
    <temporalCoverage><rangeOfDates>
      <beginDate><calendarDate>{f.begin}</calendarDate></beginDate>
      <endDate><calendarDate>{f.end}</calendarDate></endDate>
    </rangeOfDates></temporalCoverage>
  </coverage>
  <contact id="desk"><positionName>Data manager</positionName></contact>
  {extra}
</dataset>{after}
</eml:eml>
""".encode()


def iso(title="Example dataset", **facts):
    f = _Facts(**facts)
    west, south, east, north = f.box

    def text(name, value="{}"):
        return f"<{name}><gco:CharacterString>{value}</gco:CharacterString></{name}>"

    def party(role):
        code = f'<role><CI_RoleCode codeList="#CI_RoleCode" codeListValue="{role}"/></role>'
        return f"<CI_ResponsibleParty>{text('organisationName')}{code}</CI_ResponsibleParty>"

    return f"""{_DECLARATION}<MD_Metadata xmlns="{ISO}" xmlns:gco="http://www.isotc211.org/2005/gco"
    xmlns:gml="http://www.opengis.net/gml/3.2">
<contact>{party("pointOfContact").format("Example Data Desk")}</contact>
<dateStamp><gco:Date>{f.published}</gco:Date></dateStamp>
<identificationInfo><MD_DataIdentification>
  <citation><CI_Citation>
    {text("title", escape(title))}
    <date><CI_Date><date><gco:Date>{f.published}</gco:Date></date>
      <dateType><CI_DateTypeCode codeList="#CI_DateTypeCode" codeListValue="publication"/></dateType></CI_Date></date>
    {_each(f"<citedResponsibleParty>{party('originator')}</citedResponsibleParty>", f.creators)}
  </CI_Citation></citation>
  {text("abstract", escape(f.abstract))}
  <descriptiveKeywords><MD_Keywords>{_each(text("keyword"), f.keywords)}</MD_Keywords></descriptiveKeywords>
  {text("language", "eng")}
  <extent><EX_Extent>
    {text("description", escape(f.place))}
    <geographicElement><EX_GeographicBoundingBox>
      <westBoundLongitude><gco:Decimal>{west}</gco:Decimal></westBoundLongitude>
      <eastBoundLongitude><gco:Decimal>{east}</gco:Decimal></eastBoundLongitude>
      <southBoundLatitude><gco:Decimal>{south}</gco:Decimal></southBoundLatitude>
      <northBoundLatitude><gco:Decimal>{north}</gco:Decimal></northBoundLatitude>
    </EX_GeographicBoundingBox></geographicElement>
    <temporalElement><EX_TemporalExtent><extent><gml:TimePeriod gml:id="period">
      <gml:beginPosition>{f.begin}</gml:beginPosition><gml:endPosition>{f.end}</gml:endPosition>
    </gml:TimePeriod></extent></EX_TemporalExtent></temporalElement>
  </EX_Extent></extent>
</MD_DataIdentification></identificationInfo>
</MD_Metadata>
""".encode()


def fgdc(title="Example dataset", **facts):
    f = _Facts(**facts)
    west, south, east, north = f.box
    published, begin, end = (date.replace("-", "") for date in (f.published, f.begin, f.end))
    return f"""{_DECLARATION}<metadata>
<idinfo>
  <citation><citeinfo>
    {_each("<origin>{}</origin>", f.creators)}<pubdate>{published}</pubdate><title>{escape(title)}</title>
  </citeinfo></citation>
  <descript><abstract>{escape(f.abstract)}</abstract><purpose>An example.</purpose></descript>
  <timeperd>
    <timeinfo><rngdates><begdate>{begin}</begdate><enddate>{end}</enddate></rngdates></timeinfo>
    <current>ground condition</current>
  </timeperd>
  <status><progress>Complete</progress><update>None planned</update></status>
  <spdom><bounding>
    <westbc>{west}</westbc><eastbc>{east}</eastbc><northbc>{north}</northbc><southbc>{south}</southbc>
  </bounding></spdom>
  <keywords>
    <theme><themekt>None</themekt>{_each("<themekey>{}</themekey>", f.keywords)}</theme>
    <place><placekt>None</placekt><placekey>{escape(f.place)}</placekey></place>
  </keywords>
  <accconst>None</accconst><useconst>None</useconst>
</idinfo>
<metainfo>
  <metd>{published}</metd>
  <metc><cntinfo>
    <cntorgp><cntorg>Example Data Desk</cntorg></cntorgp>
    <cntaddr><addrtype>mailing</addrtype><city>Example</city><state>OR</state><postal>00000</postal></cntaddr>
    <cntvoice>555-0100</cntvoice>
  </cntinfo></metc>
  <metstdn>FGDC Content Standard for Digital Geospatial Metadata</metstdn><metstdv>{FGDC}</metstdv>
</metainfo>
</metadata>
""".encode()


def dublin_core(title="Example dataset", **facts):
    f = _Facts(**facts)
    return f"""{_DECLARATION}<oai_dc:dc xmlns:oai_dc="{DUBLIN_CORE}" xmlns:dc="http://purl.org/dc/elements/1.1/">
<dc:title>{escape(title)}</dc:title>
{_each("<dc:creator>{}</dc:creator>", f.creators)}
{_each("<dc:subject>{}</dc:subject>", f.keywords)}
<dc:description>{escape(f.abstract)}</dc:description>
<dc:date>{f.published}</dc:date>
<dc:coverage>{escape(f.place)}</dc:coverage>
</oai_dc:dc>
""".encode()


def datacite(title="Example dataset", **facts):
    f = _Facts(**facts)
    west, south, east, north = f.box
    return f"""{_DECLARATION}<resource xmlns="http://datacite.org/schema/kernel-3">
<identifier identifierType="DOI">10.5072/example</identifier>
<creators>{_each("<creator><creatorName>{}</creatorName></creator>", f.creators)}</creators>
<titles><title>{escape(title)}</title></titles>
<publisher>Example Repository</publisher>
<publicationYear>{f.published[:4]}</publicationYear>
<subjects>{_each("<subject>{}</subject>", f.keywords)}</subjects>
<dates><date dateType="Collected">{f.begin}/{f.end}</date></dates>
<descriptions><description descriptionType="Abstract">{escape(f.abstract)}</description></descriptions>
<geoLocations><geoLocation>
  <geoLocationBox>{south} {west} {north} {east}</geoLocationBox><geoLocationPlace>{escape(f.place)}</geoLocationPlace>
</geoLocation></geoLocations>
</resource>
""".encode()


BY_FORMAT = {EML: eml, ISO: iso, FGDC: fgdc, DUBLIN_CORE: dublin_core, DATACITE: datacite}


def resource_map(pid, metadata=None, data=(), *, paths=None):
    """`metadata`, if given, is the identifier that documents all of `data`. `paths` is by identifier."""

    def uri(identifier, fragment=""):
        return quoteattr(f"https://cn.example.org/cn/v2/resolve/{quote(identifier, safe='')}{fragment}")

    def described(identifier, properties):
        if path := (paths or {}).get(identifier):
            properties += f"<prov:atLocation>{escape(path)}</prov:atLocation>"
        named = f"<dcterms:identifier>{escape(identifier)}</dcterms:identifier>"
        return f"<rdf:Description rdf:about={uri(identifier)}>{named}{properties}</rdf:Description>\n"

    def links(predicate, identifiers):
        return "".join(f"<{predicate} rdf:resource={uri(identifier)}/>" for identifier in identifiers)

    describing, aggregation = [metadata] if metadata else [], uri(pid, "#aggregation")
    is_map = f'<rdf:type rdf:resource="{RESOURCE_MAP}/ResourceMap"/><ore:describes rdf:resource={aggregation}/>'
    return f"""{_DECLARATION}<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
    xmlns:ore="{RESOURCE_MAP}/" xmlns:dcterms="http://purl.org/dc/terms/"
    xmlns:cito="http://purl.org/spar/cito/" xmlns:prov="http://www.w3.org/ns/prov#">
{described(pid, is_map)}<ore:Aggregation rdf:about={aggregation}>
{links("ore:isDescribedBy", [pid])}{links("ore:aggregates", [*describing, *data])}
</ore:Aggregation>
{"".join(described(one, links("cito:documents", data)) for one in describing)}
{"".join(described(one, links("cito:isDocumentedBy", describing)) for one in data)}</rdf:RDF>
""".encode()
