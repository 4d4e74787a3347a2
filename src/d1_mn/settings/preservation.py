"""The fixity audit."""

from pydantic import BaseModel, ByteSize, Field


class PreservationSettings(BaseModel):
    audit_interval_seconds: float = Field(
        default=30 * 86400,
        ge=0,
        allow_inf_nan=False,
        description="Time from the start of one background audit to the next; 0 turns the background audit off",
    )
    audit_bytes_per_second: ByteSize = Field(
        default=ByteSize(32 * 2**20), gt=0, description="Fastest that the background audit reads"
    )
