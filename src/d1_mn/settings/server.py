"""What the node is called, where it listens, and its limits."""

import os
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ByteSize, Field, field_validator, model_validator

from d1_mn.settings.values import BaseUrl, Text

DEFAULT_DATA_DIR = Path("d1-data")


class ServerSettings(BaseModel):
    data_dir: Path = Field(default=DEFAULT_DATA_DIR, description="Holds the catalog, objects, keys and `config.toml`")
    host: Text = Field(default="127.0.0.1", description="Address to listen on")
    port: int = Field(default=8000, ge=0, le=65535, description="Port to listen on; 0 picks a free one")
    workers: int = Field(default=min(os.cpu_count() or 1, 4), ge=1, le=256, description="Server processes")
    base_url: BaseUrl | None = Field(
        default=None, description="Public address, ending in `/mn`; by default from host and port"
    )
    node_id: str = Field(default="urn:node:LOCAL", pattern=r"^urn:node:\S+$", description="The node's identifier")
    node_name: Text = Field(default="DataONE Member Node", description="Name in the node document and on pages")
    node_description: Text = Field(
        default="A repository of research data and its metadata.",
        description="Description in the node document and on pages",
    )
    contact_subjects: list[Text] = Field(default=[], description="Who runs the node; by default its own subject")
    node_properties: dict[str, str] = Field(default={}, description="`property` entries of the v2 node document")
    tls_cert: Path | None = Field(default=None, description="Server certificate chain (PEM); turns on built-in TLS")
    tls_key: Path | None = Field(default=None, description="Its private key, unless that is in the same file")
    cors_origins: list[Text] = Field(
        default=[],
        description="Sites whose scripts may use a visitor's login or certificate; any site may use a bearer token",
    )
    read_only: bool = Field(default=False, description="Refuse every write")
    allow_format_change: bool = Field(default=False, description="Let updateSystemMetadata change formatId")
    public_log: bool = Field(default=False, description="Let anonymous callers read the masked log of public objects")
    max_object_size: ByteSize | None = Field(default=None, description="Largest object that create and update accept")
    max_page_size: int = Field(default=5000, ge=1, le=100_000, description="Most entries in a page of a listing or log")
    idle_timeout: float = Field(
        default=60, gt=0, description="Seconds that a client may stall while sending or receiving"
    )
    max_requests_in_flight: int = Field(default=512, ge=1, description="Per worker; more are shed with Retry-After")
    max_uploads_in_flight: int = Field(default=64, ge=1, description="Per worker; more wait their turn")
    shutdown_timeout: int = Field(default=30, ge=0, description="Seconds that requests get to finish after SIGTERM")
    job_lease: float = Field(default=15, gt=0, description="Seconds before a dead worker's job is taken over")
    log_level: Literal["debug", "info", "warning", "error"] = Field(default="info", description="Least severity logged")

    @field_validator("data_dir")
    @classmethod
    def _expand_home(cls, path: Path) -> Path:
        return path.expanduser()

    @field_validator("base_url")
    @classmethod
    def _ends_in_mn(cls, url: str | None) -> str | None:
        if url and not url.endswith("/mn"):
            raise ValueError(f"must end in /mn, like {url}/mn")
        return url

    @field_validator("cors_origins")
    @classmethod
    def _are_sites(cls, origins: list[str]) -> list[str]:
        for origin in origins:
            if "*" in origin or not origin.lower().startswith(("http://", "https://")):
                raise ValueError(f"{origin!r} is not one site, like https://portal.example.org")
        return origins

    @model_validator(mode="after")
    def _key_needs_certificate(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key is set without tls_cert")
        return self

    @property
    def api_url(self) -> str:
        """`base_url`, or its default."""
        if self.base_url:
            return self.base_url
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"{'https' if self.tls_cert else 'http'}://{f'[{host}]' if ':' in host else host}:{self.port}/mn"

    @property
    def site_url(self) -> str:
        """Where the pages are, without a trailing slash."""
        return self.api_url.removesuffix("/mn")
