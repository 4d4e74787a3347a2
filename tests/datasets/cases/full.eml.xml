<?xml version="1.0" encoding="UTF-8"?>
<eml:eml xmlns:eml="https://eml.ecoinformatics.org/eml-2.2.0" packageId="ponds.4.2" system="example">
  <dataset id="ponds">
    <alternateIdentifier system="DOI">doi:10.5072/PONDS</alternateIdentifier>
    <title>Counts of <value xml:lang="es">Conteos</value>pond frogs</title>
    <creator id="lead">
      <individualName><givenName>Alba</givenName><givenName>B.</givenName><surName>Placeholder</surName></individualName>
      <organizationName>Example Station</organizationName>
      <positionName>Curator</positionName>
      <address id="office"><deliveryPoint>1 Example Road</deliveryPoint><city>Exampleton</city></address>
      <electronicMailAddress>desk@example.org</electronicMailAddress>
      <onlineUrl>javascript:go()</onlineUrl>
      <userId directory="https://orcid.org">0000-0000-0000-000x</userId>
    </creator>
    <creator>
      <organizationName>Example Trust</organizationName>
      <address><references>office</references></address>
      <userId directory="ROR">00aaaaa00</userId>
    </creator>
    <associatedParty><references>lead</references><role>editor</role></associatedParty>
    <licensed>
      <licenseName>Example Licence</licenseName><url>https://example.org/licence</url><identifier>EX-1.0</identifier>
    </licensed>
    <coverage>
      <geographicCoverage>
        <geographicDescription>North pond</geographicDescription>
        <boundingCoordinates>
          <westBoundingCoordinate>1</westBoundingCoordinate><eastBoundingCoordinate>2</eastBoundingCoordinate>
          <northBoundingCoordinate>51</northBoundingCoordinate><southBoundingCoordinate>50</southBoundingCoordinate>
          <boundingAltitudes>
            <altitudeMinimum>5</altitudeMinimum><altitudeMaximum>9</altitudeMaximum><altitudeUnits>meter</altitudeUnits>
          </boundingAltitudes>
        </boundingCoordinates>
      </geographicCoverage>
      <temporalCoverage>
        <singleDateTime><calendarDate>2001</calendarDate></singleDateTime>
        <singleDateTime><calendarDate>2005-06-07</calendarDate></singleDateTime>
      </temporalCoverage>
      <taxonomicCoverage>
        <taxonomicClassification>
          <taxonRankName>Genus</taxonRankName><taxonRankValue>Examplea</taxonRankValue>
          <taxonomicClassification>
            <taxonRankName>Species</taxonRankName><taxonRankValue>Examplea ficta</taxonRankValue>
            <commonName>pond frog</commonName><taxonId provider="https://example.org/taxa">7</taxonId>
          </taxonomicClassification>
        </taxonomicClassification>
        <taxonomicClassification>
          <taxonRankName>genus</taxonRankName><taxonRankValue>Examplea</taxonRankValue>
          <taxonomicClassification>
            <taxonRankName>species</taxonRankName><taxonRankValue>Examplea altera</taxonRankValue>
          </taxonomicClassification>
        </taxonomicClassification>
      </taxonomicCoverage>
    </coverage>
    <annotation><propertyURI label="is about">urn:about</propertyURI><valueURI label="pond">urn:pond</valueURI></annotation>
    <purpose><para>To count.</para></purpose>
    <contact><references>lead</references></contact>
    <methods>
      <methodStep>
        <description><para>Walk round.</para></description>
        <instrumentation>A torch</instrumentation>
        <subStep><description><para>Listen.</para></description></subStep>
      </methodStep>
      <sampling>
        <studyExtent><description><para>Two ponds.</para></description></studyExtent>
        <samplingDescription><para>Weekly.</para></samplingDescription>
      </sampling>
    </methods>
    <project>
      <title>Pond Watch</title>
      <personnel><references>lead</references><role>principalInvestigator</role></personnel>
      <funding><para>A gift.</para></funding>
      <award>
        <funderName>Example Fund</funderName><awardNumber>42</awardNumber><title>Frogs</title>
        <awardUrl>https://example.org/42</awardUrl>
      </award>
    </project>
    <dataTable id="urn-uuid-1">
      <entityName>Counts</entityName>
      <physical>
        <objectName>counts.csv</objectName><size unit="byte">21</size><authentication method="MD5">AB12</authentication>
        <dataFormat><externallyDefinedFormat><formatName>text/csv</formatName></externallyDefinedFormat></dataFormat>
        <distribution><online><url>https://example.org/counts.csv</url></online></distribution>
      </physical>
      <coverage>
        <temporalCoverage><singleDateTime><calendarDate>1990</calendarDate></singleDateTime></temporalCoverage>
      </coverage>
      <attributeList id="columns">
        <attribute>
          <attributeName>sky</attributeName><attributeDefinition>Cloud cover</attributeDefinition>
          <measurementScale><nominal><nonNumericDomain id="skies"><enumeratedDomain>
            <codeDefinition><code>C</code><definition>clear</definition></codeDefinition>
          </enumeratedDomain></nonNumericDomain></nominal></measurementScale>
        </attribute>
        <attribute>
          <attributeName>later</attributeName><attributeDefinition>An hour later</attributeDefinition>
          <measurementScale><ordinal><nonNumericDomain><references>skies</references></nonNumericDomain></ordinal></measurementScale>
        </attribute>
        <attribute id="depth">
          <attributeName>depth</attributeName><attributeLabel>Depth</attributeLabel>
          <attributeDefinition>At the middle</attributeDefinition>
          <measurementScale><ratio>
            <unit><standardUnit>meter</standardUnit></unit><precision>0.1</precision>
            <numericDomain>
              <numberType>real</numberType><bounds><minimum exclusive="false">0</minimum></bounds>
            </numericDomain>
          </ratio></measurementScale>
          <missingValueCode><code>-9</code><codeExplanation>frozen</codeExplanation></missingValueCode>
        </attribute>
        <attribute>
          <attributeName>day</attributeName><attributeDefinition>Of the visit</attributeDefinition>
          <measurementScale><dateTime><formatString>YYYY-MM-DD</formatString></dateTime></measurementScale>
        </attribute>
      </attributeList>
      <numberOfRecords>2</numberOfRecords>
    </dataTable>
    <dataTable><entityName>More counts</entityName><attributeList><references>columns</references></attributeList></dataTable>
  </dataset>
  <annotations>
    <annotation references="depth">
      <propertyURI label="measures">urn:measures</propertyURI><valueURI label="depth">urn:depth</valueURI>
    </annotation>
  </annotations>
</eml:eml>
