"""The searches that MetacatUI 2.34.1 was seen to send."""

import json
from pathlib import Path

_FILE = Path(__file__).parents[1] / "search" / "metacatui_searches.jsonl"
CAPTURED = [json.loads(line) for line in _FILE.read_text().splitlines()]


def captured_searches(feature):
    return [request["params"] for request in CAPTURED if request["feature"] == feature]
