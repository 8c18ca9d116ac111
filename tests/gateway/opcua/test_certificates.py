"""The server's own certificate, under wrong clocks."""

from datetime import UTC, datetime, timedelta

import pytest
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from gateway.config.sections.opcua import OpcUaSection
from gateway.core.writes import host_clock
from gateway.opcua.certificates import Pki
from gateway.opcua.x509_facts import DER, defect, parse
from tests.support.opcua import identity
from tests.support.rig import TOY, plant


def made_in(state, year, days=7300):
    """As the first release made it."""
    model, key = identity("scada")
    start = datetime(year, 1, 1, tzinfo=UTC) - timedelta(days=1)
    dates = start, start + timedelta(days=days)
    builder = x509.CertificateBuilder(model.subject, model.subject, key.public_key(), 1, *dates)
    for extension in model.extensions:
        builder = builder.add_extension(extension.value, extension.critical)
    certificate, pki = builder.sign(key, hashes.SHA256()), Pki(state)
    pki.own.parent.mkdir(parents=True)
    pki.own.write_bytes(certificate.public_bytes(DER))
    pki.own.with_name("key.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))
    return certificate


def test_a_new_certificate_owes_nothing_to_the_clock(tmp_path):
    made = Pki(tmp_path).identity(OpcUaSection()).certificate
    assert str(made.not_valid_before_utc) == "2020-01-01 00:00:00+00:00"
    assert str(made.not_valid_after_utc) == "2099-12-31 00:00:00+00:00"


@pytest.mark.parametrize(
    ("year", "days", "synchronised", "renewed"),
    [
        (1970, 7300, False, True),
        (2090, 7300, True, True),
        (2090, 7300, False, False),
        (2026, 7300, True, False),
        (1970, 365, True, False),
    ],
)
def test_only_dates_that_are_surely_wrong_are_mended(
    tmp_path, monkeypatch, year, days, synchronised, renewed
):
    monkeypatch.setattr(host_clock, "is_synchronised", lambda: synchronised)
    old = made_in(tmp_path, year, days)
    new = Pki(tmp_path).identity(OpcUaSection()).certificate
    assert (new != old) == renewed
    assert Pki(tmp_path).identity(OpcUaSection()).certificate == new
    if renewed:
        assert not defect(new)
        assert (list(new.extensions), new.public_key()) == (list(old.extensions), old.public_key())
        assert [parse(file.read_bytes()) for file in tmp_path.glob("pki/replaced/*")] == [old]


async def test_a_certificate_that_is_kept_though_invalid_raises_an_alarm(tmp_path):
    made_in(tmp_path / "state", 1970, days=365)
    site = "opcua: {listen: '127.0.0.1:$opcua'}" + TOY
    async with plant(tmp_path, site) as rig, rig.gateway(wait=False) as runtime:
        alarm = runtime.alarms.find(None, "certificate")
        assert alarm.active and "certificate.der: it is valid only from 1969" in alarm.message
