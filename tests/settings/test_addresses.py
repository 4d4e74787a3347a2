import pytest

from d1_mn.settings import ConfigError, load_settings
from d1_mn.settings.addresses import canonical_address, canonical_prefix, is_under

PREFIX = canonical_prefix("HTTPS://Files.Example.org:443/data")


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        (" https://FILES.example.org:443/data/a.csv\n", "https://files.example.org/data/a.csv"),
        ("https://files.example.org/data/a b/é.csv", "https://files.example.org/data/a%20b/%C3%A9.csv"),
        (b"https://files.example.org/data/caf\xe9", "https://files.example.org/data/caf%E9"),
        ("https://files.example.org/data/doi%3A10.5063%2FF1", None),
        ("https://files.example.org/data/.hidden/a..b/c.", None),
        ("https://files.example.org/data?id=../3&b=%2F", None),
        ("https://files.example.org/data/100%25", None),
    ],
)
def test_an_ordinary_address_is_under_its_prefix(given, stored):
    assert canonical_address(given) == (stored or given)
    assert is_under(canonical_address(given), PREFIX)


@pytest.mark.parametrize(
    "address",
    [
        "https://files.example.org/database/a",
        "https://files.example.org/data%2F../a",
        "https://files.example.org/Data/a",
        "https://files.example.org//data/a",
        "https://files.example.org/?/data/a",
        "https://files.example.org:8443/data/a",
        "http://files.example.org/data/a",
        "https://files.example.org.example.net/data/a",
        "https://files.example.org@example.net/data/a",
        "https://example.net\\@files.example.org/data/a",
        "https://example.net#@files.example.org/data/a",
        "https://user:secret@files.example.org/data/a",
        "https://files.example.org:0/data/a",
        "ftp://files.example.org/data/a",
        "//files.example.org/data/a",
        "https://files.example.org/data/a\r\nHost: example.net",
        "https://files.example.org/data/" + "a" * 4096,
        *(
            f"https://files.example.org/data/{climb}secret"
            for climb in (
                *("../", "./../", "a/../../", "%2e%2E/", ".%2e/", "..%2f", "%252e%252e%252f", "..;/", "..;a=b/"),
                *("..\\", "..%5c", "a%5c..%5c..%5c", "..%20/", ".../", "%c0%ae%c0%ae/", "%u002e%u002e/", "．．／"),
                *("..%00/", "..%09/", "..%3f", "..?"),
            )
        ),
    ],
)
def test_no_other_spelling_is(address):
    try:
        canonical = canonical_address(address)
    except ValueError as fault:
        assert "secret" not in str(fault)
    else:
        assert not is_under(canonical, PREFIX)


@pytest.mark.parametrize(
    ("prefix", "credential", "cause"),
    [
        ("files.example.org", None, "http:// or https://"),
        (f"{PREFIX}?a", None, "no query"),
        (PREFIX, {"prefix": "https://files.example.org/", "token": "hush"}, "outside proxy_url_prefixes"),
        (PREFIX, {"prefix": PREFIX, "password": "hush"}, "either username and password, or token"),
        (PREFIX, {"prefix": PREFIX, "username": "a", "password": "hush", "token": "hush"}, "either username"),
        (PREFIX, {"prefix": PREFIX}, "either username"),
        (PREFIX, {"prefix": PREFIX, "token": "hush\nhush"}, "stray character"),
    ],
)
def test_bad_settings_are_named_without_their_secrets(tmp_path, prefix, credential, cause):
    with pytest.raises(ConfigError, match=cause) as raised:
        load_settings(data_dir=tmp_path, proxy_url_prefixes=[prefix], proxy_url_credentials=credential and [credential])
    assert "hush" not in str(raised.value)
