import asyncio
import json
from typing import Annotated

import typer

from d1_mn.cli.shared import remote as client
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import Json
from d1_mn.protocol.dates import format_date, parse_date
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.toolkit.describing import entry_values


def command(
    datasets: Annotated[bool, typer.Option("--datasets", help="Only resource maps.")] = False,
    format_id: Annotated[str | None, typer.Option("--format", metavar="FORMAT_ID", help="Only this format.")] = None,
    since: Annotated[str | None, typer.Option(metavar="DATE", help="Only what changed from then on (UTC).")] = None,
    limit: Annotated[int | None, typer.Option(metavar="N", min=0, help="At most this many.")] = None,
    node: client.NodeUrl = client.LOCAL_NODE,
    token: client.Token = None,
    cert: client.Cert = None,
    key: client.Key = None,
    ca: client.Ca = None,
    as_json: Json = False,
) -> None:
    """List the objects that you may read, oldest change first: date, size, identifier and format."""
    if datasets and format_id:
        raise CommandError("give either --datasets or --format")
    try:
        start = None if since is None else parse_date(since)
    except ValueError as error:
        raise CommandError(f"--since: {error}") from None

    async def run() -> None:
        async with client.connect(node, client.Credentials(token, cert, key, ca)) as remote:
            # Printed as it comes, since a node can hold millions.
            separator = "["
            async for entry in remote.objects(
                format_id=RESOURCE_MAP if datasets else format_id, since=start, limit=limit
            ):
                if as_json:
                    print(separator, json.dumps(entry_values(entry)), sep="\n", end="")
                    separator = ","
                else:
                    client.say(
                        f"{format_date(entry.date_modified)} {entry.size:>13} {entry.identifier} {entry.format_id}"
                    )
            if as_json:
                print("[]" if separator == "[" else "\n]")

    asyncio.run(run())
