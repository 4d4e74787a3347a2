import stat

import jwt
import pytest

from tests.support.api import assert_error
from tests.support.failures import assert_fails
from tests.support.node import run_command
from tests.support.sysmeta import new_id


def claims_of(result):
    return jwt.decode(result.stdout.strip(), options={"verify_signature": False})


def test_a_token_made_before_the_first_serve_is_the_only_writer(tmp_path, start_node):
    result = run_command("token", cwd=tmp_path)
    (token,) = result.stdout.splitlines()
    claims = claims_of(result)
    assert result.stderr == ""
    assert (claims["sub"], claims["exp"] - claims["iat"]) == ("CN=urn:node:LOCAL,DC=dataone,DC=org", 18 * 3600)
    assert stat.S_IMODE((tmp_path / "d1-data" / "token.key").stat().st_mode) == 0o600

    node = start_node(tmp_path / "d1-data")
    assert node.api(token=token).at("object", node.api(token=token).create(), "DELETE").status_code == 200
    assert_error(node.api("CN=anyone").try_create(new_id()), "NotAuthorized", "writers")


def test_subject_and_lifetime(tmp_path):
    claims = claims_of(run_command("token", "CN=Données,DC=org", "--ttl", "30m", "--data-dir", tmp_path))
    assert (claims["sub"], claims["exp"] - claims["iat"]) == ("CN=Données,DC=org", 1800)


def test_a_node_certificate_decides_the_default_subject(tmp_path, authority):
    result = run_command("token", data_dir=tmp_path, node_cert=authority.issue("CN=certified,DC=org").path)
    assert claims_of(result)["sub"] == "CN=certified,DC=org"


@pytest.mark.parametrize(("arguments", "cause"), [(["--ttl", "1 week"], "--ttl"), ([" "], "blank")])
def test_bad_arguments(tmp_path, arguments, cause):
    assert_fails(run_command("token", *arguments, data_dir=tmp_path, check=False), cause)


def test_an_emptied_key_signs_nothing(tmp_path):
    (tmp_path / "token.key").touch()
    assert_fails(run_command("token", data_dir=tmp_path, check=False), "token.key")
