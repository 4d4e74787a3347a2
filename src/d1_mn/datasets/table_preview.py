"""The first rows of a delimited text file, however a spreadsheet, a logger or a person saved it."""

import csv
import io
import re
from dataclasses import dataclass

from d1_mn.datasets.table_header import (
    MISSING,
    NUMBER,
    Row,
    filled_width,
    has_row_names,
    header_position,
    split_preamble,
    usual_width,
)
from d1_mn.datasets.text_encoding import decode_beginning

# Below the csv module's limit on a field, so that an unclosed quote cannot reach it.
PREVIEW_BYTES = 120 * 1024
MAX_ROWS = 10
MAX_COLUMNS = 50
MAX_CELL_LENGTH = 200
_MAX_NOTES = 8
_ROWS_EXAMINED = 200
# A tie goes to the earlier one, since commas also occur in numbers and prose.
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_EXCEL_HINT = re.compile(r'"?sep=([\t;|,])"?[;,]*\r?\n', re.IGNORECASE)
# As R's write.table writes a quotation within a cell.
_ESCAPED_QUOTES = re.compile(r'\\"\w[^"\n]*\\"')
_LINE_END = re.compile(r"\r\n?|\n")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


@dataclass(frozen=True, slots=True, kw_only=True)
class TablePreview:
    """The header and first rows of a table, and how the file was read.

    Every row is as long as the header. `notes` are the titles and comments that stand above the table.
    """

    header: Row
    rows: list[Row]
    notes: list[str]
    numeric: list[bool]
    total_columns: int
    has_more_rows: bool
    separator: str | None
    encoding: str
    encoding_is_guess: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Table:
    """The rows that are not blank, of which the one at `start` is the table's first.

    `lines_before` has the number of the file's lines above each row, and last the number that were read.
    """

    rows: list[Row]
    start: int
    lines_before: list[int]
    preamble: list[str]
    is_whole: bool
    separator: str | None
    encoding: str
    encoding_is_guess: bool


def read_table(
    beginning: bytes, *, is_whole: bool, charset: str | None = None, most_rows: int | None = _ROWS_EXAMINED
) -> Table | None:
    """Read the start of a table from a file's first PREVIEW_BYTES.

    Returns None if the file is empty or not text, like a workbook that was named .csv.
    """
    text, encoding, is_guess = decode_beginning(beginning[:PREVIEW_BYTES], charset)
    is_whole = is_whole and len(beginning) <= PREVIEW_BYTES
    text = text.rstrip("\x00\x1a")
    if len(_CONTROL.findall(text)) * 50 > len(text):
        return None
    text = _CONTROL.sub("", text)
    if text.startswith('"') and _ESCAPED_QUOTES.search(text):
        text = text.replace('\\"', '""')
    hint = _EXCEL_HINT.match(text)
    preamble, rest = split_preamble(text[hint.end() :] if hint else text)
    separator = hint[1] if hint else _separator_of(rest)
    rows, after_blank, lines_before = _parse(rest, separator, most_rows)
    if not is_whole and 1 < len(rows) != most_rows:
        rows.pop()
    if not rows:
        return None
    start = header_position(rows[:_ROWS_EXAMINED], after_blank)
    if has_row_names(rows[start:_ROWS_EXAMINED]):
        rows[start].insert(0, "")
    skipped = len(_LINE_END.findall(text, 0, len(text) - len(rest)))
    return Table(
        rows=rows,
        start=start,
        lines_before=[skipped + lines for lines in lines_before],
        preamble=preamble,
        is_whole=is_whole,
        separator=separator,
        encoding=encoding,
        encoding_is_guess=is_guess,
    )


def preview_table(beginning: bytes, *, is_whole: bool, charset: str | None = None) -> TablePreview | None:
    if not (table := read_table(beginning, is_whole=is_whole, charset=charset)):
        return None
    rows, start, separator = table.rows, table.start, table.separator
    notes = table.preamble + [f"{separator or ''} ".join(filter(None, row)) for row in rows[:start]]
    shown = rows[start : start + 1 + MAX_ROWS]
    width = max(map(filled_width, shown))
    kept = min(width, MAX_COLUMNS)
    header, *body = ([_shorten(cell) for cell in (row + [""] * kept)[:kept]] for row in shown)
    return TablePreview(
        header=header,
        rows=body,
        notes=[_shorten(note) for note in notes[:_MAX_NOTES]],
        numeric=[_is_numeric([row[column] for row in body]) for column in range(kept)],
        total_columns=width,
        has_more_rows=not table.is_whole or len(rows) > start + len(shown),
        separator=SEPARATORS[separator] if separator else None,
        encoding=table.encoding,
        encoding_is_guess=table.encoding_is_guess,
    )


def _parse(text: str, separator: str | None, most_rows: int | None) -> tuple[list[Row], set[int], list[int]]:
    """The first rows that are not blank, the positions of those after a blank, and `Table.lines_before`."""
    lines = io.StringIO(text, newline=None)
    # No NUL is left in the text, so with it as the delimiter each row is one cell.
    reader = csv.reader(
        map(str.strip, lines) if separator == " " else lines, skipinitialspace=True, delimiter=separator or "\x00"
    )
    rows: list[Row] = []
    after_blank, lines_before = set(), [0]
    for cells in reader:
        if not any(row := [cell.strip() for cell in cells]):
            after_blank.add(len(rows))
            lines_before[-1] = reader.line_num
        elif len(rows) == most_rows:
            break
        else:
            rows.append(row)
            lines_before.append(reader.line_num)
    return rows, after_blank, lines_before


def _separator_of(text: str) -> str | None:
    best, best_share = None, 0.0
    for separator in SEPARATORS:
        if separator == " " and best:
            break
        rows = _parse(text, separator, _ROWS_EXAMINED)[0]
        width, share = usual_width(rows)
        # Spaces part the words of a single column too, so they count only between numbers or quoted cells.
        is_prose = separator == " " and (share < 0.8 or not ('" "' in text or any(map(NUMBER.fullmatch, rows[-1]))))
        if width > 1 and share > best_share and not is_prose:
            best, best_share = separator, share
    return best


def _is_numeric(cells: list[str]) -> bool:
    values = [cell for cell in cells if cell.lower() not in MISSING]
    return bool(values) and all(map(NUMBER.fullmatch, values))


def _shorten(cell: str) -> str:
    return cell if len(cell) <= MAX_CELL_LENGTH else cell[: MAX_CELL_LENGTH - 1] + "…"
