"""Writes the tables of docs/configuration.md from the settings themselves: python -m tests.docs.settings_tables"""

import json
from pathlib import Path

from pydantic import ByteSize

from d1_mn import Settings

PAGE = Path(__file__).parents[2] / "docs" / "configuration.md"
MARKER = "<!-- The tables below are written by: python -m tests.docs.settings_tables -->\n"
_HEADINGS = {
    "ServerSettings": "Server",
    "IdentitySettings": "Identity and permissions",
    "StorageSettings": "Storage",
    "FederationSettings": "Federation",
    "DatasetSettings": "Datasets",
    "DoiSettings": "DOIs",
    "MetacatuiSettings": "MetacatUI",
    "ProxySettings": "Proxy objects",
    "PreservationSettings": "Preservation",
    "OperationSettings": "Logs and metrics",
}


def _default(name, value):
    if name == "workers":
        return "one a core, up to 4"
    if value is None or value in ([], {}):
        return "none"
    if isinstance(value, ByteSize):
        return f"`{value.human_readable().replace('.0', '')}`"
    return f"`{value if isinstance(value, str | Path) else json.dumps(value)}`"


def page():
    groups = {group.__name__: group for group in Settings.__bases__}
    text = PAGE.read_text().partition(MARKER)[0] + MARKER
    for group, heading in _HEADINGS.items():
        text += f"\n## {heading}\n\n| Setting | Default | Meaning |\n|---|---|---|\n"
        for name, field in groups[group].model_fields.items():
            text += f"| `{name}` | {_default(name, field.default)} | {field.description} |\n"
    return text


if __name__ == "__main__":
    PAGE.write_text(page())
