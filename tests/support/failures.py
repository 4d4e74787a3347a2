def assert_fails(result, cause):
    """A command ended badly, with one line that names the cause."""
    assert result.returncode != 0
    (line,) = result.stderr.splitlines()
    assert cause in line
    assert "unexpected" not in line
