import asyncio
import os
import shlex
import signal
import tempfile
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from d1_mn.cli.shared.failures import CommandError
from d1_mn.client.failures import Unreachable
from d1_mn.sandbox import demo as story
from d1_mn.sandbox import joining
from d1_mn.sandbox.control import Control, control_of
from d1_mn.sandbox.federation import Federation, running_federation
from d1_mn.sandbox.home import USER, Home
from d1_mn.sandbox.members import isolated_environment
from d1_mn.sandbox.timing import PRODUCTION, Timing

_MAX_NODES = 16
_CN_RESTART_SECONDS = 5

_say = partial(print, flush=True)


def _flag(name: str, description: str, metavar: str | None = None, **limits: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=description, **limits)


def command(
    nodes: Annotated[
        int | None, _flag("--nodes", "Member Nodes.  [default: 2, or those in DIR]", "N", min=0, max=_MAX_NODES)
    ] = None,
    data_dir: Annotated[Path | None, _flag("--data-dir", "Keep the state here.  [default: discard it]", "DIR")] = None,
    port: Annotated[
        int | None, _flag("--port", "The CN's port; the nodes take the next.", "PORT", min=1, max=65535 - _MAX_NODES)
    ] = None,
    demo: Annotated[bool, _flag("--demo", "Follow two objects through harvest and replication, then exit.")] = False,
    auto_approve: Annotated[bool, _flag("--auto-approve", "Approve every node as it registers.")] = False,
    production_timing: Annotated[bool, _flag("--production-timing", "Wait as long as DataONE's CN does.")] = False,
    issue: Annotated[
        str | None, _flag("--issue", "Print credentials for a node id or a subject, with a verified account.", "NAME")
    ] = None,
    approve: Annotated[str | None, _flag("--approve", "Approve a node that has registered.", "NODE_ID")] = None,
    audit: Annotated[bool, _flag("--audit", "Have the CN check every replica now.")] = False,
    set_authority: Annotated[
        tuple[str, str] | None, _flag("--set-authority", "Make a holder authoritative for an object.", "ID NODE_ID")
    ] = None,
) -> None:
    """Run a Coordinating Node and Member Nodes on this machine, until Ctrl-C.

    --issue, --approve, --audit and --set-authority act on the sandbox that is running in --data-dir.
    """
    environment = isolated_environment()
    os.environ.clear()
    os.environ.update(environment)
    actions = [issue is not None, approve is not None, audit, set_authority is not None]
    if any(actions):
        if sum(actions) > 1 or nodes is not None or port or demo or auto_approve or production_timing or not data_dir:
            raise CommandError("--issue, --approve, --audit and --set-authority each go with --data-dir alone")
        home = Home.existing(data_dir)

        async def act(control: Control) -> str:
            if issue is not None:
                return (await joining.issue(home, control, issue)).rstrip()
            if approve is not None:
                await control.approve(approve)
                return f"Approved {approve}"
            if set_authority:
                await control.set_authority(*set_authority)
                return f"{set_authority[1]} is now authoritative for {set_authority[0]}"
            await control.audit()
            return f"The audit has begun. Its findings go to {home.log('cn')}"

        _say(asyncio.run(_administer(home, act)))
        return
    if demo and (production_timing or (nodes is not None and nodes < 2)):
        raise CommandError("--demo needs at least two nodes, and sets its own timing")
    if demo and data_dir and Home(data_dir).node_names():
        raise CommandError(f"--demo needs a new federation, and {data_dir} holds one")
    timing = story.TIMING if demo else PRODUCTION if production_timing else Timing()

    async def run(home: Home) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # Under nohup a hang-up is meant to go unheard.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(number, _interrupt, asyncio.current_task())
        settings = story.NODE_SETTINGS if demo else {}
        async with running_federation(
            home, timing, nodes=nodes, port=port, auto_approve=auto_approve, **settings
        ) as federation:
            await (story.play(federation, _say) if demo else _attend(federation))

    with ExitStack() as stack:
        path = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="d1-sandbox-")))
        with suppress(asyncio.CancelledError):
            asyncio.run(run(Home(path)))
            return
    if demo:
        raise CommandError("the demonstration was interrupted")


def _interrupt(task: asyncio.Task[Any] | None) -> None:
    # Only once, so that a second Ctrl-C cannot cut short the stopping of the members.
    if task and not task.cancelling():
        task.cancel()


async def _administer(home: Home, act: Callable[[Control], Awaitable[str]]) -> str:
    try:
        async with control_of(home) as control:
            return await act(control)
    except Unreachable:
        raise CommandError(
            f"the sandbox's CN does not answer; start it with d1-mn sandbox --data-dir {_quoted(home.path)}"
        ) from None


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))


async def _attend(federation: Federation) -> None:
    """Print the banner, then watch the federation's processes until cancelled.

    A node that ends is reported and stays down, as that is how an outage is rehearsed. The CN is restarted, since
    nothing else could restart it.
    """
    home, running = federation.home, list(federation.nodes)
    _say(_banner(federation))
    while True:
        await asyncio.sleep(0.5)
        for node in [node for node in running if not node.pid]:
            running.remove(node)
            _say(f"{node.name} has ended. To bring it back: d1-mn serve --data-dir {_quoted(home.path / node.name)}")
        if not federation.cn.pid:
            _say(f"The CN has ended, and starts again in {_CN_RESTART_SECONDS} seconds.")
            await asyncio.sleep(_CN_RESTART_SECONDS)
            federation.cn.launch()
            await federation.cn.ready()


def _banner(federation: Federation) -> str:
    home = federation.home
    lines = [f"A federation is running in {home.path}"]
    for member in (federation.cn, *federation.nodes):
        lines.append(f"  {home.settings(member.name).node_id:<14}{member.url}  (process {member.pid})")
    lines += ["", f"To use it as {USER}:", f"  export D1MN_SERVER_CA={_quoted(home.ca)}"]
    lines += [f"  export D1MN_NODE={node.url}" for node in federation.nodes[:1]]
    lines += [f"  export D1MN_TOKEN={home.token(USER)}", "", "To get the settings for a node of your own:"]
    lines += [f"  d1-mn sandbox --data-dir {_quoted(home.path)} --issue urn:node:MINE", "", "Ctrl-C stops everything."]
    return "\n".join(lines)
