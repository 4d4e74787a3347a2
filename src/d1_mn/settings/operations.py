"""Logs and metrics."""

from typing import Literal

from pydantic import BaseModel, Field

from d1_mn.settings.values import Text


class OperationSettings(BaseModel):
    log_format: Literal["text", "json"] = Field(
        default="text", description="Each log entry as a line of text with `key=value` fields, or as a JSON object"
    )
    request_log: Literal["none", "failures", "all"] = Field(
        default="failures", description="Requests to log; `failures` are server errors, refused writes and cut replies"
    )
    metrics_readers: list[Text] = Field(
        default=[], description="Subjects besides admins that may read `/metrics`; `public` stands for everyone"
    )
