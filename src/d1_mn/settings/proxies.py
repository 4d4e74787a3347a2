"""Proxy objects, whose bytes are on other servers."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SecretStr, model_validator

from d1_mn.settings.addresses import canonical_prefix, is_under

Prefix = Annotated[str, AfterValidator(canonical_prefix)]


class ProxyCredential(BaseModel):
    model_config = ConfigDict(extra="forbid")

    prefix: Prefix
    username: str | None = None
    password: SecretStr | None = None
    token: SecretStr | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.username is None, self.password is None) != (bool(self.token),) * 2:
            raise ValueError("give either username and password, or token")
        if self.token and not re.fullmatch(r"[!-~]+", self.token.get_secret_value()):
            raise ValueError("the token has a space or a stray character in it")
        return self


class ProxySettings(BaseModel):
    proxy_url_prefixes: list[Prefix] = Field(
        default=[], description="Where the bytes of proxy objects may be, like `https://files.example.org/data/`"
    )
    proxy_url_credentials: list[ProxyCredential] = Field(
        default=[], description="Each a `prefix`, and the `username` and `password` or the `token` to send under it"
    )

    @model_validator(mode="after")
    def _credentials_have_a_use(self) -> Self:
        for credential in self.proxy_url_credentials:
            if not self.may_proxy(credential.prefix):
                raise ValueError(f"proxy_url_credentials has {credential.prefix}, which is outside proxy_url_prefixes")
        return self

    def may_proxy(self, address: str) -> bool:
        """Whether the node may fetch a canonical address."""
        return any(is_under(address, prefix) for prefix in self.proxy_url_prefixes)
