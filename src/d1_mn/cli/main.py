"""The `d1-mn` command. Only the command that is asked for gets imported, which keeps start-up short."""

import gc
import importlib
import os
import sys

from d1_mn import __version__

# Name: (module under d1_mn.cli, summary). Each module has a Typer-annotated function `command`.
COMMANDS = {
    "serve": ("serve", "Run the node"),
    "token": ("token", "Print a bearer token"),
    "put": ("put", "Upload files, or a folder as a dataset"),
    "get": ("get", "Download an object or a dataset"),
    "ls": ("ls", "List objects"),
    "show": ("show", "Show system metadata and version history"),
    "share": ("share", "Change who may read or edit"),
    "register": ("register", "Register the node with the CN, or update its entry"),
    "jobs": ("jobs", "List and retry background work"),
    "uploads": ("uploads", "List and discard unpublished uploads"),
    "dois": ("dois", "List the node's DOIs, and register them afresh"),
    "trust": ("trust", "Show and correct where the node does not take the CN's word"),
    "sandbox": ("sandbox", "Run a whole federation on this machine"),
    "status": ("status", "Summarise holdings, jobs, harvest and audit"),
    "doctor": ("doctor", "Check the installation and suggest remedies"),
    "audit": ("audit", "Verify every object's bytes, or compare with the CN"),
    "backup": ("backup", "Make or refresh a backup"),
    "restore": ("restore", "Fill an empty node from a backup"),
    "import": ("import_", "Take over another node's holdings"),
    "proxies": ("proxies", "List proxy objects, move them, or bring their bytes home"),
    "redate": ("redate", "Mend the dates that a wrong clock left in the future"),
    "reindex": ("reindex", "Rebuild the search index"),
}


def _usage() -> str:
    commands = "\n".join(f"  {name:<10}{summary}" for name, (_, summary) in COMMANDS.items())
    return (
        "Usage: d1-mn COMMAND [ARGS]...\n\nA DataONE Member Node, and a client for any Member Node.\n\n"
        f"Commands:\n{commands}\n\nd1-mn COMMAND --help describes a command; d1-mn --version prints the version."
    )


def _run(name: str, arguments: list[str]) -> None:
    # Imports make no garbage, and looking for some takes a sixth of their time.
    gc.disable()
    import typer

    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command(name)(importlib.import_module(f"d1_mn.cli.{COMMANDS[name][0]}").command)
    gc.freeze()
    gc.enable()
    app(arguments, prog_name=f"d1-mn {name}")


def main() -> None:
    name, *arguments = sys.argv[1:] or ["--help"]
    if name in ("--help", "-h", "help"):
        print(_usage())
    elif name == "--version":
        print(f"d1-mn {__version__}")
    elif name not in COMMANDS:
        import difflib

        nearest = difflib.get_close_matches(name, COMMANDS, n=1)
        sys.exit(f"d1-mn: no command {name!r}; " + (f"did you mean {nearest[0]!r}?" if nearest else "see d1-mn --help"))
    else:
        try:
            _run(name, arguments)
        except Exception as error:
            if os.environ.get("D1MN_TRACEBACK"):
                raise
            from d1_mn.cli.shared.failures import one_line

            sys.exit(f"d1-mn {name}: {one_line(error)}")
