import asyncio
from typing import Annotated

import typer

from d1_mn.cli.shared import remote as client
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import Json
from d1_mn.protocol.access_change import AccessChange
from d1_mn.protocol.types import PUBLIC
from d1_mn.toolkit.describing import access_values
from d1_mn.toolkit.sharing import Shared, share


def command(
    identifier: client.Identifier,
    public: client.Public = False,
    private: Annotated[bool, typer.Option("--private", help="End public access; named subjects keep theirs.")] = False,
    readers: client.Readers = None,
    writers: client.Writers = None,
    managers: Annotated[
        list[str] | None, typer.Option("--manager", metavar="SUBJECT", help="May also share and archive. Repeatable.")
    ] = None,
    revoked: Annotated[
        list[str] | None, typer.Option("--revoke", metavar="SUBJECT", help="Loses all access. Repeatable.")
    ] = None,
    no_members: client.NoMembers = False,
    node: client.NodeUrl = client.LOCAL_NODE,
    token: client.Token = None,
    cert: client.Cert = None,
    key: client.Key = None,
    ca: client.Ca = None,
    cn: client.CnUrl = None,
    as_json: Json = False,
) -> None:
    """Change who may read or edit an object or a whole dataset, and print who now may."""
    if public and private:
        raise CommandError("give either --public or --private")
    revoke = (*(subject.strip() for subject in revoked or ()), *([PUBLIC] if private else []))
    change = AccessChange(client.grants(public, readers, writers, managers), revoke)

    async def run() -> Shared:
        async with client.connect(node, client.Credentials(token, cert, key, ca), cn_url=cn) as remote:
            return await share(remote, identifier, change, with_members=not no_members)

    sysmeta, changed, failed = asyncio.run(run())
    rules = access_values(sysmeta)
    if as_json:
        access = {"identifier": sysmeta.identifier, "rightsHolder": sysmeta.rights_holder, "accessPolicy": rules}
        client.say_json(access | {"changed": sorted(changed), "failed": failed})
    else:
        for rule in [{"subject": sysmeta.rights_holder, "permission": "rightsHolder"}, *rules]:
            client.say(f"{rule['permission']:<18}{rule['subject']}")
        if change.grant or change.revoke:
            client.note(f"changed {len(changed)} object{'' if len(changed) == 1 else 's'}")
    client.fail_for(failed, "changed")
