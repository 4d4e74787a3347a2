"""Logs and metrics."""

from pydantic import BaseModel


class OperationSettings(BaseModel):
    pass
