import codecs
import csv
import io
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from d1_mn.datasets.table_preview import MAX_CELL_LENGTH, MAX_COLUMNS, MAX_ROWS, PREVIEW_BYTES, preview_table

WESTERN = [["site", "temperature (°C)", "note"], ["Río Claro", "12.5", "cloudy, windy"], ["Müller Bach", "-1", "gelée"]]
CZECH = [["místo", "poznámka"], ["Třeboň", "řeka je čistá"], ["Plzeň", "déšť a vítr"]]
RUSSIAN = [["место", "примечание"], ["Верхнее озеро", "вода прозрачная и холодная"], ["Нижняя река", "сильный ветер"]]
JAPANESE = [["地点", "備考"], ["上流の観測所", "水は冷たくて透明でした"], ["下流の観測所", "風が強く、雨が降りました"]]


def written(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def preview(content, **options):
    return preview_table(content.encode() if isinstance(content, str) else content, is_whole=True, **options)


def cells(content, **options):
    table = preview(content, **options)
    return [table.header, *table.rows]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_recognised(encoding):
    content = written(WESTERN).encode(encoding)
    assert cells(content) == WESTERN
    assert not preview(content).encoding_is_guess


@pytest.mark.parametrize(
    ("rows", "encoding"),
    [
        *((WESTERN, encoding) for encoding in ("cp1252", "mac-roman", "cp850")),
        *((CZECH, "cp1250"), (RUSSIAN, "cp1251"), (JAPANESE, "shift-jis")),
    ],
)
def test_a_code_page_is_guessed_and_said_to_be(rows, encoding):
    content = written(rows).encode(encoding)
    assert cells(content) == rows
    assert preview(content).encoding_is_guess


def test_a_declared_charset_beats_a_guess():
    table = preview("név,érték\nŐrség,1\n".encode("iso-8859-16"), charset="ISO-8859-16")
    assert (table.rows, table.encoding_is_guess) == ([["Őrség", "1"]], False)


@pytest.mark.parametrize("charset", ["no-such-charset", "zlib", "rot13", "ascii", "utf-16", "idna", "a\0b"])
def test_a_declared_charset_that_cannot_be_right_is_ignored(charset):
    assert cells(written(WESTERN).encode("cp1252"), charset=charset) == WESTERN


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("lineterminator", ["\n", "\r\n", "\r"])
def test_separators_and_line_ends(delimiter, lineterminator):
    assert cells(written(WESTERN, delimiter=delimiter, lineterminator=lineterminator)) == WESTERN


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\n1,5;2,5\n3,5;4,5\n", [["a", "b"], ["1,5", "2,5"], ["3,5", "4,5"]]),
        ("a,b\nx;y,1\nz,2\n", [["a", "b"], ["x;y", "1"], ["z", "2"]]),
        ("a,b\nx;y,1\nz;w,2\nu,3\nv;t,4\n", [["a", "b"], ["x;y", "1"], ["z;w", "2"], ["u", "3"], ["v;t", "4"]]),
        ("sep=;\na,x;b\n1;2\n", [["a,x", "b"], ["1", "2"]]),
        ('a,b\n"two\nlines","say ""hi"""\n', [["a", "b"], ["two\nlines", 'say "hi"']]),
        ("  year   flow\n  2020   1.5\n  2021  12.5\n", [["year", "flow"], ["2020", "1.5"], ["2021", "12.5"]]),
        ("common name\nbrown trout\nsea lamprey\n", [["common name"], ["brown trout"], ["sea lamprey"]]),
        ("a,b,c\n\n1,2\n,,\n3,4,5\n", [["a", "b", "c"], ["1", "2", ""], ["3", "4", "5"]]),
        ("a,b,,\n1,2,,\n", [["a", "b"], ["1", "2"]]),
        ("#,name\n1,x\n", [["#", "name"], ["1", "x"]]),
        (",value\n0,7\n", [["", "value"], ["0", "7"]]),
        ("a,b\n1,2\n\x1a", [["a", "b"], ["1", "2"]]),
        ("a,b", [["a", "b"]]),
    ],
)
def test_layouts(text, expected):
    assert cells(text) == expected


def test_titles_and_comments_stand_above_the_table():
    table = preview("Stream survey,,\n# logger 7, serial 12\n\n" + written(WESTERN))
    assert table.notes == ["Stream survey", "# logger 7, serial 12"]
    assert [table.header, *table.rows] == WESTERN


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "rows",
    [
        [["depth", "count"], ["north", 1.5, 20], ["south", 2.5, 30]],
        [["site", "sky"], ["1", "Upper pool", "clear"], ["2", "Lower pool", "dull"]],
        [["x"], ["1", 5], ["2", 6]],
        [["depth"], ["north", 1.5], ["south", 2.5]],
        [["depth", "count"], ["1", 1.5, 20]],
    ],
)
def test_r_leaves_out_the_heading_of_its_row_names(rows, separator):
    expected = [["", *rows[0]], *([str(cell) for cell in row] for row in rows[1:])]
    assert cells(written(rows, delimiter=separator, quoting=csv.QUOTE_NONNUMERIC)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b,\nx,1,2,\ny,3,4,\n", [["", "a", "b"], ["x", "1", "2"], ["y", "3", "4"]]),
        ("Survey\na,b\nx,1,2\ny,3,4\nEnd", [["", "a", "b"], ["x", "1", "2"], ["y", "3", "4"], ["End", "", ""]]),
        ("a,b\n1,2,\n3,4,\n", [["a", "b"], ["1", "2"], ["3", "4"]]),
        ("a,b\nx,2,3\nx,4,5\n", [["a", "b", ""], ["x", "2", "3"], ["x", "4", "5"]]),
        ("a,b,note\n1,2\n3,4\n", [["a", "b", "note"], ["1", "2", ""], ["3", "4", ""]]),
        ("a,b,note\n1,2\nx,y\n3,4\n", [["a", "b", "note"], ["1", "2", ""], ["x", "y", ""], ["3", "4", ""]]),
        ("a,b\nm,s\n1,2\n", [["a", "b"], ["m", "s"], ["1", "2"]]),
        ("site,2020\nx,dry\ny,2\n", [["site", "2020"], ["x", "dry"], ["y", "2"]]),
        ("Survey\na,b\n1,2\n", [["a", "b"], ["1", "2"]]),
    ],
)
def test_row_names_and_preambles_are_told_from_their_likenesses(text, expected):
    assert cells(text) == expected


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "preamble",
    [
        '/* DESCRIPTION:\nCitation:,"Cores\nSize:,4,values\n*/\n',
        "/* DESCRIPTION:\n" + "Event:,North,1\n" * 300 + "*/\n",
        '"TOA5","Station","Logger"\n',
        "-BEGIN HEADER-\nfrom,to,by\n-END HEADER-\n",
        "# one, two, three\n" * 300 + "#\n",
        "Station,North\n",
        "Station,North\nLatitude,45.1\n" * 5,
        "Station,North,\nLatitude,45.1,\n",
        "Logger,A,serial,7,firmware,2\n",
    ],
    ids=lambda preamble: preamble[:24],
)
def test_a_preamble_that_holds_the_separator_stands_above_the_table(preamble, separator):
    table = preview(f"{preamble}day,depth,count\n2024-01-01,1.5,20\n2024-01-02,2.5,30\n".replace(",", separator))
    assert (table.header, len(table.rows)) == (["day", "depth", "count"], 2)
    assert table.notes[0].startswith(preamble[:5])


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "preamble",
    [
        "Station,North\nLatitude,45.1\n",
        "Station,North\n\n",
        "Station:,North\n",
        "# one,two\n# three,four\n",
        "# Site: North,upper\n",
        "% one,two\n",
        "* one,two\n*END*\n",
        "Survey\n",
    ],
)
def test_a_preamble_as_wide_as_the_table_stands_above_it(preamble, separator):
    text = f"{preamble}day,depth\n2024-01-01,1.5\n2024-01-02,2.5\n".replace(",", separator)
    mark = "," if separator == ";" else "."
    assert cells(text.replace(".5", f"{mark}5"))[:2] == [["day", "depth"], ["2024-01-01", f"1{mark}5"]]


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("site,count\nA,2\nB,none\nC,3\nD,4\n", ["site", "count"]),
        ("day,depth\n\nd,m\n\n1,2\n\n3,4\n", ["day", "depth"]),
        ("a,b\n1,2\n\nc,d\n3,4\n5,6\n7,8\n", ["a", "b"]),
        ("# made today,by hand\n# day,depth\n1,2\n", ["# day", "depth"]),
        ("#,depth\nn,m\n1,2\n3,4\n", ["#", "depth"]),
        ("% cover,depth\n%,m\n1,2\n3,4\n", ["% cover", "depth"]),
        ('"a" "b"\n"1" "say \\"hi\\" twice" 2\n"2" "b" 3\n', ["", "a", "b"]),
    ],
)
def test_a_header_is_not_taken_for_a_preamble(text, header):
    assert preview(text).header == header


def test_columns_of_numbers_are_marked():
    assert preview("a,b,c\nx,1.5,\ny,NA,\nz,-2e3,\n").numeric == [False, True, False]


def test_a_big_table_is_cut_in_every_direction():
    table = preview(written([["x" * 300] * 60] * 6 + [["y"] * 60] * 30))
    assert (len(table.rows), len(table.header), table.total_columns) == (MAX_ROWS, MAX_COLUMNS, 60)
    assert len(table.header[0]) == MAX_CELL_LENGTH
    assert table.has_more_rows


def test_a_row_or_character_cut_by_the_read_is_not_shown():
    content = ("a,b\n" + f"{'é' * 20_000},1\n" * 9).encode()[:PREVIEW_BYTES]
    with pytest.raises(UnicodeDecodeError):
        content.decode()
    table = preview_table(content, is_whole=False)
    assert ([row[1] for row in table.rows], table.encoding, table.has_more_rows) == (["1"] * 3, "UTF-8", True)


def test_an_unclosed_quote_is_survived():
    assert preview('a,b\n1,"' + "x" * 500_000).header == ["a", "b"]


def test_what_is_not_text_has_no_preview():
    workbook = io.BytesIO()
    with zipfile.ZipFile(workbook, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", str(list(range(2000))))
    for content in (workbook.getvalue(), b"", codecs.BOM_UTF8, b"\n \n", bytes(5000)):
        assert preview(content) is None


@given(st.binary() | st.text(alphabet=',;\t| "#\r\na1é\0').map(str.encode), st.booleans())
def test_any_bytes_give_a_rectangle_or_nothing(content, is_whole):
    table = preview_table(content, is_whole=is_whole)
    assert table is None or {len(row) for row in (table.header, table.numeric, *table.rows)} == {len(table.header)}
