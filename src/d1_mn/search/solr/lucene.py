"""Parses Lucene's query syntax into conditions, using luqum."""

import re
import secrets
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from luqum import tree
from luqum.exceptions import ParseError
from luqum.parser import parser

from d1_mn.protocol.dates import Millis
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.search.solr.terms import range_clause, term_clause
from d1_mn.store.search.conditions import EVERYTHING, NOTHING, Condition, Not, SharesMap, all_of, any_of
from d1_mn.store.search.fields import Field, Kind, field_named
from d1_mn.store.search.request import MAX_CLAUSES, MAX_DEPTH

# luqum's one parser holds state while it runs, so threads must not share it.
_PARSER_LOCK = threading.Lock()
_QUOTED_OR_ESCAPED = re.compile(r'\\.|(?<![^\s:(\[{+\-)\]}"])"(?:[^\\"]++|\\.)*+"', re.DOTALL)
_LONE_SIGN = re.compile(rf"{_QUOTED_OR_ESCAPED.pattern}|([-+!])(?=\s)", re.DOTALL)
_JOIN = re.compile(r"\s*\{!join\s+(?:from=resourceMap\s+to|to=resourceMap\s+from)=resourceMap\s*\}")
_PLAIN_VALUE = r'(?:"(?:[^\\"]++|\\.)*+"|(?!(?:AND|OR|NOT|TO)[\s)])(?:\\.|[\w.@])(?:\\.|[\w.@/-])*+)'
_LONG_LIST = re.compile(
    rf"{_QUOTED_OR_ESCAPED.pattern}|\(\s*+({_PLAIN_VALUE}(?:\s++OR\s++{_PLAIN_VALUE}){{8,}}+)\s*+\)", re.DOTALL
)
_LISTED = re.compile(rf"({_PLAIN_VALUE})(?:\s++OR\s++|\Z)", re.DOTALL)
_TOKEN = re.compile(r'[-+:"()\[\]{}<>/]|[^\s:()\[\]{}]+')
# Enough for the longest clause, a negated range of negative numbers in a group.
_TOKENS_PER_CLAUSE = 16
_UNSUPPORTED_SYNTAX = {
    "{!": "a local parameter other than a leading {!join from=resourceMap to=resourceMap}",
    "~": "fuzzy or proximity search (~)",
    "^": "boosting (^)",
}
_OPERATORS = {tree.AndOperation: "AND", tree.OrOperation: "OR", tree.UnknownOperation: ""}
_SYMBOLS = {"&&": "AND", "||": "OR"}
_SIGNS = {tree.Plus: "+", tree.Prohibit: "-", tree.Not: "-"}


class _Operand(NamedTuple):
    # The operator before it, if one is written.
    operator: str
    sign: str
    condition: Condition


def parse_lucene(text: str, *, default_field: str, default_operator: str, now: Millis) -> Condition:
    join = _JOIN.match(text)
    outline, lists = _without_long_lists(text[join.end() :] if join else text)
    _check_outline(outline)
    try:
        with _PARSER_LOCK:
            parsed = parser.parse(_with_lone_signs_escaped(outline))
    except ParseError as error:
        cause = excerpt(str(error), 200)[1:-1]
        raise InvalidRequest(f"cannot parse {excerpt(text)}: {cause}") from None
    condition = _Reader(default_operator, now, lists).group(parsed, field_named(default_field)) or NOTHING
    return SharesMap(condition) if join else condition


def _without_long_lists(text: str) -> tuple[str, dict[str, list[str]]]:
    """Put one word in the place of each long `(a OR b OR …)`, over which the parser would take seconds."""
    lists: dict[str, list[str]] = {}

    def stand_in(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0]
        word = f"list{secrets.token_hex(8)}"
        lists[word] = _LISTED.findall(found[1])
        return f"({word})"

    return _LONG_LIST.sub(stand_in, text), lists


def long_lists_in(text: str) -> list[str]:
    return [found[1] for found in _LONG_LIST.finditer(text) if found[1]]


def number_of_values(long_list: str) -> int:
    return sum(1 for _ in _LISTED.finditer(long_list))


def _check_outline(text: str) -> None:
    """Refuse what would cost the parser much time, or what it would misread."""
    bare = _QUOTED_OR_ESCAPED.sub("_", text)
    for mark, name in _UNSUPPORTED_SYNTAX.items():
        if mark in bare:
            raise InvalidRequest(f"{name} is not supported; to search for the character, put \\ before it")
    if len(_TOKEN.findall(bare)) > MAX_CLAUSES * _TOKENS_PER_CLAUSE:
        raise InvalidRequest(f"the query has more than the limit of {MAX_CLAUSES} clauses")


def _with_lone_signs_escaped(text: str) -> str:
    """Escape each +, - or ! that stands before a space.

    To Solr such a sign is a term, as in `Kelp - Site 4`, whereas luqum would apply it to the next word.
    """
    return _LONE_SIGN.sub(lambda found: f"\\{found[1]}" if found[1] else found[0], text)


def _in_written_order(node: Any) -> Iterator[Any]:
    """Flatten a parsed expression into its operands and operators, in the order written.

    luqum groups them by rules of precedence that Lucene does not have.
    """
    pending = [node]
    while pending:
        item = pending.pop()
        if type(item) in _OPERATORS:
            for operand in reversed(item.children):
                pending += [operand, _OPERATORS[type(item)]]
            pending.pop()
        elif isinstance(item, tree.Word) and item.value in _SYMBOLS:
            yield _SYMBOLS[item.value]
        elif not isinstance(item, str) or item:
            yield item


class _Reader:
    def __init__(self, default_operator: str, now: Millis, lists: dict[str, list[str]]) -> None:
        self._lists = lists
        self._default_operator = default_operator
        self._now = now
        self._depth = 0

    def group(self, node: Any, field: Field) -> Condition | None:
        """The condition for a whole query or a group in parentheses, or None if it holds nothing to search for."""
        operands: list[_Operand] = []
        operator, expects_operand = "", True
        for item in _in_written_order(node):
            if isinstance(item, str):
                if expects_operand:
                    raise InvalidRequest(f"the operator {item} has nothing before it")
                operator, expects_operand = item, True
                continue
            sign = _SIGNS.get(type(item), "")
            if condition := self._operand(item.a if sign else item, field):
                operands.append(_Operand(operator if operands else "", sign, condition))
            operator, expects_operand = "", False
        if expects_operand:
            raise InvalidRequest(f"the operator {operator} has nothing after it")
        return _combined(operands, self._default_operator) if operands else None

    def _operand(self, node: Any, field: Field) -> Condition | None:
        if isinstance(node, tree.SearchField):
            _refuse_exclamation(node.name)
            if node.name == "*" and node.expr == tree.Word("*"):
                return EVERYTHING
            return self._value(node.expr, field_named(node.name))
        if node == tree.Word("*") and field.name == "text":
            return EVERYTHING
        return self._value(node, field)

    def _value(self, node: Any, field: Field) -> Condition | None:
        if isinstance(node, tree.BaseGroup):
            if self._depth == MAX_DEPTH:
                raise InvalidRequest(f"parentheses are nested deeper than the limit of {MAX_DEPTH}")
            self._depth += 1
            condition = self.group(node.expr, field)
            self._depth -= 1
            return condition
        if isinstance(node, tree.Word) and node.value in self._lists:
            clauses = [clause for value in self._lists[node.value] if (clause := term_clause(field, value, self._now))]
            return any_of(*clauses) if clauses else None
        if isinstance(node, tree.Range):
            ends = (_written(node.low), _written(node.high))
            return range_clause(field, ends, (node.include_low, node.include_high), self._now)
        is_negative = isinstance(node, tree.Prohibit) and isinstance(node.a, tree.Word)
        if isinstance(node, tree.Word | tree.Phrase) or (is_negative and field.kind in (Kind.LONG, Kind.FLOAT)):
            _refuse_exclamation(_written(node))
            return term_clause(field, _written(node), self._now)
        raise InvalidRequest(_why_unsupported(node, field))


def _written(node: Any) -> str:
    if not isinstance(node, tree.Prohibit):
        return str(node.value)
    if isinstance(node.a, tree.Phrase):
        raise InvalidRequest(f"a - before the quoted end of a range is not supported: {excerpt(node.a.value)}")
    return f"-{node.a.value}"


def _refuse_exclamation(written: str) -> None:
    if written.startswith("!"):
        raise InvalidRequest(f"the operator ! in {excerpt(written)} is not supported; write NOT or -")


def _why_unsupported(node: Any, field: Field) -> str:
    if isinstance(node, tree.SearchField):
        return f"the value of {field.name} has a colon after {excerpt(node.name)}; quote the value, or write \\:"
    if isinstance(node, tree.Regex):
        return f"a regular expression ({excerpt(node.value)}) is not supported; to search for a slash, write \\/"
    if isinstance(node, tree.OpenRange):
        return "comparison with < or > is not supported; write a range, such as size:[1000 TO *]"
    if type(node) in _SIGNS:
        return "NOT, - and + are not supported after a field's name or after each other; write -field:value"
    return f"{type(node).__name__.lower()} search is not supported"


def _combined(operands: list[_Operand], default_operator: str) -> Condition:
    """Join a group's operands into one condition. Refuses a mix that Lucene and ordinary logic read differently."""
    written = {operand.operator for operand in operands} - {""}
    if not written and default_operator == "OR":
        required = [operand.condition for operand in operands if operand.sign == "+"]
        optional = [operand.condition for operand in operands if not operand.sign]
        excluded = [Not(operand.condition) for operand in operands if operand.sign == "-"]
        return all_of(*(required or ([any_of(*optional)] if optional else [])), *excluded)
    # A negated operand with no operator on either side applies to the whole group.
    following = [operand.operator for operand in operands[1:]] + [""]
    apart = [o.sign == "-" and not (o.operator or after) for o, after in zip(operands, following, strict=True)]
    chain = [operand for operand, is_apart in zip(operands, apart, strict=True) if not is_apart]
    excluded = [Not(operand.condition) for operand, is_apart in zip(operands, apart, strict=True) if is_apart]
    operators = {operand.operator or default_operator for operand in chain[1:]}
    if "OR" not in operators:
        return all_of(*(Not(o.condition) if o.sign == "-" else o.condition for o in chain), *excluded)
    if "AND" in operators:
        raise InvalidRequest(
            "AND and OR together without parentheses are not supported, since Solr gives neither precedence; "
            f"write (a AND b) OR c, or a AND (b OR c). A space means {default_operator}"
        )
    if any(operand.sign for operand in chain):
        raise InvalidRequest(
            "NOT, - or + next to OR is not supported, since Solr would apply it to the whole group; "
            "write a OR (*:* -b), or (a OR c) -b"
        )
    return all_of(any_of(*(operand.condition for operand in chain)), *excluded)
