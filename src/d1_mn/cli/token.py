import re
import sys
from typing import Annotated

import typer

from d1_mn.auth.certificates import node_subject
from d1_mn.auth.tokens import issue_token, load_signing_key, note_minted
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir
from d1_mn.settings import load_settings

_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


def command(
    subject: Annotated[str | None, typer.Argument(help="Whom it is for.  [default: the node, an admin]")] = None,
    data_dir: DataDir = None,
    ttl: Annotated[str, typer.Option(help="How long it lasts, like 90s, 30m, 18h or 7d.")] = "18h",
) -> None:
    """Print a bearer token signed with this node's key."""
    duration = re.fullmatch(r"([1-9]\d{0,8})([smhd]?)", ttl.strip().lower())
    if not duration:
        raise CommandError(f"--ttl {ttl!r} is not a duration like 90s, 30m, 18h or 7d")
    if subject is not None and not (subject.strip() and subject.isprintable()):
        raise CommandError(f"the subject {subject!r} is blank or has an unprintable character")
    settings = load_settings(data_dir=data_dir)
    key = load_signing_key(settings.data_dir)
    if subject:
        try:
            note_minted(settings.data_dir, subject)
        except OSError as error:
            print(f"the node will know of {subject} only when the token is used: {error}", file=sys.stderr)
    print(issue_token(key, subject or node_subject(settings), int(duration[1]) * _SECONDS[duration[2]]))
