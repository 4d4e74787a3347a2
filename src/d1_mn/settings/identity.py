"""Who is believed, and who may do what."""

from pathlib import Path

from pydantic import BaseModel, Field, IPvAnyNetwork

from d1_mn.settings.values import Text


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
    trusted_proxies: list[IPvAnyNetwork] = Field(
        default=[], description="Addresses whose client certificate and `X-Forwarded-For` headers are believed"
    )
