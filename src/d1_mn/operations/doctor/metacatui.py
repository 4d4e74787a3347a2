"""Checks of the release of MetacatUI that the node is to serve."""

from collections.abc import Iterator

from d1_mn.operations.doctor.findings import Finding, problem, warning
from d1_mn.operations.metacatui_release import read_release
from d1_mn.settings import ConfigError, Settings

_KNOWN_SERIES = "2.34."


def check_metacatui(settings: Settings) -> Iterator[Finding]:
    if not settings.metacatui_dir:
        if settings.metacatui_config or settings.metacatui_sources:
            yield warning("MetacatUI has settings, but is not served", "set metacatui_dir to an unpacked release")
        return
    try:
        version = read_release(settings).version or "of an unknown version"
    except ConfigError as error:
        yield problem(str(error), "unpack a whole release where the server's user can read it, and name that folder")
        return
    if not version.startswith(_KNOWN_SERIES):
        yield warning(
            f"MetacatUI is {version}, and the node's configuration and security policy for it suit {_KNOWN_SERIES}x",
            "use that version, or try its catalog and editor with the browser's console open",
        )
