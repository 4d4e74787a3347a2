"""Reading DIR/config.toml."""

import codecs
import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic.fields import FieldInfo


class ConfigError(Exception):
    """Settings, or files that they name, with which the node cannot run."""


def read_config_file(path: Path, fields: Mapping[str, FieldInfo]) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return {}
    try:
        values = tomllib.loads(_decode(data).replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from None
    for key, value in values.items():
        if key == "data_dir":
            raise ConfigError(f"{path}: data_dir cannot be set here; use --data-dir or D1MN_DATA_DIR")
        if key not in fields:
            nearest = difflib.get_close_matches(key.lower(), fields, n=1, cutoff=0)[0]
            raise ConfigError(f"{path}: unknown setting {key!r}; did you mean {nearest!r}?")
        if _holds_paths(fields[key].annotation):
            values[key] = _anchored(value, path.parent)
    return values


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    return data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")


def _holds_paths(annotation: Any) -> bool:
    return annotation is Path or any(map(_holds_paths, get_args(annotation)))


def _anchored(value: Any, directory: Path) -> Any:
    """Resolve the relative paths in `value` against the config file's directory, not the working directory."""
    if isinstance(value, list):
        return [_anchored(item, directory) for item in value]
    if isinstance(value, dict):
        return {key: _anchored(item, directory) for key, item in value.items()}
    return directory / Path(value).expanduser() if isinstance(value, str) else value
