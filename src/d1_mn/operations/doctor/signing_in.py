"""Checks of the providers with which people sign in, and of what a stranger gains by having an account at one."""

from collections.abc import AsyncIterator
from contextlib import suppress

from d1_mn.operations.doctor.findings import Finding, fine, problem, warning
from d1_mn.protocol.errors import DataOneError
from d1_mn.protocol.types import AUTHENTICATED_USER
from d1_mn.settings import ConfigError, Settings
from d1_mn.store.backends import Store
from d1_mn.store.catalog.access import AccessSets

_PATIENCE_SECONDS = 5


async def check_signing_in(settings: Settings) -> AsyncIterator[Finding]:
    if not settings.oidc_providers:
        return
    for name in settings.oidc_providers:
        yield await _tried(name, settings)
    anyone = f"anyone who can sign in with {' or '.join(given.label for given in settings.oidc_providers.values())}"
    if AUTHENTICATED_USER in settings.writers:
        yield warning(
            f"writers includes {AUTHENTICATED_USER}, so {anyone} may deposit",
            "unless that is meant, list particular subjects",
        )
    # With a CN, such a rule has always meant anyone who has an ORCID.
    if not settings.cn_url and (count := await _open_to_every_login(settings)):
        yield warning(
            f"objects that {anyone} may read or change, beyond what is public: {count:,}",
            f"unless that is meant, take {AUTHENTICATED_USER} out of their access rules with d1-mn share",
        )


async def _tried(name: str, settings: Settings) -> Finding:
    from d1_mn.auth.oidc import Provider

    given = settings.oidc_providers[name]
    try:
        provider = Provider(name, settings)
        await provider.check()
    except (ConfigError, DataOneError, OSError) as error:
        remedy = f"check oidc_providers.{name}.issuer, and that this machine can reach it"
        return problem(f"nobody can sign in with {given.label}: {error}", remedy)
    callback = f". It must know the callback {provider.callback}" if given.client_id else ""
    return fine(f"{given.label} answers{callback}")


async def _open_to_every_login(settings: Settings) -> int:
    patient = settings.model_copy(update={"database_timeout": min(settings.database_timeout, _PATIENCE_SECONDS)})
    # The check of storage has said why it cannot be opened.
    with suppress(ConfigError, DataOneError, OSError):
        async with Store(patient, create=False) as store, store.catalog.snapshot() as view:
            return await AccessSets(view.session).count_beyond_public(AUTHENTICATED_USER)
    return 0
