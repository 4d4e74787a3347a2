"""Proposes a table's columns from its beginning. Where the values leave doubt, the type is the one that claims less."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from itertools import zip_longest

from d1_mn.datasets.authoring.form import Column, Content, DescribedFile, Kind, Layout, one_line
from d1_mn.datasets.science.values.limits import line
from d1_mn.datasets.table_header import MISSING, Row, filled_width
from d1_mn.datasets.table_preview import Table, read_table

MAX_COLUMNS = 500
_ENDINGS = (".csv", ".tsv", ".tab")
_EXAMPLES = 3
_ROWS_OF_UNITS = 3
_NO_VALUE = MISSING | {"#n/a", "#div/0!", "#value!", "#num!", "none", "nd", "n.d.", "n.a.", "--", "–", "—", "?"}
# Leading zeros make a code, such as a postcode, and so do more digits than a measurement has.
_INTEGER = re.compile(r"[-+−]?(?:0|[1-9]\d{0,14})", re.ASCII)
_NUMBER = re.compile(
    r"[-+−]?(?:(?:0|[1-9]\d{0,14}|[1-9]\d{0,2}(?:[,.' \xa0\u202f]\d{3})+)(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
    r"|[-+]?[Ii]nf(?:inity)?",
    re.ASCII,
)
_NINES = re.compile(r"[-−]9{3,}(?:[.,](?:0+|9+))?")
_TOTAL = re.compile(
    r"(?:(?:grand |sub-?)?total[es]?|sum(?:me|a|ma)?|gesamt|mean|average|mittelwert) ?:?", re.IGNORECASE
)
_YEAR = re.compile(r"(?:1[89]|20)\d\d")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_PARTS = {
    "YYYY": r"(?P<year>\d{4})",
    "MMM": f"(?P<month>{'|'.join(_MONTHS)})",
    "MM": r"(?P<month>\d\d?)",
    "DD": r"(?P<day>\d\d?)",
    "hh": r"(?:[01]?\d|2[0-4])",
    "mm": r"[0-5]\d",
    "sss": r"\d+",
    "ss": r"[0-6]\d",
    "±": "[-+]",
}
_DAYS = ["YYYY-MM-DD", "YYYY/MM/DD", "DD.MM.YYYY", "DD-MMM-YYYY", "DD MMM YYYY"]
_DAYS += [order.replace("/", mark) for order in ("DD/MM/YYYY", "MM/DD/YYYY") for mark in "/-"]
_TIMES = [time + zone for time in ("hh:mm", "hh:mm:ss", "hh:mm:ss.sss") for zone in ("", "Z", "±hh:mm", "±hhmm", "±hh")]
_PART = re.compile("|".join(_PARTS) + "|.")


def is_table_name(path: str) -> bool:
    return path.lower().endswith(_ENDINGS)


def propose(path: str, beginning: bytes, content: Content) -> DescribedFile:
    """Describe a file from its first PREVIEW_BYTES. It gets no columns unless it is a delimited table."""
    plain = DescribedFile(path=path, name=path, content=content)
    table = is_table_name(path) and read_table(beginning, is_whole=len(beginning) == content.size, most_rows=None)
    if not table or (width := max(map(filled_width, rows := table.rows[table.start :]))) > MAX_COLUMNS:
        return plain
    has_names = _is_header(rows[0], rows[1:])
    above = has_names + (_rows_of_units(rows[1:]) if has_names else 0)
    end = above + _above_footer(rows[above:]) if table.is_whole and width > 1 else len(rows)
    body = [row for row in rows[above:end] if width == 1 or not _is_remark(row)]
    cells = list(zip_longest(rows[0] if has_names else [], *body, fillvalue=""))[:width]
    columns = tuple(
        _column(one_line(name) or f"column {number}", values, is_whole=table.is_whole)
        for number, (name, *values) in enumerate(cells, 1)
    )
    is_ascii = table.encoding == "UTF-8" and beginning.isascii()
    layout = Layout(
        header_lines=table.lines_before[table.start + above],
        footer_lines=_footer_lines(table, table.start + end) if table.is_whole else None,
        has_names=has_names,
        separator=table.separator,
        is_quoted=b'"' in beginning,
        encoding=None if table.encoding_is_guess or (is_ascii and not table.is_whole) else table.encoding,
        records=len(body) if table.is_whole else None,
    )
    return replace(plain, columns=columns, layout=layout)


def _is_remark(row: Row) -> bool:
    return len(row) == 1 or (row[0][:1] == "#" and not any(row[1:]))


def _is_total(row: Row) -> bool:
    label, *figures = [cell for cell in row if cell.lower() not in _NO_VALUE] or [""]
    return bool(_TOTAL.fullmatch(label) and figures and all(map(_NUMBER.fullmatch, figures)))


def _above_footer(rows: list[Row]) -> int:
    """How many rows come before the closing totals and remarks. A table of statistics has no totals."""
    end = len(rows)
    while end and (_is_remark(rows[end - 1]) or _is_total(rows[end - 1])):
        end -= 1
    return len(rows) if end < 2 or any(map(_is_total, rows[:end])) else end


def _footer_lines(table: Table, first: int) -> int:
    return table.lines_before[-1] - table.lines_before[first] if first < len(table.rows) else 0


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or cell.isdigit() or _formats_of(cell))


def _is_header(first: Row, below: list[Row]) -> bool:
    """Whether a first row names the columns. It does unless it has a value over each column of values."""
    near = below[_ROWS_OF_UNITS:][:20] or below
    columns = [
        (cell, values)
        for cell, *cells in zip_longest(first, *near, fillvalue="")
        if (values := [one for one in cells if one.lower() not in _NO_VALUE]) and all(map(_is_value, values))
    ]
    tops = [cell for cell, _ in columns if cell.lower() not in _NO_VALUE]
    if not tops or not all(map(_is_value, tops)):
        return True
    # A wide table has years or days for names, or numbers its columns.
    is_counted = len(tops) > 2 and tops == [str(number) for number in range(1, len(tops) + 1)]
    return is_counted or all(
        _is_moment(cell) and not any(map(_is_moment, values)) for cell, values in columns if cell in tops
    )


def _is_moment(cell: str) -> bool:
    return bool(_YEAR.fullmatch(cell) or _formats_of(cell))


def _rows_of_units(below: list[Row]) -> int:
    """How many rows of units and the like a logger or a person has put under the header."""
    count = next((at for at, row in enumerate(below[: _ROWS_OF_UNITS + 1]) if any(map(_is_value, row))), 0)
    if not count:
        return 0
    of_values = [at for at, cell in enumerate(below[count]) if _is_value(cell)]
    # A record whose values are all missing is still a record, but mere dashes say "no unit".
    worded = (
        set(row) <= {"", "-"} or any(row[at].lower() not in _NO_VALUE for at in of_values if at < len(row))
        for row in below[:count]
    )
    return count if all(worded) else 0


def _column(name: str, cells: Sequence[str], *, is_whole: bool) -> Column:
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    codes = [cell for cell in distinct if cell.lower() in _NO_VALUE or _NINES.fullmatch(cell)]
    values = [cell for cell in distinct if cell not in codes]
    # Among depths below sea level, -999 is one more.
    if any(re.match(r"[-−]\d{3}", value) for value in values):
        values += [code for code in codes if _NINES.fullmatch(code)]
        codes = [code for code in codes if code not in values]
    kind: Kind = "text"
    written = _date_format(values) if values else ""
    if written:
        kind = "date"
    elif values and all(map(_NUMBER.fullmatch, values)):
        # The rows that were not read may have fractions.
        kind = "integer" if is_whole and all(map(_INTEGER.fullmatch, values)) else "number"
    if kind == "text":
        # In words, NA may be Namibia and "none" an answer.
        values, codes = distinct, []
    examples = tuple(line(value, 40) for value in values[:_EXAMPLES])
    return Column(name=name, kind=kind, format=written, missing=", ".join(codes), examples=examples)


def _date_format(values: list[str]) -> str:
    """The one format that all values have. 01/02/2024 has two, until a later value settles it."""
    fitting = [written for written in _formats_of(values[0]) if all(_fits(value, written) for value in values)]
    return fitting[0] if len(fitting) == 1 else ""


def _formats_of(value: str) -> list[str]:
    if not 4 <= len(value) <= 40 or not value[0].isdigit() or _NUMBER.fullmatch(value):
        return []
    if ":" not in value:
        return [day for day in (*_DAYS, "YYYY-MM") if _fits(value, day)]
    found = re.fullmatch(r"(?:(.+?)([ T]))?(\d\d?:.*)", value)
    if not found:
        return []
    days = [day + found[2] for day in _DAYS if _fits(found[1], day)] if found[1] else [""]
    return [day + time for day in days for time in _TIMES if _fits(found[3], time)]


@cache
def _pattern(written: str) -> re.Pattern[str]:
    parts = _PARTS | ({"MM": r"(?P<month>\d\d)"} if written == "YYYY-MM" else {})
    return re.compile(_PART.sub(lambda part: parts.get(part[0], re.escape(part[0])), written), re.ASCII | re.IGNORECASE)


def _fits(value: str, written: str) -> bool:
    if not (found := _pattern(written).fullmatch(value)):
        return False
    parts = {"year": "2000", "month": "1", "day": "1"} | found.groupdict()
    month = parts["month"].lower()
    try:
        date(int(parts["year"]), int(month) if month.isdigit() else _MONTHS.index(month) + 1, int(parts["day"]))
    except ValueError:
        return False
    return True
