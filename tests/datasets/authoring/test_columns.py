import codecs

import pytest

from d1_mn.datasets.authoring.columns import propose
from d1_mn.datasets.authoring.eml import write_eml
from d1_mn.datasets.authoring.form import Author, Content, Form
from d1_mn.datasets.table_preview import PREVIEW_BYTES

TABLE = (
    "site,plot,date,depth,count\nNörd,007,2024-07-01,1.5,3\nSüd,012,2024-07-14,NA,12\nOst,101,2024-07-23,12.25,-9999\n"
)
GERMAN = TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
COLUMNS = [
    ("site", "text", "", ""),
    ("plot", "text", "", ""),
    ("date", "date", "YYYY-MM-DD", ""),
    ("depth", "number", "", "NA"),
    ("count", "integer", "", "-9999"),
]


def proposed(content, name="a.csv"):
    content = content.encode() if isinstance(content, str) else content
    return propose(name, content[:PREVIEW_BYTES], Content(len(content), "0"))


def summary(file):
    return [(column.name, column.kind, column.format, column.missing) for column in file.columns]


@pytest.mark.parametrize(
    ("content", "separator", "encoding", "header_lines"),
    [
        (TABLE, ",", "UTF-8", 1),
        (codecs.BOM_UTF8 + GERMAN.encode(), ";", "UTF-8", 1),
        (GERMAN.encode("cp1252"), ";", None, 1),
        (codecs.BOM_UTF16_LE + TABLE.replace(",", "\t").encode("utf-16-le"), "\t", "UTF-16LE", 1),
        ("sep=;\r\n" + GERMAN, ";", "UTF-8", 2),
        ("Survey of 2024\n\n" + TABLE + "End of data\n", ",", "UTF-8", 3),
        ("/* Cite as\nsomething */\n" + TABLE, ",", "UTF-8", 3),
        (TABLE.replace("count\n", "count\n,,,m,fish\n"), ",", "UTF-8", 2),
        (TABLE.replace("count\n", "count\n,,,-,-\n"), ",", "UTF-8", 2),
        (TABLE.replace("count\n", "count\n,,,(m),1/m2\n"), ",", "UTF-8", 2),
    ],
)
def test_however_a_table_was_saved_its_columns_are_the_same(content, separator, encoding, header_lines):
    file = proposed(content)
    assert summary(file) == COLUMNS
    layout = file.layout
    assert (layout.separator, layout.encoding, layout.header_lines, layout.records) == (
        separator,
        encoding,
        header_lines,
        3,
    )


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("01/02/2024 03/04/2024", ("text", "", "")),
        ("01/02/2024 13/04/2024", ("date", "DD/MM/YYYY", "")),
        ("1/2/2024 4/13/2024", ("date", "MM/DD/YYYY", "")),
        ("01.02.2024 NA", ("date", "DD.MM.YYYY", "NA")),
        ("2024-02-28 2024-02-30", ("text", "", "")),
        ("2024-07-01T10:00:00Z 2024-07-01T10:15:00Z", ("date", "YYYY-MM-DDThh:mm:ssZ", "")),
        ("9:30 14:05", ("date", "hh:mm", "")),
        ("02134 10001", ("text", "", "")),
        ("0 0.5 -1e-3 Inf", ("number", "", "")),
        ("12345678901234567890 12345678901234567891", ("text", "", "")),
        ("ZA NA BW", ("text", "", "")),
        ("-850 -999 -1200", ("integer", "", "")),
        ("3 −9999 n/a", ("integer", "", "−9999, n/a")),
        ("1,5 -999,0 2,25", ("number", "", "-999,0")),
        ("1.5 <0.1", ("text", "", "")),
        ("NA NA", ("text", "", "")),
    ],
)
def test_a_type_is_proposed_only_where_every_value_has_it(values, expected):
    file = proposed("site\tvalue\n" + "".join(f"A\t{value}\n" for value in values.split()))
    assert summary(file)[1] == ("value", *expected)


def test_a_table_without_a_header_keeps_its_first_row():
    file = proposed(TABLE.partition("\n")[2])
    assert summary(file) == [(f"column {at}", *rest) for at, (_, *rest) in enumerate(COLUMNS, 1)]
    assert (file.layout.header_lines, file.layout.has_names, file.layout.records) == (0, False, 3)


def test_years_may_be_the_names_of_columns():
    assert [column.name for column in proposed("site,2020,2021\nA,1,2\nB,3,4\n").columns] == ["site", "2020", "2021"]


def test_nothing_is_claimed_of_rows_that_were_not_read():
    file = proposed("n,m\n" + "1,2\n" * PREVIEW_BYTES + "1.5,ö\n")
    assert (file.columns[0].kind, file.layout.records, file.layout.encoding) == ("number", None, None)


@pytest.mark.parametrize(
    ("name", "content"), [("a.csv", b""), ("a.csv", b"PK\3\4" + bytes(range(32)) * 9), ("a.md", TABLE)]
)
def test_what_is_no_table_gets_no_columns(name, content):
    assert proposed(content, name).columns == ()


@pytest.mark.parametrize(
    ("footer", "lines"),
    [("", 0), ("Total,,,13.75,15\n", 1), ("\n,,Mean:,6.9,7.5\nSumme,,,13.75,15\n,,,,\n", 3), ("End of data\n", 1)],
)
def test_totals_and_remarks_under_a_table_are_no_records(footer, lines):
    file = proposed(TABLE + footer)
    assert (summary(file), file.layout.records, file.layout.footer_lines) == (COLUMNS, 3, lines)
    document = write_eml(Form(title="T", authors=(Author(family="Sample"),), files=(file,)), "id")
    assert (b"<numFooterLines>%d<" % lines in document) == bool(lines)


@pytest.mark.parametrize("table", ["what,n\nMin,1\nMean,2\n", "what,n,by\nA,1,x\nB,2,y\nTotal,3,z\n"])
def test_rows_that_only_look_like_totals_are_records(table):
    assert proposed(table).layout.records == table.count("\n") - 1
