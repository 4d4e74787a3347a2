"""System metadata as editors and other programs save it gives the same result as a clean file."""

import codecs

import pytest

from tests.support.api import CONTENT, xml
from tests.support.sysmeta import digest, new_id, sysmeta_xml

DATE = "2024-05-01T12:00:00.000Z"
XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="urn:x missing.xsd"'


def declared(text, encoding):
    return text.replace("UTF-8", encoding).encode(encoding)


SAVED = {
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: declared(text, "UTF-16"),
    "UTF-16 that declares UTF-8": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-8 that declares UTF-16": lambda text: text.replace("UTF-8", "utf-16"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Latin-1": lambda text: declared(text, "ISO-8859-1"),
    "Windows-1252": lambda text: declared(text, "windows-1252"),
    "character references": lambda text: text.encode("ascii", "xmlcharrefreplace"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "one line": lambda text: text.replace("\n", ""),
    "blank lines around": lambda text: f"\n \n{text}\n\n",
    "no declaration": lambda text: text.partition("\n")[2],
    "single quotes": lambda text: text.replace('"', "'"),
    "another prefix": lambda text: text.replace("d1:", "ns3:").replace(":d1", ":ns3"),
    "schema location": lambda text: text.replace("xmlns:d1", f"{XSI} xmlns:d1"),
    "comments": lambda text: text.replace("\n", "<!-- é -->\n").replace("text/csv", "text/<!-- -->csv"),
    "stylesheet": lambda text: text.replace("?>", '?><?xml-stylesheet href="a.xsl"?>'),
    "CDATA": lambda text: text.replace("text/csv", "<![CDATA[text/csv]]>"),
    "indented values": lambda text: text.replace(">public<", ">\n  public\n<").replace(">17<", "> 17 <"),
    "indented date": lambda text: text.replace(DATE, f"\n    {DATE}\n  "),
    "indented checksum": lambda text: text.replace(digest(CONTENT), f"\n    {digest(CONTENT)}\n  "),
    "padded number": lambda text: text.replace(">17<", f">+{'0' * 5000}17<"),
    "date without a zone": lambda text: text.replace(DATE, "2024-05-01T12:00:00"),
    "date with an offset": lambda text: text.replace(DATE, "2024-05-01T04:00:00.123456789-08:00"),
    "upper-case checksum": lambda text: text.replace(digest(CONTENT), digest(CONTENT).upper()),
    "lower-case algorithm": lambda text: text.replace("MD5", "md5"),
}


def stored_after(api, save):
    pid = new_id("café")
    saved = save(sysmeta_xml(pid, CONTENT, fileName="Zürich.csv", dateUploaded=DATE).decode())
    assert xml(api.try_create(pid, sysmeta=saved.encode() if isinstance(saved, str) else saved)).text == pid
    varying = ("identifier", "dateUploaded", "dateSysMetadataModified")
    fields = [field for field in api.sysmeta(pid).iter() if field.tag not in varying]
    return [(field.tag, field.text.lower() if field.tag == "checksum" else field.text) for field in fields]


@pytest.fixture(scope="module")
def clean(owner):
    return stored_after(owner, str)


@pytest.mark.parametrize("how", SAVED)
def test_same_result_as_a_clean_file(owner, clean, how):
    assert ("fileName", "Zürich.csv") in clean
    assert stored_after(owner, SAVED[how]) == clean
