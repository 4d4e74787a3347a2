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
    download_count_seconds: float = Field(
        default=300, gt=0, description="Pause before the log's new reads are added to the datasets' download counts"
    )
    metrics_readers: list[Text] = Field(
        default=[], description="Subjects besides admins that may read `/metrics`; `public` stands for everyone"
    )
