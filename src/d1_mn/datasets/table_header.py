"""Finds where a table starts, under the titles, comments and preambles that people and instruments put above it."""

import re
from collections import Counter
from collections.abc import Container

Row = list[str]

NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?%?")
MISSING = {"", "na", "n/a", "nan", "null", "-", "."}

# A number, a date or a time.
_VALUE = re.compile(r"[-+−.]?\d[-+\d.,:/ TZeE%]*")
_MARKED_PREAMBLE = re.compile(
    r"""
    /\*.*?\*/[\t,;]*(?=[\r\n]|\Z)                           # PANGAEA
    | -BEGIN\ HEADER-.*?-END\ HEADER-[^\r\n]*               # NASA POWER
    | "?(?:TOA5|TOACI1)"?[\t,;][^\r\n]*                     # Campbell Scientific's loggers
    | (?:\#[^\r\n]*[\r\n]+){8,}(?=\#)                       # Many comments, less the last, which may be the header
    """,
    re.VERBOSE | re.DOTALL,
)
# A comment in any program's manner, or the name of a setting.
_REMARK = re.compile(r"[#%*!].|//|.*:$|.*(?:: | = )")
# What starts a row of units and no header.
_NO_NAME = re.compile(r"%$|[°(\[]")
_LONGEST_PREAMBLE = 60
# Loggers put units and the like between the header and the data.
_ROWS_OF_UNITS = 2
_ROWS_COMPARED = 10


def split_preamble(text: str) -> tuple[list[str], str]:
    """Take off a preamble whose extent is marked. It is not parsed, as its separators and quotes follow no rule."""
    found = _MARKED_PREAMBLE.match(text, len(text) - len(text.lstrip()))
    if not found or not text[found.end() :].strip():
        return [], text
    return [" ".join(line.split()) for line in found[0].splitlines() if line.strip()], text[found.end() :]


def _is_comment(row: Row) -> bool:
    return row[0].startswith("#")


def usual_width(rows: list[Row]) -> tuple[int, float]:
    """The commonest length of a row, and the share of rows that have it."""
    rows = [row for row in rows if not _is_comment(row)] or rows
    widths = Counter(map(len, rows))
    if has_row_names(rows):
        return len(rows[0]) + 1, 1.0
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    return width, widths[width] / max(len(rows), 1)


def has_row_names(rows: list[Row]) -> bool:
    """Whether the first row is a header that lacks a cell for the column of row names, as R's write.table leaves it."""
    # Comments and a closing remark are no rows of the table.
    header, body = rows[0] if rows else [], [row for row in rows[1:] if len(row) > 1 and not _is_comment(row)]
    if not body or (len(rows[1]) == 1 and not _is_comment(rows[1])):
        return False
    if not header[-1] and not any(row[-1] for row in body):
        header, body = header[:-1], [row[:-1] for row in body]
    if any(len(row) != len(header) + 1 for row in body) or not all(header) or not any(row[-1] for row in body):
        return False
    names = [row[0] for row in body]
    if len(set(names)) < len(names) or not all(names) or _is_comment(header):
        return False
    is_numbered = names == [str(number) for number in range(1, len(names) + 1)]
    # Otherwise it may be a title, and the next row the header.
    if len(header) == 1:
        return is_numbered or (_is_bare(header) and not _VALUE.fullmatch(names[0]) and _has_value(body[0]))
    return is_numbered or (not _heads(body) and (_is_bare(header) or _has_value(body[0])))


def _is_bare(header: Row) -> bool:
    """Whether its names are such as R makes."""
    return all(re.fullmatch(r"[\w.]+", name) for name in header)


def _has_value(row: Row) -> bool:
    return any(map(_VALUE.fullmatch, row))


def filled_width(row: Row) -> int:
    return max(place for place, cell in enumerate(row, 1) if cell)


def header_position(rows: list[Row], after_blank: Container[int]) -> int:
    """`after_blank` has the positions of the rows that follow a blank line."""
    width, _ = usual_width(rows)
    for first, row in enumerate(rows):
        is_title = width > 1 and (not any(row[1:]) or len(row) * 2 <= width)
        # "#" is also a usual name for a column that numbers the rows.
        is_last_comment = not any(map(_is_comment, rows[first + 1 : first + 2]))
        if not is_title and not (_is_comment(row) and (len(row) != width or width == 1 or not is_last_comment)):
            break
        if has_row_names(rows[first:]):
            return first
    else:
        return 0
    if has_row_names(rows[first:]):
        return first
    # Lines such as `Station,North` may come first. Failing other signs, they are told from a header by their length.
    for position in range(first + 1, min(first + _LONGEST_PREAMBLE, len(rows))):
        if _VALUE.fullmatch(rows[position - 1][0]):
            break
        is_apart = position in after_blank and position + 1 not in after_blank
        if _is_preamble(rows[first:position], rows[position:], is_apart=is_apart):
            return position
    found = next((position for position in range(first, len(rows)) if _heads(rows[position:])), first)
    is_data_between = any(len(row) == len(rows[found]) and _is_data(row) for row in rows[first:found])
    return first if is_data_between or filled_width(rows[found]) == filled_width(rows[first]) else found


def _is_preamble(above: list[Row], table: list[Row], *, is_apart: bool) -> bool:
    """Whether rows are set off from a table: by their marks, by a blank line, or as names over a column of values."""
    if _NO_NAME.match(table[0][0]) or not _heads(table):
        return False
    if all(_REMARK.match(row[0]) for row in above) and (len(above) > 1 or _has_value(table[1])):
        return True
    if is_apart and _has_value(table[1]) and len(table) > len(above):
        return True
    return any(map(_has_value, above)) and all(_VALUE.fullmatch(row[0]) for row in table[1:_ROWS_COMPARED])


def _is_data(row: Row) -> bool:
    return _VALUE.fullmatch(row[0]) is not None or (all(row) and _has_value(row))


def _heads(rows: list[Row]) -> bool:
    """Whether the first row is all names, and the rest are as long as it and have a column of numbers or dates."""
    header, *body = rows
    if not body or _is_comment(header) or _has_value(header):
        return False
    if sum(len(row) != len(header) for row in body) * 10 > len(body):
        return False
    near = [row for row in body[:_ROWS_COMPARED] if len(row) == len(header)]
    if not near or filled_width(header) < max(map(filled_width, near)):
        return False
    data = near[min(_ROWS_OF_UNITS, len(near) - 1) :]
    return any(
        name.lower() not in MISSING and all(_VALUE.fullmatch(row[column]) for row in data)
        for column, name in enumerate(header)
    )
