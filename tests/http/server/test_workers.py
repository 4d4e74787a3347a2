"""Workers that cannot start."""

import os

import pytest

from tests.support.node import run_command
from tests.support.waiting import wait_until

# Spoils the key just after the check that `serve` makes before it forks its workers.
_SPOIL = """
import os, pathlib
forks = []
def spoil():
    forks.append(1)
    if len(forks) == 2:
        {}
os.register_at_fork(before=spoil)
"""


@pytest.mark.parametrize(
    ("spoiler", "reason"),
    [
        ("pathlib.Path(os.environ['D1MN_DATA_DIR'], 'token.key').write_text('x')", "is too short to be a key"),
        ("os.register_at_fork(after_in_child=lambda: os._exit(9))", "it ended without a word"),
    ],
)
def test_serve_fails_in_one_line_and_never_says_that_it_is_serving(tmp_path, monkeypatch, spoiler, reason):
    (tmp_path / "sitecustomize.py").write_text(_SPOIL.format(spoiler))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    result = run_command("serve", data_dir=tmp_path / "node", port=0, workers=2, check=False, timeout=60)
    assert (result.returncode, result.stdout) == (1, "")
    [line] = result.stderr.splitlines()
    assert "a worker could not start" in line
    assert reason in line


def test_a_replacement_is_tried_until_its_obstacle_has_gone(start_node):
    node = start_node()
    key = node.data_dir / "token.key"
    good = key.read_bytes()
    key.write_text("x")
    node.processes()[1].kill()
    wait_until(lambda: "is too short to be a key" in node.log(), "the reason to be logged")
    key.write_bytes(good)
    assert node.api().get("monitor/ping").status_code == 200
