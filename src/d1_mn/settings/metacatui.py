"""Serving MetacatUI."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, JsonValue, StringConstraints

Directive = Literal["connect-src", "font-src", "frame-src", "img-src", "media-src", "script-src", "style-src"]
# A scheme or an address. A keyword such as 'self' would let uploaded script run.
Source = Annotated[str, StringConstraints(pattern=r"^https?:(//[A-Za-z0-9*.:/_~%-]+)?$")]


class MetacatuiSettings(BaseModel):
    metacatui_dir: Path | None = Field(
        default=None,
        description="An unpacked release of MetacatUI, to serve under `/metacatui`; relative to the data directory",
    )
    metacatui_config: dict[str, JsonValue] = Field(
        default={}, description="MetacatUI's own options, which add to or replace those that the node writes"
    )
    metacatui_sources: dict[Directive, list[Source]] = Field(
        default={}, description="Other sites that its pages may load from, by Content-Security-Policy directive"
    )
