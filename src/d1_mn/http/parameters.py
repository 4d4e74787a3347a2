"""Named values from a query string or a form, parsed as identifiers, numbers, booleans or dates."""

from urllib.parse import parse_qsl

from d1_mn.protocol.dates import Millis, parse_date
from d1_mn.protocol.errors import InvalidRequest, excerpt
from d1_mn.protocol.identifiers import check_identifier
from d1_mn.store.catalog.paging import Window
from d1_mn.store.catalog.span_counts import EARLIEST, LATEST

DEFAULT_PAGE_SIZE = 1000
_MAX_PARAMETERS = 1000
_MAX_XSD_INT = 2**31 - 1
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


def parse_query(query: bytes) -> list[tuple[str, str]]:
    try:
        return parse_qsl(query.decode(), keep_blank_values=True, errors="strict", max_num_fields=_MAX_PARAMETERS)
    except UnicodeDecodeError:
        raise InvalidRequest("the parameters are not percent-encoded UTF-8") from None
    except ValueError:
        raise InvalidRequest(f"there are more than {_MAX_PARAMETERS} parameters") from None


class Parameters:
    """Name and value pairs, with getters that raise InvalidRequest for a bad value. An empty value counts as absent."""

    noun = "parameter"

    def __init__(self, pairs: list[tuple[str, str]]) -> None:
        self.pairs = pairs

    def get(self, *names: str) -> str | None:
        """The value under the first of `names` that is present."""
        for name in names:
            values = {value for key, value in self.pairs if key == name and value}
            if len(values) > 1:
                raise InvalidRequest(f"the {self.noun} {name} is given more than once, with different values")
            if values:
                return values.pop()
        return None

    def text(self, *names: str) -> str:
        value = self.get(*names)
        if value is None:
            raise InvalidRequest(f"the {self.noun} {names[0]} is missing or empty")
        return value

    def identifier(self, *names: str) -> str:
        return check_identifier(self.text(*names), names[0])

    def integer(self, name: str, default: int | None = None) -> int:
        if default is not None and self.get(name) is None:
            return default
        value = self.text(name).strip()
        if not (value.isascii() and value.isdecimal() and len(value) < 19):
            raise InvalidRequest(f"{name} must be a whole number from 0 with at most 18 digits, not {excerpt(value)}")
        return int(value)

    def boolean(self, name: str, default: bool) -> bool:
        value = self.get(name)
        if value is not None and value.lower() not in _BOOLEANS:
            raise InvalidRequest(f"{name} must be true or false, not {excerpt(value)}")
        return default if value is None else _BOOLEANS[value.lower()]

    def date(self, name: str, default: Millis) -> Millis:
        value = self.get(name)
        try:
            return default if value is None else parse_date(value)
        except ValueError as error:
            raise InvalidRequest(f"{name}: {error}") from None

    def window(self, max_page_size: int) -> Window:
        start = self.integer("start", 0)
        if start > _MAX_XSD_INT:
            raise InvalidRequest(f"start must be at most {_MAX_XSD_INT}")
        return Window(
            since=self.date("fromDate", EARLIEST),
            until=self.date("toDate", LATEST),
            start=start,
            count=min(self.integer("count", DEFAULT_PAGE_SIZE), max_page_size),
        )
