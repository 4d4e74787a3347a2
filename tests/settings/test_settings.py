import codecs
import os

import pytest

from d1_mn.settings import ConfigError, load_settings

CLEAN = 'node_name = "Données du lac"\nport = 8123\nread_only = true\nwriters = ["CN=a,DC=org"]\n'


@pytest.fixture
def load(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("D1MN_")]:
        monkeypatch.delenv(name)

    def with_file(config="", **flags):
        (tmp_path / "config.toml").write_bytes(config.encode() if isinstance(config, str) else config)
        return load_settings(**{"data_dir": tmp_path} | flags)

    return with_file


def test_defaults(load):
    settings = load()
    assert (settings.node_id, settings.api_url) == ("urn:node:LOCAL", "http://127.0.0.1:8000/mn")
    assert (settings.cn_url, settings.sysmeta_authority) == (None, "node")
    assert settings.writers == settings.admins == settings.cn_subjects == settings.trusted_proxies == []
    assert not (
        settings.accept_replicas or settings.show_replicas or settings.allow_format_change or settings.read_only
    )


def test_flag_then_environment_then_file(load, monkeypatch):
    assert load(CLEAN, port=None).port == 8123
    monkeypatch.setenv("D1MN_PORT", "8124")
    monkeypatch.setenv("D1MN_WRITERS", '["CN=b,DC=org", "c"]')
    assert (load(CLEAN).port, load(CLEAN).writers, load(CLEAN).read_only) == (8124, ["CN=b,DC=org", "c"], True)
    assert load(CLEAN, port=8125).port == 8125


def test_the_environment_can_name_the_directory_of_the_file(load, monkeypatch, tmp_path):
    monkeypatch.setenv("D1MN_DATA_DIR", str(tmp_path))
    assert load(CLEAN, data_dir=None).port == 8123


def test_paths_in_the_file_start_from_the_file(load, tmp_path):
    settings = load('tls_cert = "tls/node.pem"\ntoken_keys = ["cn.pem", "/keys/cn.pem"]')
    assert settings.tls_cert == tmp_path / "tls" / "node.pem"
    assert list(map(str, settings.token_keys)) == [str(tmp_path / "cn.pem"), "/keys/cn.pem"]
    assert settings.api_url.startswith("https://")


def test_sizes_and_addresses_as_people_write_them(load):
    settings = load('max_object_size = "2 GiB"\nbase_url = "https://data.example.org/repo/mn/"')
    assert (settings.max_object_size, settings.site_url) == (2**31, "https://data.example.org/repo")
    assert load(host="::1").api_url == "http://[::1]:8000/mn"


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "  # note\n\n\t").rstrip(),
        CLEAN.replace("8123", '"8123"').replace("true", '"True"'),
        CLEAN.replace('"CN=a,DC=org"', "\n' CN=a,DC=org ',\n"),
    ],
    ids=["mark", "UTF-16", "UTF-16 big-endian", "CRLF", "CR", "comments", "quoted", "spaces"],
)
def test_the_file_as_editors_save_it(load, saved):
    assert load(saved) == load(CLEAN) != load()


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ('writer = ["a"]', "did you mean 'writers'"),
        ('NODE_ID = "a"', "did you mean 'node_id'"),
        ("[server]\nport = 1", "unknown setting 'server'"),
        ('data_dir = "x"', "--data-dir"),
        ("\nport =\n", "line 2"),
        (CLEAN.encode("cp1252"), "line 1 is not UTF-8"),
        ("port = 70000", "port"),
        ('writers = "CN=a"', "writers: .*list"),
        ('node_id = "mine"', "node_id: .*urn:node:"),
        ('base_url = "https://example.org"', "end in /mn"),
        ('base_url = "https://example.org/mn/v2"', "leave the version off"),
        ('cn_url = "example.org/cn"', "cn_url: .*https://"),
        ('trusted_proxies = ["proxy"]', "trusted_proxies"),
        ('cors_origins = ["*"]', "cors_origins"),
        ('tls_key = "key.pem"', "without tls_cert"),
    ],
)
def test_a_mistake_is_named_in_one_line(load, config, cause):
    with pytest.raises(ConfigError, match=cause) as refusal:
        load(config)
    assert "\n" not in str(refusal.value)


def test_a_list_in_the_environment_must_be_json(load, monkeypatch):
    monkeypatch.setenv("D1MN_WRITERS", "CN=a,DC=org")
    with pytest.raises(ConfigError, match=r"writers.*JSON"):
        load()
