"""The kinds of federation job. They are stored in the catalog, so a name never changes."""

from d1_mn.store.catalog import View

PULL_REPLICA = "pull-replica"
REPORT_REPLICA = "report-replica"
REFRESH_SYSMETA = "refresh-sysmeta"
REFRESH_ALL = "refresh-all"
SYNCHRONIZE = "synchronize"
FORWARD_EDIT = "forward-edit"
WEBHOOK = "webhook"


async def is_ordered(view: View, pid: str) -> bool:
    """Whether a replica of this object has been ordered, and is still to come."""
    job = await view.jobs.find(PULL_REPLICA, pid)
    return job is not None and job.run_at is not None
