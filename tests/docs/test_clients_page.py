import re
import subprocess
import sys
from pathlib import Path

from tests.support.node import environment

PAGE = Path(__file__).parents[2] / "docs" / "clients.md"


def test_the_python_example_works(node):
    script = re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1]
    result = subprocess.run(
        [sys.executable, "-c", script.replace("http://127.0.0.1:8000", node.site)],
        env=environment() | {"D1MN_TOKEN": node.token(), "no_proxy": "127.0.0.1"},
        capture_output=True,
        text=True,
    )
    assert result.stdout == "site,depth\nA,1.5\n\n", result.stderr
