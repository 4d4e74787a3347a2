"""An operator's unpacked release of MetacatUI, as the server and the doctor both see it."""

import re
from pathlib import Path
from typing import NamedTuple

from d1_mn.settings import ConfigError, Settings

# Where index.html says which configuration to load.
CONFIG_PATH = re.compile(r"""(?<=var appConfigPath = )(["']).*?\1""")
_VERSION = re.compile(r"""metacatUIVersion = ["']([\w.-]+)""")
_NEEDED = ("index.html", "loader.js", "js/app.js", "components/require.js")


class Release(NamedTuple):
    folder: Path
    page: str
    version: str | None


def read_release(settings: Settings) -> Release:
    """Read the release in `metacatui_dir`, which is its top or its `src`. Raises a ConfigError of one line."""
    folder = settings.data_dir / (settings.metacatui_dir or Path()).expanduser()
    try:
        if (folder / "src" / "index.html").is_file():
            folder /= "src"
        for name in _NEEDED:
            if not (folder / name).is_file():
                raise ConfigError(f"setting metacatui_dir: {folder} is not a release of MetacatUI: it has no {name}")
        index = (folder / "index.html").read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise ConfigError(f"setting metacatui_dir: {error.filename}: {error.strerror}") from None
    if not CONFIG_PATH.search(index):
        raise ConfigError(f"setting metacatui_dir: {folder / 'index.html'} has no appConfigPath to point at the node")
    theme = settings.metacatui_config.get("theme", "default")
    if not (folder / "js" / "themes" / str(theme) / "config.js").is_file():
        raise ConfigError(f"setting metacatui_config: {folder / 'js' / 'themes'} has no theme {theme!r}")
    version = _VERSION.search(index)
    return Release(folder.resolve(), index, version[1] if version else None)
