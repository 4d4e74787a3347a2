"""What counts as a word. Text is split here, not by the database, so that every database finds the same things."""

import re
import threading
import unicodedata
from collections.abc import Sequence
from functools import cache

MAX_WORD_LENGTH = 100

_ASCII_WORD = re.compile("[a-z0-9]+")
# Latin, Greek and Cyrillic accents, and the soft hyphen. Other scripts spell with their marks.
_IGNORED = re.compile("[\u0300-\u036f\u00ad]")
# Letters whose accent Unicode does not take apart.
_PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe"})
# The okina, and all that people type for it.
_APOSTROPHES = re.compile("[`´‘’ʹʻʼʽʾʿꞌ′ˈ]")
# Between vowels it is a letter that is as often left out, as in Hawai'i. Elsewhere it parts words, as in qu'il.
_GLOTTAL_STOP = re.compile("'(?<=[aeiou]')(?<!qu')(?=[aeiou])")
# Keeps 10⁶ from becoming 106.
_EXPONENT = re.compile("(?<=[0-9])(?=[⁰¹²³⁴-⁹])")
# Chinese and Japanese put no space between words, so each character is one, and a word is found as a phrase.
_UNSPACED = "\u3041-\u3096\u30a1-\u30fa\u3400-\u9fff\U00020000-\U0003ffff"
# Normalizing a run of marks takes time that grows with the square of its length, so long runs are broken.
_LONG_RUN = re.compile(r"[^\x00-\x7f]{500}")
# A stemmer holds state while it runs, so threads must not share one.
_of_thread = threading.local()


@cache
def _unicode_word() -> re.Pattern[str]:
    marks = "".join(c for c in map(chr, range(0x370, 0x2000)) if unicodedata.category(c).startswith("M"))
    return re.compile(f"[{_UNSPACED}]|(?:[^\\W_{_UNSPACED}]|[{marks}])+")


def words_of(text: str) -> list[str]:
    """Split text into runs of letters and digits, without case or accents."""
    text = _LONG_RUN.sub(r"\g<0> ", text)
    if text.isascii():
        words = _ASCII_WORD.findall(_GLOTTAL_STOP.sub("", text.lower().replace("`", "'")))
    else:
        text = _EXPONENT.sub(" ", _APOSTROPHES.sub("'", text))
        bare = _IGNORED.sub("", unicodedata.normalize("NFKD", text).casefold()).translate(_PLAIN_LETTERS)
        words = _unicode_word().findall(unicodedata.normalize("NFC", _GLOTTAL_STOP.sub("", bare)))
    return [word[:MAX_WORD_LENGTH] for word in words]


def stems_of(words: Sequence[str]) -> list[str]:
    """Each word without its English ending, by the Snowball rules."""
    if not hasattr(_of_thread, "stemmer"):
        from Stemmer import Stemmer

        # Its cache is slower than stemming again.
        _of_thread.stemmer = Stemmer("english", 0)
    distinct = list(set(words))
    stems = dict(zip(distinct, _of_thread.stemmer.stemWords(distinct), strict=True))
    return [stems[word] for word in words]


def without_apostrophes(text: str) -> str:
    """The other usual spelling of names such as O'Brien and O'zbekiston."""
    return _APOSTROPHES.sub("", text).replace("'", "")
