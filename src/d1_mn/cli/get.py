import asyncio
import os
from pathlib import Path
from typing import Annotated

import typer

from d1_mn.cli.shared import remote as client
from d1_mn.cli.shared.options import Json
from d1_mn.toolkit.fetching import Fetched, get
from d1_mn.toolkit.work import DEFAULT_JOBS


def command(
    identifier: client.Identifier,
    destination: Annotated[
        str | None, typer.Argument(metavar="[DEST]", help="The dataset's folder, or the object's file or folder.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
    no_members: client.NoMembers = False,
    jobs: client.Jobs = DEFAULT_JOBS,
    node: client.NodeUrl = client.LOCAL_NODE,
    token: client.Token = None,
    cert: client.Cert = None,
    key: client.Key = None,
    ca: client.Ca = None,
    as_json: Json = False,
) -> None:
    """Download an object or a whole dataset, verify its checksums, and print where it is.

    Run it again after an interruption, and it carries on.
    """

    async def run() -> Fetched:
        async with client.connect(node, client.Credentials(token, cert, key, ca), jobs=jobs) as remote:
            target = Path(destination) if destination else None
            if destination and destination.endswith(("/", os.sep)):
                Path(destination).mkdir(parents=True, exist_ok=True)
            return await get(remote, identifier, target, with_members=not no_members, overwrite=force)

    pid, location, files, failed = asyncio.run(run())
    if as_json:
        listed = [{"identifier": f.identifier, "path": str(f.location), "downloaded": f.downloaded} for f in files]
        client.say_json({"identifier": pid, "path": str(location), "files": listed, "failed": failed})
    else:
        client.say(str(location))
    client.fail_for(failed, "fetched")
