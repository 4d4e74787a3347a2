import asyncio
import re
import sys
from typing import Annotated, get_args

import typer

from d1_mn.auth.certificates import node_subject
from d1_mn.auth.tokens import issue_token, load_signing_key, note_minted
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir
from d1_mn.settings import Settings, load_settings

_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


def command(
    subject: Annotated[str | None, typer.Argument(help="Whom it is for.  [default: the node, an admin]")] = None,
    data_dir: DataDir = None,
    ttl: Annotated[
        str | None, typer.Option(help="How long it lasts, like 90s, 30m, 18h or 7d.  [default: 18h; 15m for a link]")
    ] = None,
    link: Annotated[bool, typer.Option("--link", help="Print an address that signs a browser in, once.")] = False,
    revoke: Annotated[
        bool, typer.Option("--revoke", help="End the subject's logins, named tokens and links instead.")
    ] = False,
) -> None:
    """Print a bearer token signed with this node's key, or a link that signs a browser in."""
    if revoke and (link or ttl):
        raise CommandError("--revoke makes nothing, so it takes neither --link nor --ttl")
    if ttl is None:
        ttl = "15m" if link else "18h"
    duration = re.fullmatch(r"([1-9]\d{0,8})([smhd]?)", ttl.strip().lower())
    if not duration:
        raise CommandError(f"--ttl {ttl!r} is not a duration like 90s, 30m, 18h or 7d")
    if subject is not None and not (subject.strip() and subject.isprintable()):
        raise CommandError(f"the subject {subject!r} is blank or has an unprintable character")
    settings = load_settings(data_dir=data_dir)
    seconds = int(duration[1]) * _SECONDS[duration[2]]
    holder = subject or node_subject(settings)
    if link or revoke:
        printed = asyncio.run(_in_catalog(settings, holder.strip(), seconds, revoke=revoke))
    else:
        printed = issue_token(load_signing_key(settings.data_dir), holder, seconds)
    if subject and not revoke:
        try:
            note_minted(settings.data_dir, subject)
        except OSError as error:
            print(f"the node will know of {subject} only when the token is used: {error}", file=sys.stderr)
    print(printed)


async def _in_catalog(settings: Settings, subject: str, seconds: int, *, revoke: bool) -> str:
    """Make a link or revoke. Unlike a plain token, these need the catalog, which is slow to import."""
    from d1_mn.auth.issued import Issued
    from d1_mn.store.backends import Store
    from d1_mn.store.catalog.credentials import Kind
    from d1_mn.store.data_dir import last_address

    async with Store(settings, create=False) as store:
        issued = Issued(store.catalog, load_signing_key(settings.data_dir))
        if revoke:
            counts = await issued.revoke_all(subject)
            return f"revoked for {subject}: " + ", ".join(f"{kind}s {counts[kind]}" for kind in get_args(Kind))
        site = (None if settings.base_url else last_address(settings.data_dir)) or settings.site_url
        return f"{site}/signin/link#{await issued.new_sign_in_link(subject, seconds)}"
