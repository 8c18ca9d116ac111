"""Saves the work that most of these tests would repeat, and none is about."""

import functools
import gc
from unittest.mock import patch

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from gateway.core.state import users
from gateway.opcua import certificates, self_signed
from gateway.opcua.stack.standard import standard_nodes

_server_key = functools.cache(rsa.generate_private_key)


@pytest.fixture(autouse=True, scope="module")
def short_collections():
    """The garbage collector need not walk the standard's nodes and classes again and again."""
    standard_nodes()
    gc.freeze()


@pytest.fixture(autouse=True)
def cheap_secrets(monkeypatch):
    """Servers share one key, and clients keep their own. Passwords are quick to hash."""

    def make_certificate(*arguments):
        with patch.object(self_signed, "rsa", wraps=rsa, generate_private_key=_server_key):
            return self_signed.make_certificate(*arguments)

    monkeypatch.setattr(certificates, "make_certificate", make_certificate)
    monkeypatch.setattr(users, "SCRYPT_COST", {"n": 2**4, "r": 8, "p": 1})
