"""Errors as pages."""

from starlette.responses import Response
from starlette.types import Scope

from d1_mn.protocol.errors import DataOneError


def error_page(scope: Scope, error: DataOneError) -> Response | None:
    return None
