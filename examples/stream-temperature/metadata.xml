<?xml version="1.0" encoding="UTF-8"?>
<eml:eml xmlns:eml="https://eml.ecoinformatics.org/eml-2.2.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
  packageId="stream-temperature.1" system="https://example.org">
  <dataset>
    <title>Daily stream temperature at three sites in Example Creek, July 2024</title>
    <creator id="observatory">
      <organizationName>Example Watershed Observatory</organizationName>
      <electronicMailAddress>data@example.org</electronicMailAddress>
      <onlineUrl>https://example.org/observatory</onlineUrl>
    </creator>
    <pubDate>2024-09-01</pubDate>
    <language>English</language>
    <abstract>
      <para>Daily mean water temperature at three sites along a mountain stream, from its spring at 1,010 m to a
        valley meadow at 425 m, for July 2024. The water warms by about 8 °C on its way down, and varies more from
        day to day where the forest canopy opens.</para>
      <para>This is an example dataset: the creek is fictional and the values are synthetic.</para>
    </abstract>
    <keywordSet>
      <keyword>water temperature</keyword>
      <keyword>streams</keyword>
      <keyword>hydrology</keyword>
      <keyword>elevation gradient</keyword>
    </keywordSet>
    <intellectualRights>
      <para>Dedicated to the public domain under CC0 1.0.</para>
    </intellectualRights>
    <licensed>
      <licenseName>Creative Commons Zero v1.0 Universal</licenseName>
      <url>https://creativecommons.org/publicdomain/zero/1.0/</url>
      <identifier>CC0-1.0</identifier>
    </licensed>
    <coverage>
      <geographicCoverage>
        <geographicDescription>Example Creek, from its spring to the valley floor</geographicDescription>
        <boundingCoordinates>
          <westBoundingCoordinate>-122.256</westBoundingCoordinate>
          <eastBoundingCoordinate>-122.171</eastBoundingCoordinate>
          <northBoundingCoordinate>44.262</northBoundingCoordinate>
          <southBoundingCoordinate>44.209</southBoundingCoordinate>
        </boundingCoordinates>
      </geographicCoverage>
      <temporalCoverage>
        <rangeOfDates>
          <beginDate><calendarDate>2024-07-01</calendarDate></beginDate>
          <endDate><calendarDate>2024-07-31</calendarDate></endDate>
        </rangeOfDates>
      </temporalCoverage>
    </coverage>
    <contact><references>observatory</references></contact>
    <publisher><references>observatory</references></publisher>
    <methods>
      <methodStep>
        <description>
          <para>Each value is a site's base temperature, plus a warming trend over the month and a two-week
            oscillation, rounded to 0.1 °C.</para>
        </description>
      </methodStep>
    </methods>
    <dataTable id="sites">
      <entityName>sites.csv</entityName>
      <entityDescription>Where each site lies</entityDescription>
      <physical>
        <objectName>sites.csv</objectName>
        <dataFormat>
          <textFormat>
            <numHeaderLines>1</numHeaderLines>
            <attributeOrientation>column</attributeOrientation>
            <simpleDelimited><fieldDelimiter>,</fieldDelimiter></simpleDelimited>
          </textFormat>
        </dataFormat>
      </physical>
      <attributeList>
        <attribute>
          <attributeName>site</attributeName>
          <attributeDefinition>Code of the site</attributeDefinition>
          <measurementScale>
            <nominal>
              <nonNumericDomain><textDomain><definition>UP, MID or LOW</definition></textDomain></nonNumericDomain>
            </nominal>
          </measurementScale>
        </attribute>
        <attribute>
          <attributeName>name</attributeName>
          <attributeDefinition>Name of the site</attributeDefinition>
          <measurementScale>
            <nominal>
              <nonNumericDomain><textDomain><definition>Free text</definition></textDomain></nonNumericDomain>
            </nominal>
          </measurementScale>
        </attribute>
        <attribute>
          <attributeName>latitude</attributeName>
          <attributeDefinition>Latitude, WGS 84</attributeDefinition>
          <measurementScale>
            <interval>
              <unit><standardUnit>degree</standardUnit></unit>
              <numericDomain><numberType>real</numberType></numericDomain>
            </interval>
          </measurementScale>
        </attribute>
        <attribute>
          <attributeName>longitude</attributeName>
          <attributeDefinition>Longitude, WGS 84</attributeDefinition>
          <measurementScale>
            <interval>
              <unit><standardUnit>degree</standardUnit></unit>
              <numericDomain><numberType>real</numberType></numericDomain>
            </interval>
          </measurementScale>
        </attribute>
        <attribute>
          <attributeName>elevation</attributeName>
          <attributeDefinition>Height above sea level</attributeDefinition>
          <measurementScale>
            <interval>
              <unit><standardUnit>meter</standardUnit></unit>
              <numericDomain><numberType>real</numberType></numericDomain>
            </interval>
          </measurementScale>
        </attribute>
      </attributeList>
      <numberOfRecords>3</numberOfRecords>
    </dataTable>
    <dataTable id="temperature">
      <entityName>temperature.csv</entityName>
      <entityDescription>Daily mean water temperature at each site</entityDescription>
      <physical>
        <objectName>temperature.csv</objectName>
        <dataFormat>
          <textFormat>
            <numHeaderLines>1</numHeaderLines>
            <attributeOrientation>column</attributeOrientation>
            <simpleDelimited><fieldDelimiter>,</fieldDelimiter></simpleDelimited>
          </textFormat>
        </dataFormat>
      </physical>
      <attributeList>
        <attribute>
          <attributeName>site</attributeName>
          <attributeDefinition>Code of the site</attributeDefinition>
          <measurementScale>
            <nominal>
              <nonNumericDomain><textDomain><definition>UP, MID or LOW</definition></textDomain></nonNumericDomain>
            </nominal>
          </measurementScale>
        </attribute>
        <attribute>
          <attributeName>date</attributeName>
          <attributeDefinition>Day of the measurement</attributeDefinition>
          <measurementScale>
            <dateTime><formatString>YYYY-MM-DD</formatString></dateTime>
          </measurementScale>
        </attribute>
        <attribute>
          <attributeName>temperature</attributeName>
          <attributeDefinition>Daily mean water temperature</attributeDefinition>
          <measurementScale>
            <interval>
              <unit><standardUnit>celsius</standardUnit></unit>
              <numericDomain><numberType>real</numberType></numericDomain>
            </interval>
          </measurementScale>
        </attribute>
      </attributeList>
      <numberOfRecords>93</numberOfRecords>
    </dataTable>
  </dataset>
</eml:eml>
