"""The Coordinating Node, replicas and watchers."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ByteSize, Field, SecretStr, model_validator

from d1_mn.settings.values import BaseUrl, HttpUrl, Text


class FederationSettings(BaseModel):
    cn_url: BaseUrl | None = Field(default=None, description="The CN's address; without it the node stands alone")
    server_ca: Path | None = Field(default=None, description="Extra CAs (PEM) to trust for the CN's and peers' servers")
    sync_schedule: str = Field(
        default="10 0/3 * * * ? *",
        pattern=r"^[0-5]?[0-9]( [-?*0-9/#,a-zA-Z]+){6}$",
        description="When the CN should harvest, as seven Quartz cron fields",
    )
    sysmeta_authority: Literal["node", "cn"] = Field(
        default="node",
        description="Whose copy decides access, owner and replication policy; `cn` registers the node as v1",
    )
    show_replicas: bool = Field(default=False, description="Mirror the CN's `replica` entries in system metadata")
    accept_replicas: bool = Field(default=False, description="Offer MNReplication")
    replica_max_object_size: ByteSize | None = Field(default=None, description="Largest replica accepted")
    replica_space: ByteSize | None = Field(default=None, description="Total space for replicas")
    replica_allowed_nodes: list[Text] = Field(
        default=[], description="Nodes whose objects are accepted; empty means all"
    )
    replica_allowed_formats: list[Text] = Field(default=[], description="Formats accepted as replicas; empty means all")
    replica_concurrency: int = Field(default=16, ge=1, le=256, description="Replicas that each worker fetches at once")
    replica_attempts: int = Field(default=30, ge=1, description="Tries at a replica before it is reported as failed")
    peer_timeout: float = Field(
        default=30,
        gt=0,
        description="Seconds that the CN, a peer, a watcher or a proxy object's server may stay silent",
    )
    cn_cache_seconds: float = Field(
        default=300, gt=0, description="How long the CN's node list, formats, token key and accounts count as fresh"
    )
    sysmeta_refresh_seconds: float = Field(
        default=86400, gt=0, description="Pause between comparisons with the CN, which cover lost notices"
    )
    webhook_urls: list[HttpUrl] = Field(default=[], description="Watchers that are sent each change as signed JSON")
    webhook_secret: SecretStr | None = Field(
        default=None, description="The key with which those events are signed: `whsec_` and base64, or plain text"
    )

    @model_validator(mode="after")
    def _has_prerequisites(self) -> Self:
        if self.webhook_urls and not self.webhook_secret:
            raise ValueError("webhook_urls needs webhook_secret, with which events are signed")
        return self
