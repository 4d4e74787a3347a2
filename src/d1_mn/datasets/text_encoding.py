"""Reads the beginning of a text file whose encoding nobody recorded."""

import codecs
import re
from contextlib import suppress
from typing import NamedTuple

# UTF-32 first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32LE"),
    (codecs.BOM_UTF32_BE, "UTF-32BE"),
    (codecs.BOM_UTF8, "UTF-8"),
    (codecs.BOM_UTF16_LE, "UTF-16LE"),
    (codecs.BOM_UTF16_BE, "UTF-16BE"),
)
# Each with the letters that people type in it. The commonest is first, and wins a tie.
_LATIN_CODE_PAGES = {
    "Windows-1252": "àáâãäåæçèéêëíîïñòóôõöøùúûüßœšž",
    "Windows-1250": "áäąčćďéěęíłľńňóôöőřśšťúůüűýźżžăâîşţ",
    "Mac-Roman": "àáâãäåæçèéêëíîïñóôõöøùúûüßœ",
    "CP850": "àáâãäåæçèéêëíîïñóôõöøùúûüß",
}
_OTHER_CODE_PAGES = ["cp1251", "koi8_r", "cp1253", "cp1255", "cp1256", "cp874"]
_OTHER_CODE_PAGES += ["cp932", "euc_jp", "gb18030", "big5", "cp949"]
_SIGNS = "°µ±²³‰×€£§©®«»“”‘’–—…½¼\xa0"
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_FOREIGN_RUN = re.compile(rb"(?:[\x80-\xff][\x40-\x7e]?){2,}[\x80-\xff]|[\x80-\xff]{3,}")
_ASCII = bytes(range(128))
_SAMPLE = 16 * 1024


class Text(NamedTuple):
    text: str
    encoding: str
    is_guess: bool = False


def decode_beginning(data: bytes, declared: str | None = None) -> Text:
    """Decode the start of a file, guessing its encoding if need be.

    `data` may end in the middle of a character. `declared` is the charset that its system metadata names.
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return Text(_decode(data[len(mark) :], encoding, "replace").lstrip("\ufeff"), encoding)
    if unmarked := _unmarked_utf16(data):
        return Text(_decode(data, unmarked, "replace"), unmarked)
    with suppress(UnicodeError):
        return Text(_decode(data, "UTF-8"), "UTF-8")
    if declared:
        with suppress(LookupError, ValueError):
            # Unlike a decoder, this refuses the codecs that are not text encodings, such as zlib.
            b" ".decode(declared, "ignore")
            return Text(_decode(data, declared), declared)
    guess = _guess(data)
    return Text(_decode(data, guess, "replace"), guess, is_guess=True)


def _decode(data: bytes, encoding: str, errors: str = "strict") -> str:
    return codecs.getincrementaldecoder(encoding)(errors).decode(data)


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) * 8 < len(data) or min(even, odd) * 8 >= max(even, odd):
        return None
    return "UTF-16BE" if even > odd else "UTF-16LE"


def _guess(data: bytes) -> str:
    lenient = _decode(data, "UTF-8", "replace")
    if len(_NOT_ASCII.findall(lenient)) > 4 * lenient.count("\ufffd"):
        return "UTF-8"
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    in_runs = b"".join(_FOREIGN_RUN.findall(sample))
    # Latin scripts scatter their accents, and a few of those are too little for a statistical detector.
    if len(in_runs.translate(None, _ASCII)) * 2 > len(sample.translate(None, _ASCII)):
        from charset_normalizer import from_bytes

        if match := from_bytes(sample, cp_isolation=[*_OTHER_CODE_PAGES, "cp1252", "cp1250"]).best():
            return match.encoding.upper().replace("CP125", "Windows-125").replace("_", "-")
    return min(_LATIN_CODE_PAGES, key=lambda page: _oddities(sample.decode(page, "replace"), _LATIN_CODE_PAGES[page]))


def _oddities(text: str, letters: str) -> int:
    """Score how unlikely a decoding is, by the non-ASCII characters that stand where nobody would type them."""
    count = 0
    for found in _NOT_ASCII.finditer(text):
        character, before, after = (
            found[0],
            text[found.start() - 1 : found.start()],
            text[found.end() : found.end() + 1],
        )
        if character.lower() in letters:
            count += (character.isupper() and before.islower()) or not (before.isalpha() or after.isalpha())
        elif character in _SIGNS:
            count += before.isalpha() and after.isalpha() and character not in "’–\xa0"
        else:
            count += 2
    return count
