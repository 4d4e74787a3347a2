"""An installed copy, with only its declared dependencies, runs far from the checkout."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tests.support.node
from tests.support.api import CONTENT, assert_error
from tests.support.documents import EML, eml
from tests.support.sysmeta import new_id

pytestmark = [pytest.mark.slow, pytest.mark.local_store, pytest.mark.timeout(900)]

PROJECT = Path(__file__).parents[2]


def run(*command, cwd=None):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel(source):
    # By way of the source distribution, which is thereby shown to be complete.
    run(sys.executable, "-m", "build", "--outdir", source.parent / "dist", source)
    (built,) = (source.parent / "dist").glob("*.whl")
    return built


def git_url(source):
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Copy", cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_installed_copy_serves(package, tmp_path, monkeypatch, start_node):
    source, venv = tmp_path / "source", tmp_path / "venv"
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=PROJECT).split("\0"):
        if (PROJECT / name).is_file():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(PROJECT / name, source / name)
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin" / "python"]
    run(*pip, "install", "--no-compile", "--constraint", PROJECT / "constraints.txt", package(source))
    shutil.rmtree(source)

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setattr(tests.support.node, "COMMAND", [str(venv / "bin" / "d1-mn")])
    assert run(venv / "bin" / "python", "-c", "import d1_mn; print(d1_mn.__file__)").startswith(str(venv))
    node = start_node()
    api = node.api(token=node.command("token").stdout.strip())
    assert api.content(api.create()) == CONTENT
    metadata = api.create(content=eml(), formatId=EML)
    assert_error(api.try_create(new_id(), size="many"), "InvalidSystemMetadata", "/size")
    assert api.at("views/default", metadata).status_code == 200
    assert metadata in api.get("query/solr/", params={"q": "title:example"}).text
    for path in ("/", "/docs", "/docs/swagger-ui-bundle.js", "/openapi.json"):
        assert api.get(node.site + path).status_code == 200
