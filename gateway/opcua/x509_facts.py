"""Certificates and revocation lists from bytes, and what one of them says by itself."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TypeVar

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from gateway.core.writes import host_clock

E = TypeVar("E", bound=x509.ExtensionType)

DER = serialization.Encoding.DER
KEY_SIZES = range(2048, 4097)
PEM_START = b"-----BEGIN"


def parse(data: bytes) -> x509.Certificate:
    """Of a chain, the first. Raises ValueError."""
    return parse_chain(data)[0]


def parse_chain(data: bytes) -> list[x509.Certificate]:
    """PEM or DER, one after the other. Raises ValueError."""
    try:
        if PEM_START in data and not data.startswith(b"\x30\x82"):
            chain = x509.load_pem_x509_certificates(data)
        else:
            chain = [x509.load_der_x509_certificate(part) for part in _sequences(data)]
        for each in chain:  # its parts are parsed only when they are used
            subject(each), application_uri(each), defect(each), each.issuer
    except Exception as error:  # each kind of damage has an exception of its own
        raise ValueError("not a certificate") from error
    if not chain:
        raise ValueError("not a certificate")
    return chain


def _sequences(data: bytes) -> Iterator[bytes]:
    """A certificate starts with the tag of a sequence, and two bytes of length."""
    while data.startswith(b"\x30\x82"):
        size = 4 + int.from_bytes(data[2:4])
        yield data[:size]
        data = data[size:]


def parse_revocations(data: bytes) -> list[x509.CertificateRevocationList]:
    """DER, or any number in PEM. Raises ValueError."""
    if data.startswith(b"\x30") or PEM_START not in data:
        return [x509.load_der_x509_crl(data)]
    return [x509.load_pem_x509_crl(PEM_START + part) for part in data.split(PEM_START)[1:]]


def thumbprint(signed: x509.Certificate | x509.CertificateRevocationList) -> str:
    """SHA-1, as OPC UA clients show it. It names a file; trust compares whole certificates."""
    return signed.fingerprint(hashes.SHA1()).hex().upper()


def subject(certificate: x509.Certificate) -> str:
    return certificate.subject.rfc4514_string()


def extension(certificate: x509.Certificate, kind: type[E]) -> E | None:
    return next((e.value for e in certificate.extensions if isinstance(e.value, kind)), None)


def names(certificate: x509.Certificate) -> list[x509.GeneralName]:
    return list(extension(certificate, x509.SubjectAlternativeName) or ())


def application_uri(certificate: x509.Certificate) -> str:
    uris = (n.value for n in names(certificate) if isinstance(n, x509.UniformResourceIdentifier))
    return next(uris, "")


def is_authority(certificate: x509.Certificate) -> bool:
    """Many clients' self-signed certificates claim to be one. Trusting them admits no others."""
    constraints = extension(certificate, x509.BasicConstraints)
    usage = extension(certificate, x509.KeyUsage)
    of_application = application_uri(certificate) and (not usage or usage.key_encipherment)
    may_sign = constraints and constraints.ca and (not usage or usage.key_cert_sign)
    return bool(may_sign and not of_application)


def defect(certificate: x509.Certificate) -> str:
    """Why the certificate cannot be used now, even if it is trusted."""
    key = certificate.public_key()
    if is_authority(certificate):
        if isinstance(key, rsa.RSAPublicKey) and key.key_size < KEY_SIZES.start:
            return "its key has fewer than 2048 bits"
    elif not isinstance(key, rsa.RSAPublicKey) or key.key_size not in KEY_SIZES:
        return "its key is not RSA of 2048 to 4096 bits"
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    now, earliest = datetime.now(UTC), host_clock.EARLIEST_CREDIBLE
    # Under a clock that is not credible, all that is known is that it is later than `earliest`.
    if end < max(now, earliest) or earliest <= now < start:
        return f"it is valid only from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"
    return ""
