import pytest

from tests.support.crash_rounds import CrashRounds

pytestmark = [pytest.mark.slow, pytest.mark.local_store]


def test_after_each_kill_acknowledged_writes_are_whole_and_others_whole_or_absent(tmp_path):
    with CrashRounds(tmp_path / "node", seed=7) as crashes:
        for _ in range(20):
            crashes.run_round()
        crashes.check_everything()
    assert all(crashes.tally[name] for name in ("acknowledged", "lost", "resumed", "stray uploads")), crashes.tally
