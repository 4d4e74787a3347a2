import time


def wait_until(condition, what=None, timeout=60):
    """Poll until `condition` returns something true, and return that. The timeout is generous: it only ends a hang."""
    deadline = time.monotonic() + timeout
    pause = 0.02
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what or condition}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.25)
    return result
