import asyncio
import json
from pathlib import Path

from d1_mn.cli.shared.failures import CommandError
from d1_mn.cli.shared.options import DataDir, Json
from d1_mn.cli.shared.reporting import counted
from d1_mn.operations.doctor.examination import examine
from d1_mn.operations.doctor.findings import Finding


def command(data_dir: DataDir = None, as_json: Json = False) -> None:
    """Check settings, permissions, certificates, storage, the CN and the clock, and say how to mend what is wrong.

    Run it as the server's user, with the server's environment. It fails on a problem, but not on a warning.
    """
    findings = asyncio.run(_gather(data_dir, show=not as_json))
    if as_json:
        print(json.dumps([{"topic": topic, **finding._asdict()} for topic, finding in findings], indent=2))
    if problems := sum(finding.level == "problem" for _, finding in findings):
        raise CommandError(f"found {counted(problems, 'problem')}")


async def _gather(data_dir: Path | None, *, show: bool) -> list[tuple[str, Finding]]:
    findings = []
    async for topic, finding in examine(data_dir):
        findings.append((topic, finding))
        if show:
            remedy = f"\n{'remedy:':>21} {finding.remedy}" if finding.remedy else ""
            print(f"{finding.level:<8}{topic:<14}{' '.join(finding.message.split())}{remedy}", flush=True)
    return findings
