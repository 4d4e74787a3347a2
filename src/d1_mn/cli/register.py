import asyncio
from contextlib import suppress
from dataclasses import replace
from typing import Annotated

import typer

from d1_mn.auth.certificates import node_subject
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir
from d1_mn.cli.shared.remote import note
from d1_mn.client.coordinating_node import CoordinatingNodeClient
from d1_mn.client.failures import Busy
from d1_mn.client.http import Http
from d1_mn.client.retrying import patiently
from d1_mn.federation.registration import register, standing_of, without
from d1_mn.node.capabilities import node_document
from d1_mn.protocol.errors import DataOneError
from d1_mn.settings import Settings, load_settings


def command(
    data_dir: DataDir = None,
    check: Annotated[bool, typer.Option("--check", help="Only look for what the CN would refuse.")] = False,
    dropped: Annotated[
        list[str] | None,
        typer.Option("--drop-subject", metavar="SUBJECT", help="Remove a subject from the CN's entry. Repeatable."),
    ] = None,
) -> None:
    """Register the node with its CN, or update its entry. Run it again after changing what the node offers."""
    settings = load_settings(data_dir=data_dir)
    # A repeat starts over, since a registration whose reply was lost may have landed.
    print(asyncio.run(patiently(lambda: _register(settings, check, dropped or []), after=Busy)))


async def _register(settings: Settings, check_only: bool, dropped: list[str]) -> str:
    if not settings.cn_url or not settings.node_cert:
        raise CommandError(f"set cn_url and node_cert in {settings.data_dir / 'config.toml'} first")
    node = node_document(settings, node_subject(settings))
    async with Http.as_node(settings) as http:
        cn = CoordinatingNodeClient(http, settings.cn_url)
        standing = await standing_of(node, cn)
        if standing.problems:
            raise CommandError("the CN would refuse this node: " + "; ".join(standing.problems))
        if unknown := without(dropped, standing.other_subjects):
            others = "; ".join(standing.other_subjects) or "none"
            raise CommandError(f"--drop-subject {unknown[0]} is not among the node's other subjects: {others}")
        standing = replace(standing, other_subjects=without(standing.other_subjects, dropped))
        for subject in standing.other_subjects:
            note(f"{subject} is registered for this node too, and stays; --drop-subject removes it")
        if check_only:
            return f"{node.identifier} can be {'updated' if standing.is_registered else 'registered'} at {cn.base_url}"
        await register(node, cn, standing)
        approved = standing.is_approved
        # The document is in, so a failure now must not be reported as a failure to register.
        with suppress(DataOneError):
            approved = approved or any(listed.identifier == node.identifier for listed in await cn.list_nodes())
    done = f"{'Updated' if standing.is_registered else 'Registered'} {node.identifier} at {cn.base_url}"
    return done if approved else f"{done}. It is harvested once the CN's operators have approved it."
