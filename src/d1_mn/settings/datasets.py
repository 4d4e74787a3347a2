"""Validation of science metadata and resource maps."""

from pydantic import BaseModel


class DatasetSettings(BaseModel):
    pass
