"""Just enough DER for distinguished names and the SubjectInfo extension."""

from collections.abc import Iterator
from typing import NamedTuple

UTF8_STRING, PRINTABLE_STRING, IA5_STRING = 0x0C, 0x13, 0x16
_STRING_ENCODINGS = {
    UTF8_STRING: "utf-8",
    PRINTABLE_STRING: "ascii",
    0x14: "latin-1",
    IA5_STRING: "ascii",
    0x1B: "ascii",
    0x1E: "utf-16-be",
}


class Value(NamedTuple):
    tag: int
    content: bytes

    def encode(self) -> bytes:
        size = len(self.content)
        digits = size.to_bytes((size.bit_length() + 7) // 8)
        return bytes([self.tag, *([size] if size < 0x80 else [0x80 + len(digits), *digits])]) + self.content

    def text(self) -> str | None:
        return self.content.decode(_STRING_ENCODINGS[self.tag]) if self.tag in _STRING_ENCODINGS else None


def values(data: bytes) -> Iterator[Value]:
    """Parse the DER values that follow one another in `data`. Raises ValueError."""
    while data:
        tag, size = data[:2]
        start = 2
        if size >= 0x80:
            start += size - 0x80
            size = int.from_bytes(data[2:start])
        if len(data) < start + size:
            raise ValueError("truncated DER value")
        yield Value(tag, data[start : start + size])
        data = data[start + size :]
