import asyncio
from typing import Any

from d1_mn.cli.shared import remote as client
from d1_mn.cli.shared.options import Json
from d1_mn.protocol.formats import RESOURCE_MAP
from d1_mn.toolkit.describing import sysmeta_values, version_values


def command(
    identifier: client.Identifier,
    no_members: client.NoMembers = False,
    node: client.NodeUrl = client.LOCAL_NODE,
    token: client.Token = None,
    cert: client.Cert = None,
    key: client.Key = None,
    ca: client.Ca = None,
    as_json: Json = False,
) -> None:
    """Show an object's system metadata, its versions from oldest to newest and, for a dataset, its members."""

    async def run() -> dict[str, Any]:
        async with client.connect(node, client.Credentials(token, cert, key, ca)) as remote:
            sysmeta = await remote.sysmeta(identifier)
            values = sysmeta_values(sysmeta) | {"page": remote.page_of(sysmeta.identifier)}
            values["versions"] = [version_values(version) for version in await remote.versions(sysmeta)]
            if sysmeta.format_id == RESOURCE_MAP and not no_members:
                members, missing, _ = await remote.dataset(sysmeta)
                values["members"] = [{"identifier": held.identifier, "path": path} for path, held in members]
                values["missing"] = [{"identifier": pid, "reason": reason} for pid, reason in sorted(missing.items())]
            return values

    values = asyncio.run(run())
    if as_json:
        client.say_json(values)
        return
    if policy := values["replicationPolicy"]:
        values["replicationPolicy"] = [f"{name} {_text(value)}" for name, value in policy.items() if _text(value)]
    for name, value in values.items():
        for number, line in enumerate(filter(None, map(_text, value if isinstance(value, list) else [value]))):
            client.say(f"{'' if number else name:<25}{line}")


def _text(value: Any) -> str:
    if isinstance(value, dict | list):
        return "  ".join(filter(None, map(_text, value.values() if isinstance(value, dict) else value)))
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
