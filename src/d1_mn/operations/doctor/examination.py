"""Runs every check, whatever the earlier ones found."""

from collections.abc import AsyncIterator
from pathlib import Path

from d1_mn.operations.doctor.certificates import check_certificates
from d1_mn.operations.doctor.configuration import check_settings
from d1_mn.operations.doctor.dois import check_dois
from d1_mn.operations.doctor.federation import check_federation
from d1_mn.operations.doctor.findings import Finding, fine, problem
from d1_mn.operations.doctor.permissions import check_permissions
from d1_mn.operations.doctor.signing_in import check_signing_in
from d1_mn.operations.doctor.storage import check_storage
from d1_mn.operations.doctor.trust import check_trust
from d1_mn.settings import ConfigError, load_settings

# By topic: the check, and the message to show when it finds nothing.
_LOCAL_CHECKS = {
    "settings": (check_settings, "they are valid, and agree with each other"),
    "permissions": (check_permissions, "nothing is amiss"),
    "certificates": (check_certificates, "the node has none of its own"),
}
_REMOTE_CHECKS = {
    "storage": check_storage,
    "federation": check_federation,
    "trust": check_trust,
    "sign-in": check_signing_in,
    "dois": check_dois,
}


async def examine(data_dir: Path | None) -> AsyncIterator[tuple[str, Finding]]:
    """Run the checks, and yield each finding with its topic as soon as it is made."""
    try:
        settings = load_settings(data_dir=data_dir)
    except (ConfigError, OSError) as error:
        yield "settings", problem(str(error), "correct config.toml or the D1MN_ variable; the other checks need them")
        return
    for topic, (check, all_well) in _LOCAL_CHECKS.items():
        try:
            findings = list(check(settings)) or [fine(all_well)]
        except OSError as error:
            findings = [problem(f"{error.filename}: {error.strerror}", "run as the server's user")]
        for finding in findings:
            yield topic, finding
    for topic, remote_check in _REMOTE_CHECKS.items():
        async for finding in remote_check(settings):
            yield topic, finding
