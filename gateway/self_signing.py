"""Self-signed certificates for the servers, with dates that owe nothing to the host's clock."""

import ipaddress
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa

# The host's clock may be wrong at the first start, and nobody is there to renew the certificate.
VALID_FROM = datetime(2020, 1, 1, tzinfo=UTC)
VALIDITY = datetime(2099, 12, 31, tzinfo=UTC) - VALID_FROM


def self_signed(
    subject: x509.Name,
    key: rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey,
    extensions: Iterable[tuple[x509.ExtensionType, bool]],
    validity: timedelta = VALIDITY,
) -> x509.Certificate:
    """Each extension comes with whether it is critical."""
    serial, until = x509.random_serial_number(), VALID_FROM + validity
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), serial, VALID_FROM, until)
    for extension, critical in extensions:
        builder = builder.add_extension(extension, critical)
    return builder.sign(key, hashes.SHA256())


def host_name(host: str) -> x509.GeneralName:
    """Raises ValueError for a name that is not ASCII."""
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
