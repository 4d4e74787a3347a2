"""Jobs that a server with these settings cannot run.

They are kept until the operator discards them, as the setting may be missing by mistake, or only on this server.
"""

from d1_mn.doi.ledger import REGISTER_JOB
from d1_mn.federation import jobs
from d1_mn.federation.webhooks import watchers_of
from d1_mn.settings import Settings
from d1_mn.store.catalog import View
from d1_mn.store.catalog.jobs import Job, Selection

_FOR_THE_CN = [
    jobs.PULL_REPLICA,
    jobs.REPORT_REPLICA,
    jobs.REFRESH_SYSMETA,
    jobs.REFRESH_ALL,
    jobs.SYNCHRONIZE,
    jobs.FORWARD_EDIT,
]


def stranded_by(settings: Settings) -> dict[str, Selection]:
    """The stranded jobs, by the setting that strands them."""
    stranded = {"webhook_urls": Selection([jobs.WEBHOOK], spared_endings=list(watchers_of(settings)))}
    if not settings.doi_shoulder:
        stranded["doi_shoulder"] = Selection([REGISTER_JOB], spared_endings=[])
    if not settings.cn_url:
        stranded["cn_url"] = Selection(_FOR_THE_CN, spared_endings=[])
    elif settings.read_only:
        stranded["read_only"] = Selection([jobs.PULL_REPLICA], spared_endings=[])
    return stranded


def setting_that_strands(job: Job, settings: Settings) -> str | None:
    return next((name for name, selection in stranded_by(settings).items() if selection.includes(job)), None)


async def count_stranded(view: View, settings: Settings) -> dict[str, int]:
    counts = {name: await view.jobs.count_selected(selection) for name, selection in stranded_by(settings).items()}
    return {name: count for name, count in counts.items() if count}
