"""The node's settings: argument or flag, then environment, then DIR/config.toml, then the default."""

import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from d1_mn.settings.config_file import ConfigError, read_config_file
from d1_mn.settings.datasets import DatasetSettings
from d1_mn.settings.dois import DoiSettings
from d1_mn.settings.federation import FederationSettings
from d1_mn.settings.identity import IdentitySettings
from d1_mn.settings.metacatui import MetacatuiSettings
from d1_mn.settings.operations import OperationSettings
from d1_mn.settings.preservation import PreservationSettings
from d1_mn.settings.proxies import ProxySettings
from d1_mn.settings.server import DEFAULT_DATA_DIR, ServerSettings
from d1_mn.settings.storage import StorageSettings

__all__ = ["ConfigError", "Settings", "load_settings"]


class Settings(
    BaseSettings,
    MetacatuiSettings,
    OperationSettings,
    PreservationSettings,
    ProxySettings,
    DoiSettings,
    DatasetSettings,
    FederationSettings,
    StorageSettings,
    IdentitySettings,
    ServerSettings,
):
    model_config = SettingsConfigDict(env_prefix="D1MN_", env_ignore_empty=True, extra="forbid")

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return init_settings, env_settings, _ConfigFileSource(settings_cls)


class _ConfigFileSource(PydanticBaseSettingsSource):
    def get_field_value(self, field: Any, field_name: str) -> tuple[Any, str, bool]:
        return None, field_name, False

    def __call__(self) -> dict[str, Any]:
        data_dir = Path(os.path.expanduser(self.current_state.get("data_dir", DEFAULT_DATA_DIR)))
        return read_config_file(data_dir / "config.toml", self.settings_cls.model_fields)


def load_settings(**flags: Any) -> Settings:
    """Load the settings for a command, ignoring flags that are None. Raises a ConfigError of one line."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        message = first["msg"].removeprefix("Value error, ")
        raise ConfigError(f"setting {where}: {message}" if where else message) from None
    except SettingsError as error:
        raise ConfigError(f'{error}; in the environment a list is JSON, like ["a", "b"]') from None
