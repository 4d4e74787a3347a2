"""The fixity audit."""

from pydantic import BaseModel


class PreservationSettings(BaseModel):
    pass
