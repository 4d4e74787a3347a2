import asyncio
from pathlib import Path
from typing import Annotated, Any

import typer

from d1_mn.cli.shared import remote as client
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import Json
from d1_mn.datasets.links import doi_address
from d1_mn.protocol.access_change import AccessChange
from d1_mn.toolkit.drafting import PutOptions
from d1_mn.toolkit.publishing import put
from d1_mn.toolkit.uploading import Stored
from d1_mn.toolkit.work import DEFAULT_JOBS


def command(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="A file is an object, a folder a dataset.")],
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Describe the folder in EML, columns included.")
    ] = None,
    authors: Annotated[
        list[str] | None, typer.Option("--author", metavar="NAME", help="'Family, Given <ORCID>', or an organisation.")
    ] = None,
    abstract: Annotated[str | None, typer.Option(metavar="TEXT", help="What the data are.")] = None,
    keywords: Annotated[list[str] | None, typer.Option("--keyword", metavar="TEXT", help="Can be repeated.")] = None,
    terms: Annotated[str | None, typer.Option("--license", metavar="ID", help="Such as CC0-1.0 or CC-BY-4.0.")] = None,
    public: client.Public = False,
    readers: client.Readers = None,
    writers: client.Writers = None,
    replicas: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=1000, help="Copies wanted on other nodes; 0 forbids any.")
    ] = None,
    pid: Annotated[str | None, typer.Option("--id", metavar="ID", help="The identifier.  [default: a UUID]")] = None,
    doi: Annotated[bool, typer.Option("--doi", help="Give it a DOI, which works once it is public.")] = False,
    update: Annotated[str | None, typer.Option(metavar="ID", help="Make it the next version of this.")] = None,
    format_id: Annotated[
        str | None, typer.Option("--format", metavar="FORMAT_ID", help="For files, in place of detection.")
    ] = None,
    hidden: Annotated[bool, typer.Option("--hidden", help="Include names that start with a dot.")] = False,
    jobs: client.Jobs = DEFAULT_JOBS,
    node: client.NodeUrl = client.LOCAL_NODE,
    token: client.Token = None,
    cert: client.Cert = None,
    key: client.Key = None,
    ca: client.Ca = None,
    cn: client.CnUrl = None,
    as_json: Json = False,
) -> None:
    """Upload files, or a folder as a dataset, and print the identifier and the page's address.

    What is uploaded is private unless you say otherwise. Run it again after an interruption, and it carries on.
    """
    if len(paths) > 1 and (pid is not None or update is not None):
        raise CommandError("--id and --update take one PATH; to publish several files together, put them in a folder")
    if doi and pid is not None:
        raise CommandError("give either --id or --doi; --id also takes a DOI that you have generated")
    if absent := next((path for path in paths if not path.exists()), None):
        raise CommandError(f"{absent} does not exist")
    typed = None
    if authors or keywords or (title, abstract, terms) != (None, None, None):
        from d1_mn.toolkit.eml_file import Typed

        if len(paths) > 1:
            raise CommandError("--title and the like describe one folder; give one PATH")
        typed = Typed(title=title, authors=authors or (), abstract=abstract, keywords=keywords or (), license=terms)
    credentials = client.Credentials(token, cert, key, ca)
    options = PutOptions(
        subject=credentials.subject(),
        access=AccessChange(client.grants(public, readers, writers)),
        replicas=replicas,
        pid=pid,
        update=update,
        format_id=format_id,
        hidden=hidden,
        typed=typed,
        doi=doi,
    )

    async def run() -> None:
        results = []
        async with client.connect(node, credentials, cn_url=cn, jobs=jobs) as remote:
            for path in paths:
                stored, members, given = await put(remote, path, options)
                page = remote.page_of(given or stored.sysmeta.identifier)
                listed = [_values(name, member) for name, member in members.items()]
                results.append(
                    _values(str(path), stored) | {"page": page, "members": listed} | ({"doi": given} if doi else {})
                )
                if not as_json:
                    client.say(stored.sysmeta.identifier)
                    client.say(page)
                    if given:
                        client.say(doi_address(given) or given)
        if as_json:
            client.say_json(results)

    asyncio.run(run())


def _values(path: str, stored: Stored) -> dict[str, Any]:
    sysmeta = stored.sysmeta
    return {"path": path, "identifier": sysmeta.identifier, "formatId": sysmeta.format_id, "uploaded": stored.uploaded}
