import asyncio
from collections.abc import Iterator
from typing import Annotated

import typer

from d1_mn.app import open_node
from d1_mn.cli.shared.options import DataDir
from d1_mn.cli.shared.progress import progress_bar
from d1_mn.cli.shared.reporting import counted
from d1_mn.node.node_id import require_finished_restore, require_own_node_id
from d1_mn.operations.future_dates import Survey, survey
from d1_mn.operations.redating import TOLERANCE, Redating, require_right_clock, upload_dates_are_fixed
from d1_mn.protocol.dates import format_date
from d1_mn.settings import Settings, load_settings


def command(
    data_dir: DataDir = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would be mended, and change nothing.")] = False,
    trust_clock: Annotated[bool, typer.Option("--trust-clock", help="Do not compare the clock with the CN's.")] = False,
) -> None:
    """Give the present date to all that a wrong clock dated in the future, so that the CN harvests it.

    Set the clock right first. It is safe on a running node, and can be interrupted and repeated.
    """
    asyncio.run(_redate(load_settings(data_dir=data_dir), dry_run=dry_run, trust_clock=trust_clock))


async def _redate(settings: Settings, *, dry_run: bool, trust_clock: bool) -> None:
    async with open_node(settings, create=False) as node:
        await require_finished_restore(node.catalog)
        await require_own_node_id(node.catalog, settings.node_id)
        if not trust_clock:
            await require_right_clock(node)
        async with node.catalog.snapshot(long=True) as view:
            found = await survey(view, settings, TOLERANCE)
        print(f"The catalog's clock says {format_date(found.now)}.", flush=True)
        if found.needs_mending and not dry_run:
            with progress_bar("Redating", found.rows.objects + found.rows.log_entries) as advance:
                await Redating(node, advance).run()
        mended = ", ".join(_faults(found))
        print(f"{'Would redate' if dry_run else 'Redated'} {mended}." if mended else "Nothing needs a new date.")
        if found.rows.objects and await upload_dates_are_fixed(node):
            print("Each dateUploaded stays, as a CN rejects every update of an object whose dateUploaded has changed.")
        if found.rows.replicas:
            print(f"Replicas keep the CN's dates, of which {found.rows.replicas:,} are in the future.")


def _faults(found: Survey) -> Iterator[str]:
    rows = found.rows
    for number, *noun in (
        (rows.objects, "object"),
        (rows.log_entries, "log entry", "log entries"),
        (rows.deletions, "deleted identifier"),
        (rows.jobs, "job"),
        (found.schedules, "schedule"),
    ):
        if number:
            yield counted(number, *noun)
    if found.lead:
        yield f"the counter that dates changes (at {format_date(found.now + found.lead)})"
