"""OpenID Connect providers."""

from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, SecretStr, model_validator

from d1_mn.settings.values import HttpUrl, Text

# By the name of the provider in the settings.
_PRESETS: dict[str, dict[str, Any]] = {
    "orcid": {
        "label": "ORCID",
        "issuer": "https://orcid.org",
        "scopes": ["openid"],
        "client_authentication": "client_secret_post",
    },
    "dataone": {"label": "DataONE", "issuer": "https://auth.dataone.org/realms/dataone"},
}
# Only these can say that someone has an ORCID, each in one claim.
ORCID_CLAIMS = {"orcid": "sub", "dataone": "orcid"}


def is_protected(url: str) -> bool:
    """Whether nobody on the network can read or change what is exchanged with this address."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    return parts.scheme == "https" or (parts.scheme == "http" and parts.hostname in ("127.0.0.1", "::1", "localhost"))


def _issuer(url: str) -> str:
    if not is_protected(url) or "?" in url or "#" in url:
        raise ValueError(f"{url!r} is not an https:// address without a query or a fragment")
    return url


class OidcProvider(BaseModel):
    model_config = ConfigDict(extra="forbid")

    label: Text
    issuer: Annotated[HttpUrl, AfterValidator(_issuer)]
    client_id: Text | None = None
    client_secret: SecretStr | None = None
    client_authentication: Literal["client_secret_basic", "client_secret_post"] = "client_secret_basic"
    scopes: list[Text] = ["openid", "profile"]
    subject_claim: Text = "sub"
    access_token_audiences: list[Text] = []

    @model_validator(mode="after")
    def _has_a_use(self) -> Self:
        if not (self.client_id or self.access_token_audiences):
            raise ValueError("it needs a client_id, to sign people in, or access_token_audiences")
        if "openid" not in self.scopes:
            raise ValueError("scopes must include openid")
        return self


def with_presets(providers: Any) -> Any:
    """Fill in what each provider's name implies."""
    if not isinstance(providers, dict):
        return providers
    return {
        name: {"label": name} | _PRESETS.get(name, {}) | given if isinstance(given, dict) else given
        for name, given in providers.items()
    }
