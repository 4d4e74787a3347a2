"""A Python whose SQLite is too old, as on RHEL 9."""

import os

import pytest

from tests.support.api import CONTENT
from tests.support.node import run_command
from tests.support.solr import create_metadata, found

pytestmark = pytest.mark.local_store

# Any use of the old one fails, as its first RETURNING would.
_OLD = """
import sqlite3, sys
sqlite3.sqlite_version, sqlite3.sqlite_version_info = "3.34.1", (3, 34, 1)
del sqlite3.connect, sqlite3.dbapi2.connect
"""


@pytest.fixture
def startup_file(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    return tmp_path / "sitecustomize.py"


def test_serve_and_doctor_name_the_remedy(startup_file, start_node):
    node = start_node()
    node.stop()
    startup_file.write_text(_OLD + "sys.modules['pysqlite3'] = None")
    for command in ("serve", "doctor"):
        result = run_command(command, data_dir=node.data_dir, port=0, check=False, timeout=60)
        said = " ".join((result.stdout + result.stderr).split())
        assert result.returncode == 1
        assert "3.34.1, is older than 3.35" in said
        assert "pip install pysqlite3-binary" in said


def test_the_remedy_works(startup_file, start_node):
    pytest.importorskip("pysqlite3", reason="it is built for x86-64 only")
    startup_file.write_text(_OLD)
    admin = start_node().admin()
    assert admin.content(admin.create()) == CONTENT
    pid = create_metadata(admin, "Kelp forests")
    assert found(admin, "kelp") == [pid]
