import re
import subprocess
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "api.md"


def test_the_example_in_the_manual_works(tuned, tmp_path):
    script = re.search(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL)[1]
    script = script.replace("http://127.0.0.1:8000", tuned.site).replace("$(d1-mn token)", tuned.token())
    result = subprocess.run(
        ["bash", "-ec", f"export no_proxy=127.0.0.1\n{script}"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.stdout.endswith("depth.1</d1:identifier>site,depth\nA,1.5\n"), result.stdout + result.stderr
