"""Options that several commands take."""

from pathlib import Path
from typing import Annotated, Literal

import typer

DataDir = Annotated[
    Path | None, typer.Option("--data-dir", metavar="DIR", help="The node's data directory.  [default: ./d1-data]")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Verification = Literal["now", "later"]
