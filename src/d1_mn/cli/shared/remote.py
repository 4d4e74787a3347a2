"""What the client commands share: their options, their connection and their way of printing."""

import json
import re
import sys
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.progress import transfer_bar
from d1_mn.client.http import Http, client_tls
from d1_mn.protocol.types import PUBLIC, Permission
from d1_mn.toolkit.remote import Remote
from d1_mn.toolkit.work import DEFAULT_JOBS, Work

LOCAL_NODE = "http://127.0.0.1:8000/mn"
# Another server may validate a big document for a long while before it answers.
_PATIENCE_SECONDS = 120
_TERMINAL_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def _connection_option(flag: str, metavar: str, variable: str, description: str) -> Any:
    return typer.Option(flag, metavar=metavar, envvar=variable, help=description)


Identifier = Annotated[str, typer.Argument(metavar="ID", help="A PID or a series identifier.")]
NodeUrl = Annotated[str, _connection_option("--node", "URL", "D1MN_NODE", "The Member Node's base URL.")]
Token = Annotated[str | None, _connection_option("--token", "TOKEN", "D1MN_TOKEN", "A bearer token.")]
Cert = Annotated[Path | None, _connection_option("--cert", "FILE", "D1MN_CERT", "A client certificate (PEM).")]
Key = Annotated[Path | None, _connection_option("--key", "FILE", "D1MN_KEY", "Its key, if in a file of its own.")]
Ca = Annotated[Path | None, _connection_option("--ca", "FILE", "D1MN_SERVER_CA", "A further CA to trust (PEM).")]
CnUrl = Annotated[str | None, _connection_option("--cn", "URL", "D1MN_CN_URL", "The CN, if the node names none.")]
Jobs = Annotated[int, typer.Option("--jobs", metavar="N", min=1, max=64, help="Transfers at a time.")]
NoMembers = Annotated[bool, typer.Option("--no-members", help="Take a resource map by itself, not its dataset.")]
Public = Annotated[bool, typer.Option("--public", help="Let anyone read.")]
Readers = Annotated[list[str] | None, typer.Option("--reader", metavar="SUBJECT", help="May read. Repeatable.")]
Writers = Annotated[list[str] | None, typer.Option("--writer", metavar="SUBJECT", help="May update. Repeatable.")]


@dataclass(frozen=True, slots=True)
class Credentials:
    token: str | None
    cert: Path | None
    key: Path | None
    ca: Path | None

    def __post_init__(self) -> None:
        if self.token and not re.fullmatch(r"[!-~]+", self.token.strip()):
            raise CommandError("the token has a space or a stray character in it; copy it again, whole and alone")
        if self.key and not self.cert:
            raise CommandError("--key needs --cert")

    def subject(self) -> str:
        """The subject that the certificate or token names. It is not verified here; the node does that."""
        if self.cert:
            from d1_mn.auth.certificates import load_certificate, subject_of

            return subject_of(load_certificate(self.cert))
        if not self.token:
            raise CommandError("uploading needs --token, D1MN_TOKEN or --cert; on your own node, see d1-mn token")
        import jwt

        try:
            return str(jwt.decode(self.token.strip(), options={"verify_signature": False})["sub"])
        except (jwt.PyJWTError, KeyError):
            raise CommandError("the token is not a JSON Web Token that names a subject; copy it again") from None


@asynccontextmanager
async def connect(
    url: str, credentials: Credentials, *, cn_url: str | None = None, jobs: int = DEFAULT_JOBS
) -> AsyncIterator[Remote]:
    work = Work(jobs=jobs, progress=transfer_bar, note=note)
    tls = client_tls(credentials.cert, credentials.key, credentials.ca)
    async with Http(tls=tls, token=credentials.token, timeout=_PATIENCE_SECONDS) as http:
        yield await Remote.at(http, url, cn_url=cn_url, work=work)


def grants(public: bool, *subjects: list[str] | None) -> dict[str, Permission]:
    """Map each subject to its permission, from `--public` and the lists of readers, writers and managers."""
    granted = {PUBLIC: Permission.READ} if public else {}
    for permission, named in zip(Permission, subjects, strict=False):
        for subject in named or ():
            if not (subject.strip() and subject.isprintable()):
                raise CommandError(f"the subject {subject!r} is blank or has an unprintable character")
            granted[subject.strip()] = permission
    return granted


def _print(line: str, stream: TextIO) -> None:
    """Print a line, with terminal control codes replaced and letters that the locale lacks escaped.

    The line may hold a stranger's text.
    """
    encoding = stream.encoding or "utf-8"
    print(_TERMINAL_CONTROLS.sub("\ufffd", line).encode(encoding, "backslashreplace").decode(encoding), file=stream)


def say(line: str) -> None:
    _print(line, sys.stdout)


def note(message: str) -> None:
    _print(message, sys.stderr)


def say_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def fail_for(failed: Mapping[str, str], outcome: str) -> None:
    """Print why each failed member of a dataset failed, and end the command with an error if there are any."""
    for identifier, reason in sorted(failed.items()):
        note(f"{identifier}: {reason}")
    if failed:
        raise CommandError(f"{len(failed)} of the dataset's members could not be {outcome}")
