"""`gateway user` and `gateway cert`, apart from a running server."""

import asyncio

import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from typer.testing import CliRunner

from gateway.cli import app
from gateway.core.callers import Role
from gateway.core.state.users import Users
from gateway.opcua.certificates import Pki
from tests.support.opcua import CLOSED, identity
from tests.support.rig import TOY, Rig


@pytest.fixture
def gateway(tmp_path):
    """Runs a command on a site; gives its output, or its error."""
    rig = Rig(tmp_path)
    rig.save(CLOSED + TOY)

    def run(group, verb, *rest, stdin=""):
        result = CliRunner().invoke(app, [group, verb, str(rig.path), *map(str, rest)], stdin)
        return f"error: {result.exception}" if result.exit_code else result.stdout

    return run


def test_users_are_added_listed_and_removed(gateway, tmp_path):
    assert gateway("user", "add", "anna", "--role", "service", stdin=" spaces count \r\n") == ""
    assert gateway("user", "add", "vera", stdin="long enough") == ""
    login = Users(tmp_path / "state").authenticate("anna", " spaces count ", "here")
    assert asyncio.run(login) is Role.SERVICE
    assert gateway("user", "list") == "anna  service\nvera  viewer\n"
    assert "at least 8 characters" in gateway("user", "add", "bob", stdin="short\n")
    assert gateway("user", "remove", "anna") == ""
    assert gateway("user", "remove", "anna") == "error: there is no user 'anna'"
    assert gateway("user", "list", "--json") == '[{"name": "vera", "role": "viewer"}]\n'


def test_a_certificate_can_be_trusted_from_a_file_before_its_first_visit(gateway, tmp_path):
    certificate, file = identity("scada\x1b[2J")[0], tmp_path / "client.pem"
    file.write_bytes(certificate.public_bytes(Encoding.PEM))
    assert gateway("cert", "trust", file) == ""
    assert Pki(tmp_path / "state").trust_list().trusted == [certificate]
    listing = gateway("cert", "list")
    assert listing.startswith("trusted ")
    assert "\x1b" not in listing
    assert "not a certificate" in gateway("cert", "trust", tmp_path / "site.yaml")
    assert "neither a file nor" in gateway("cert", "trust", "AB")
    assert "no client's thumbprint" in gateway("cert", "trust", "00000000")
