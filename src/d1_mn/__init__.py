"""A DataONE Member Node. `create_app` and `Settings` are the public API; the rest is internal."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from d1_mn.app import create_app
    from d1_mn.settings import Settings

__all__ = ["Settings", "create_app"]
__version__ = "1.0.0"


def __getattr__(name: str) -> Any:
    # Imported on demand, so that the command line starts without loading the server.
    if name == "create_app":
        from d1_mn.app import create_app

        return create_app
    if name == "Settings":
        from d1_mn.settings import Settings

        return Settings
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
