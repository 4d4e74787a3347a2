"""A process of ours that is suspended, as by Ctrl-Z, at the worst moment."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from tests.support.api import assert_error
from tests.support.backends import cluster_settings
from tests.support.node import environment
from tests.support.preservation import d1_mn
from tests.support.sysmeta import new_id
from tests.support.waiting import wait_until

# The real command, which suspends itself on reaching a function.
SUSPENDING = """
import os, signal, sys, pkgutil
from d1_mn.cli.main import main
owner, name = {where!r}.rsplit(".", 1)
owner = pkgutil.resolve_name(owner)
original = getattr(owner, name)
setattr(owner, name, lambda *arguments: (os.kill(os.getpid(), signal.SIGSTOP), original(*arguments))[1])
sys.argv = ["d1-mn", "jobs", "--retry"]
main()
"""
IN_A_WRITE = "d1_mn.store.catalog.jobs:Jobs.retry"
WHILE_OPENING = "d1_mn.store.migrations.needs_upgrade"


@contextmanager
def suspended_command(node, where, tmp_path):
    (tmp_path / "d1-mn").write_text(SUSPENDING.format(where=where))
    arguments = [sys.executable, tmp_path / "d1-mn", "jobs", "--retry", "--a-secret"]
    with subprocess.Popen(arguments, env=environment(**node.settings), stdout=subprocess.DEVNULL) as command:
        try:
            wait_until(lambda: psutil.Process(command.pid).status() == psutil.STATUS_STOPPED)
            yield command
        finally:
            command.kill()


@pytest.mark.local_store
def test_the_holder_of_the_write_lock_is_named_and_hangs_neither_doctor_nor_a_stop(start_node, tmp_path):
    node = start_node(database_timeout=1)
    admin, pid = node.admin(), new_id()
    earlier = admin.create()
    with suspended_command(node, IN_A_WRITE, tmp_path) as command:
        named = f"process {command.pid} (d1-mn jobs), which is suspended"
        assert_error(admin.try_create(pid), "ServiceFailure", named)
        found = d1_mn(node, "doctor", fails=True)
        assert named in found and f"remedy: resume it (kill -CONT {command.pid})" in found
        assert admin.content(earlier)
        node.stop()
        assert node.process.returncode == 0
        node.start()
        assert_error(admin.try_create(pid), "ServiceFailure", named)
        command.send_signal(signal.SIGCONT)
        assert command.wait(60) == 0
    assert "0 retried" in d1_mn(node, "jobs", "--retry", database_timeout=20)
    assert admin.create(pid) == pid
    assert "secret" not in node.log() + found


@pytest.mark.slow
@pytest.mark.local_store
def test_a_command_suspended_while_it_opens_the_catalog_is_named(tried, tmp_path):
    with suspended_command(tried, WHILE_OPENING, tmp_path) as command:
        found = d1_mn(tried, "doctor", fails=True, database_timeout=0.1)
    assert f"process {command.pid} (d1-mn jobs), which is suspended" in found


@pytest.mark.cluster
def test_postgresql_names_a_suspended_holder_and_then_takes_the_lock_from_it(start_node, tmp_path):
    node = start_node(**cluster_settings(tmp_path / "cluster"), database_timeout=8)
    node.settings["database_timeout"] = 600
    with suspended_command(node, IN_A_WRITE, tmp_path) as command:
        refusal = d1_mn(node, "jobs", "--retry", fails=True, database_timeout=1.5)
        assert "is held by the database's session" in refusal and "(d1-mn)" in refusal
        assert node.admin().create()
        command.send_signal(signal.SIGCONT)
        assert command.wait(60) == 1
