"""DOIs, and the account at DataCite that registers them."""

import re
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, Field, SecretStr, model_validator

from d1_mn.settings.providers import is_protected
from d1_mn.settings.values import BaseUrl, Text

_SHOULDER = re.compile(r"(?:doi:)?(10\.\d{4,5})(?:/([\w.-]{0,100}))?", re.ASCII | re.IGNORECASE)
_TOGETHER = ("doi_shoulder", "datacite_url", "datacite_username", "datacite_password")


def _shoulder(text: str) -> str:
    if not (found := _SHOULDER.fullmatch(text)):
        raise ValueError(f"{text!r} is not a prefix and the beginning of a suffix, such as doi:10.5072/FK2")
    return f"doi:{found[1]}/{found[2] or ''}"


def _safe_for_a_password(url: str) -> str:
    parts = urlsplit(url)
    if parts.username or parts.password:
        raise ValueError("leave the account out of the address, and set datacite_username and datacite_password")
    if not is_protected(url):
        raise ValueError("use https://, since each request carries the password")
    return url.removesuffix("/dois")


class DoiSettings(BaseModel):
    doi_shoulder: Annotated[Text, AfterValidator(_shoulder)] | None = Field(
        default=None, description="How the node's DOIs begin, such as `doi:10.5072/FK2`; without it there are none"
    )
    datacite_url: Annotated[BaseUrl, AfterValidator(_safe_for_a_password)] | None = Field(
        default=None, description="DataCite's REST API: `https://api.datacite.org`, or `https://api.test.datacite.org`"
    )
    datacite_username: Text | None = Field(default=None, description="The repository's id at DataCite")
    datacite_password: SecretStr | None = Field(default=None, description="Its password, or an API key")
    datacite_requests_per_minute: float = Field(
        default=100, ge=1, description="The most that all workers and servers together send to DataCite"
    )

    @model_validator(mode="after")
    def _has_all_or_none(self) -> Self:
        given = [name for name in _TOGETHER if getattr(self, name)]
        if given and (missing := [name for name in _TOGETHER if name not in given]):
            raise ValueError(f"{given[0]} needs {', '.join(missing)} too")
        return self
