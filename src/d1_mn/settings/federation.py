"""The Coordinating Node, replicas and watchers."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ByteSize, Field

from d1_mn.settings.values import BaseUrl, Text


class FederationSettings(BaseModel):
    cn_url: BaseUrl | None = Field(None, description="The CN's address; without it the node stands alone")
    server_ca: Path | None = Field(None, description="Extra CAs (PEM) to trust for the CN's and peers' servers")
    sync_schedule: str = Field(
        "10 0/3 * * * ? *",
        pattern=r"^[0-5]?[0-9]( [-?*0-9/#,a-zA-Z]+){6}$",
        description="When the CN should harvest, as seven Quartz cron fields",
    )
    sysmeta_authority: Literal["node", "cn"] = Field(
        "node", description="Whose copy decides access, owner and replication policy; `cn` registers the node as v1"
    )
    show_replicas: bool = Field(False, description="Mirror the CN's `replica` entries in system metadata")
    accept_replicas: bool = Field(False, description="Offer MNReplication")
    replica_max_object_size: ByteSize | None = Field(None, description="Largest replica accepted")
    replica_space: ByteSize | None = Field(None, description="Total space for replicas")
    replica_allowed_nodes: list[Text] = Field([], description="Nodes whose objects are accepted; empty means all")
    replica_allowed_formats: list[Text] = Field([], description="Formats accepted as replicas; empty means all")
