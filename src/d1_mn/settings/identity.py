"""Who is believed, and who may do what."""

from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, Field, IPvAnyNetwork, StringConstraints

from d1_mn.settings.providers import OidcProvider, with_presets
from d1_mn.settings.values import Text

_ProviderName = Annotated[str, StringConstraints(pattern=r"^[a-z0-9_-]{1,40}$")]


class IdentitySettings(BaseModel):
    writers: list[Text] = Field(
        default=[], description="Subjects, groups or `authenticatedUser`, that may create objects"
    )
    admins: list[Text] = Field(default=[], description="Subjects that may do anything")
    cn_subjects: list[Text] = Field(default=[], description="Trusted as CNs, besides those in the CN's node list")
    node_cert: Path | None = Field(default=None, description="The node's DataONE client certificate (PEM)")
    node_key: Path | None = Field(default=None, description="Its private key, unless that is in the same file")
    client_ca: Path | None = Field(default=None, description="CAs (PEM) whose client certificates built-in TLS accepts")
    token_keys: list[Path] = Field(default=[], description="Certificates or public keys (PEM) that sign DataONE tokens")
    oidc_providers: Annotated[dict[_ProviderName, OidcProvider], BeforeValidator(with_presets)] = Field(
        default={}, description="The OpenID Connect providers with which people [sign in](signing-in.md), by name"
    )
    login_hours: float = Field(default=168, gt=0, le=8760, description="How long a browser stays signed in")
    help_contact: Text | None = Field(
        default=None, description="Whom people are told to ask for the right to deposit; by default `contact_subjects`"
    )
    trusted_proxies: list[IPvAnyNetwork] = Field(
        default=[], description="Addresses whose client certificate and `X-Forwarded-For` headers are believed"
    )
