"""Parses what a person types into a search box. Any text is accepted."""

import re

from d1_mn.datasets.links import bare_doi
from d1_mn.store.search.conditions import EVERYTHING, NOTHING, Condition, Not, Words, all_of, any_of
from d1_mn.store.search.words import without_apostrophes, words_of

MAX_TERMS = 32

_TERM = re.compile(r'(-?)(?:["“”„]([^"“”„]*)["“”„]?|([^\s"“”„]+))')
_DOI_LABEL = re.compile(r"\bdoi:? +(?=10\.\d{4})", re.IGNORECASE)
_FILLERS = frozenset(("a", "an", "and", "at", "by", "for", "from", "in", "of", "on", "or", "the", "to", "with"))
_SHORTEST_INFLECTED = 3


def plain_words(text: str, field: str = "text") -> Condition:
    """Turn search-box text into a condition that every word occurs in `field`, as singular or plural.

    `"a phrase"`, `prefix*`, `-without` and `a OR b` work too.
    """
    wanted: list[Condition] = []
    fillers: list[Condition] = []
    alternative = False
    for minus, quoted, bare in _TERM.findall(_DOI_LABEL.sub("", text))[:MAX_TERMS]:
        # A DOI is found with any prefix or none.
        written = bare_doi((quoted or bare).lstrip("(<")) or quoted or bare
        words = tuple(words_of(written)[:MAX_TERMS])
        if bare == "OR" and wanted:
            alternative = True
        elif words:
            term = Words(field, words) if quoted else _loosely(field, words, open_end=bare.endswith("*"))
            if (
                not quoted
                and len(words) > 1
                and (joined := words_of(without_apostrophes(written))) != words_of(written)
            ):
                term = any_of(term, Words(field, tuple(joined[:MAX_TERMS]), open_end=bare.endswith("*")))
            if minus:
                wanted.append(Not(term))
            elif alternative:
                wanted.append(any_of(wanted.pop(), term))
            else:
                (fillers if bare.lower() in _FILLERS else wanted).append(term)
            alternative = False
    if not wanted and not fillers:
        return NOTHING if text.strip(" \t\r\n*:") else EVERYTHING
    return all_of(*(wanted or fillers))


def _loosely(field: str, words: tuple[str, ...], *, open_end: bool) -> Condition:
    word = words[0]
    if open_end or len(words) > 1 or len(word) < _SHORTEST_INFLECTED or not (word.isascii() and word.isalpha()):
        return Words(field, words, open_end=open_end)
    return any_of(*(Words(field, (form,)) for form in (word, *_other_numbers(word))))


def _other_numbers(word: str) -> list[str]:
    """Guess an English word's plural or singular forms. A guess that is no word finds nothing, and does no harm."""
    if word.endswith(("ss", "x", "ch", "sh")):
        return [word + "es"]
    if word.endswith("ies"):
        return [word[:-3] + "y", word[:-1]]
    if word.endswith(("ses", "xes", "ches", "shes", "oes")):
        return [word[:-2], word[:-1]]
    if word.endswith("s"):
        return [word + "es", *([word[:-1]] if len(word) > _SHORTEST_INFLECTED else [])]
    return [word + "s", *([word[:-1] + "ies"] if word.endswith("y") else [])]
