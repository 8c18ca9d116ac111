"""Makes the server's certificate, with dates that owe nothing to the host's clock."""

import contextlib
import socket
import sys
from collections.abc import Iterable, Iterator
from datetime import timedelta

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from gateway.self_signing import VALIDITY, host_name, self_signed

KEY_SIZE = 2048
ORGANIZATION = "Serial protocol gateway"
# The first release counted this from the day before, by the host's clock.
CLOCK_VALIDITY = timedelta(days=20 * 365)
SIOCGIFADDR = 0x8915


def make_certificate(
    name: str, uri: str, hosts: Iterable[str], validity: timedelta = VALIDITY
) -> tuple[x509.Certificate, rsa.RSAPrivateKey]:
    key = rsa.generate_private_key(public_exponent=65537, key_size=KEY_SIZE)
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, name),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, ORGANIZATION),
        ]
    )
    names = [host_name(host.encode("idna").decode()) for host in hosts]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    both_ends = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    extensions = [
        (x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri), *names]), False),
        (x509.BasicConstraints(ca=False, path_length=None), True),
        (usage, True),
        (x509.ExtendedKeyUsage(both_ends), False),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), False),
    ]
    return self_signed(subject, key, extensions, validity), key


def is_dated_by_clock(certificate: x509.Certificate) -> bool:
    """It is one that the first release made, and not a site's own."""
    makers = certificate.issuer.get_attributes_for_oid(NameOID.ORGANIZATION_NAME)
    span = certificate.not_valid_after_utc - certificate.not_valid_before_utc
    return [maker.value for maker in makers] == [ORGANIZATION] and span == CLOCK_VALIDITY


def with_fixed_dates(old: x509.Certificate, key: rsa.RSAPrivateKey) -> x509.Certificate:
    """The same names, URI and key."""
    return self_signed(old.subject, key, [(each.value, each.critical) for each in old.extensions])


def own_addresses() -> Iterator[str]:
    if sys.platform != "linux":
        with contextlib.suppress(OSError):
            yield from socket.gethostbyname_ex(socket.gethostname())[2]
        return
    import fcntl

    with contextlib.suppress(OSError), socket.socket() as sock:
        for _, interface in socket.if_nameindex():
            with contextlib.suppress(OSError):  # an interface without an address
                answer = fcntl.ioctl(sock, SIOCGIFADDR, interface.encode().ljust(40, b"\0"))
                yield socket.inet_ntoa(answer[20:24])
