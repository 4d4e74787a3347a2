import asyncio
import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from d1_mn.app import open_node
from d1_mn.auth.people import LOCAL
from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir, Json
from d1_mn.federation.jobs import REFRESH_SYSMETA
from d1_mn.node.lookup import find_object
from d1_mn.node.services import Node
from d1_mn.node.withholding import Edits, all_withheld, save_edits
from d1_mn.protocol.dates import format_date
from d1_mn.protocol.subjects import canonical_subject
from d1_mn.settings import Settings, load_settings
from d1_mn.store.catalog import Transaction

_ADMIN_KINDS = {
    "group": "a group of {}",
    "lapsed": "was a group of {}, which is gone or in other hands",
    "person": "a person, also known as {}",
    "unclaimed": "was a free name, so no group counts as it",
    "unchecked": "not checked with the CN yet",
}


def _repeatable(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} Repeatable.")


def command(
    data_dir: DataDir = None,
    local: Annotated[
        list[str] | None, _repeatable("--local", "SUBJECT", "Let no group or linked identity act as this person.")
    ] = None,
    recheck: Annotated[
        list[str] | None, _repeatable("--recheck", "SUBJECT", "Forget this subject, and believe what the CN says now.")
    ] = None,
    accept: Annotated[
        list[str] | None,
        _repeatable("--accept", "PID", "Take this object's wider rules at the next refresh or import."),
    ] = None,
    as_json: Json = False,
) -> None:
    """List the admins as first checked, the local people, and the objects whose wider access rules are withheld."""
    for subject in (*(local or ()), *(recheck or ())):
        if not (subject.strip() and subject.isprintable()):
            raise CommandError(f"the subject {subject!r} is blank or has an unprintable character")
    found = asyncio.run(_run(load_settings(data_dir=data_dir), local or [], recheck or [], accept or []))
    lines = (f"{label:<10}{text}" for label, text in _lines(found))
    print(json.dumps(found, indent=2) if as_json else "\n".join(lines) or "There is nothing to list.")


async def _run(settings: Settings, local: list[str], recheck: list[str], accept: list[str]) -> dict[str, Any]:
    async def take_wider_rules(transaction: Transaction) -> None:
        for pid in accept:
            await find_object(transaction, pid, series=False)
            await save_edits(transaction, pid, Edits())
            if settings.cn_url:
                await transaction.jobs.enqueue(REFRESH_SYSMETA, pid)

    async with open_node(settings, create=False) as node:
        trust = node.authenticator.trust
        for subject in map(canonical_subject, recheck):
            if subject in trust.admins.entries:
                await trust.admins.check(subject, afresh=True)
            await trust.people.forget(subject)
        for subject in map(canonical_subject, local):
            await trust.people.declare_local(subject)
        if accept:
            await node.catalog.write(take_wider_rules)
        return await _survey(node)


async def _survey(node: Node) -> dict[str, Any]:
    trust = node.authenticator.trust
    checked = await trust.admins.checked(trust.admins.entries)
    admins: list[dict[str, Any]] = [
        {"subject": entry, "kind": "lapsed" if c.lapsed else c.kind, "names": c.names, "checked": format_date(c.date)}
        if (c := checked.get(entry))
        else {"subject": entry, "kind": "unchecked", "names": [], "checked": None}
        for entry in sorted(trust.admins.entries)
    ]
    async with node.catalog.snapshot() as view:
        withheld = [entry._asdict() for entry in await all_withheld(view)]
    return {"admins": admins, "local": await trust.people.listed(*LOCAL), "withheld": withheld}


def _lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for admin in found["admins"]:
        kind = _ADMIN_KINDS[admin["kind"]].format("; ".join(admin["names"]) or "nobody else")
        yield "Admin", f"{admin['subject']}: {kind}"
    for subject in found["local"]:
        yield "Local", subject
    for entry in found["withheld"]:
        yield "Withheld", f"{entry['pid']}: {' '.join(entry['reason'].split())}"
