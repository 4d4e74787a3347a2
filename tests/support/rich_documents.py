"""EML that describes its files, and maps that say how they were made."""

from urllib.parse import quote
from xml.sax.saxutils import escape, quoteattr

from tests.support.documents import resource_map


def number_column(name, definition="A measurement", unit="meter"):
    return f"""<attribute><attributeName>{escape(name)}</attributeName>
<attributeDefinition>{escape(definition)}</attributeDefinition>
<measurementScale><ratio><unit><standardUnit>{unit}</standardUnit></unit>
<numericDomain><numberType>real</numberType></numericDomain></ratio></measurementScale>
<missingValueCode><code>-999</code><codeExplanation>Not measured</codeExplanation></missingValueCode></attribute>"""


def code_column(name, codes):
    listed = "".join(
        f"<codeDefinition><code>{escape(code)}</code><definition>{escape(meaning)}</definition></codeDefinition>"
        for code, meaning in codes.items()
    )
    return f"""<attribute><attributeName>{escape(name)}</attributeName><attributeDefinition>A kind</attributeDefinition>
<measurementScale><nominal><nonNumericDomain><enumeratedDomain>{listed}</enumeratedDomain></nonNumericDomain></nominal>
</measurementScale></attribute>"""


def data_table(file_name, *columns, name="A table", pid=None):
    address = f"<distribution><online><url>{escape(resolved(pid))}</url></online></distribution>" if pid else ""
    return f"""<dataTable><entityName>{escape(name)}</entityName><physical><objectName>{escape(file_name)}</objectName>
<dataFormat><externallyDefinedFormat><formatName>text/csv</formatName></externallyDefinedFormat></dataFormat>{address}
</physical><attributeList>{"".join(columns)}</attributeList></dataTable>"""


def resolved(identifier):
    return f"https://cn.example.org/cn/v2/resolve/{quote(identifier, safe='')}"


def map_with_steps(pid, metadata, data, *steps, paths=None):
    """Each step is its sources, its program or None, and its results, by identifier or by address."""

    def link(predicate, name):
        return f"<prov:{predicate} rdf:resource={quoteattr(name if '://' in name else resolved(name))}/>"

    def about(name, *properties):
        return f"<rdf:Description rdf:about={quoteattr(name)}>{''.join(properties)}</rdf:Description>"

    statements = []
    for number, (sources, program, results) in enumerate(steps):
        run = f"https://example.org/run/{number}"
        if program:
            plan = f"<rdf:Description>{link('hadPlan', program)}</rdf:Description>"
            association = f"<prov:qualifiedAssociation>{plan}</prov:qualifiedAssociation>"
            statements.append(about(run, association, *(link("used", source) for source in sources)))
        for result in results:
            made = [link("wasGeneratedBy", run)] if program else [link("wasDerivedFrom", one) for one in sources]
            statements.append(about(resolved(result), *made))
    ending = "".join(statements) + "</rdf:RDF>"
    return resource_map(pid, metadata, data, paths=paths).replace(b"</rdf:RDF>", ending.encode())


def rich_eml(suffix="", address=None):
    """A document with every kind of fact. `suffix` ends most values, and `address` stands in for every link."""
    s = escape(suffix)

    def link(usual):
        return escape(address or usual)

    def place(name, west, south):
        sides = {"west": west, "east": west, "north": south, "south": south}
        bounds = "".join(f"<{side}BoundingCoordinate>{at}</{side}BoundingCoordinate>" for side, at in sides.items())
        return f"""<geographicCoverage><geographicDescription>{name}{s}</geographicDescription>
<boundingCoordinates>{bounds}</boundingCoordinates></geographicCoverage>"""

    def age(end, estimate):
        return f"""<{end}><alternativeTimeScale><timeScaleName>Absolute{s}</timeScaleName>
<timeScaleAgeEstimate>{estimate}</timeScaleAgeEstimate></alternativeTimeScale></{end}>"""

    def taxon(rank, name, inner=""):
        ranked = f"<taxonRankName>{rank}</taxonRankName><taxonRankValue>{name}{s}</taxonRankValue>"
        return f"<taxonomicClassification>{ranked}{inner}</taxonomicClassification>"

    column = code_column("site" + suffix, {"U" + suffix: "Upper" + suffix})
    frog = taxon("Species", "Examplea ficta", f"<commonName>pond frog{s}</commonName>")
    return f"""<eml:eml xmlns:eml="https://eml.ecoinformatics.org/eml-2.2.0" packageId="example.1" system="example">
<dataset id="all"><alternateIdentifier>doi:10.5072/other</alternateIdentifier><title>Two ponds{s}</title>
<creator><individualName><givenName>Alba</givenName><surName>Placeholder{s}</surName></individualName>
  <organizationName>Example Station{s}</organizationName><onlineUrl>{link("https://example.org/station")}</onlineUrl>
  <userId directory="https://orcid.org">0000-0000-0000-0001</userId></creator>
<associatedParty><individualName><givenName>Bo</givenName><surName>Sample{s}</surName></individualName>
  <electronicMailAddress>crew@example.org{s}</electronicMailAddress><role>fieldCrew{s}</role></associatedParty>
<abstract><para>About 10<superscript>6</superscript> cells of <emphasis>Examplea ficta</emphasis> per litre,
  decaying as e<superscript>kt{s}</superscript>.</para></abstract>
<licensed><licenseName>Creative Commons Attribution 4.0{s}</licenseName>
  <url>{link("https://spdx.org/licenses/CC-BY-4.0")}</url></licensed>
<coverage>{place("North pond", -60, 60)}{place("South pond", -121, 43)}
  <temporalCoverage><rangeOfDates>{age("beginDate", "12 ka")}{age("endDate", "8 ka")}</rangeOfDates></temporalCoverage>
  <taxonomicCoverage>{taxon("Kingdom", "Animalia", taxon("Genus", "Examplea", frog))}</taxonomicCoverage></coverage>
<annotation><propertyURI label="is about">{link("https://example.org/terms/about")}</propertyURI>
  <valueURI label={quoteattr("pond" + suffix)}>{link("https://example.org/terms/pond")}</valueURI></annotation>
<contact><positionName>Data manager{s}</positionName></contact>
<methods><methodStep><description><para>Cores were cut as in
  <ulink url="{link("https://example.org/protocol")}"><citetitle>the protocol</citetitle></ulink>.{s}</para>
</description></methodStep></methods>
<project><title>Pond survey{s}</title>
  <personnel><organizationName>Example Station</organizationName><role>owner</role></personnel>
  <award><funderName>Example Fund{s}</funderName><awardNumber>7</awardNumber><title>Ponds{s}</title>
  <awardUrl>{link("https://example.org/awards/7")}</awardUrl></award></project>
{data_table("depths.csv" + suffix, column, name="Depths" + suffix)}
</dataset></eml:eml>""".encode()
