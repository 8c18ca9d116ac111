"""The console's certificate: the site's own, or a self-signed one made on first use."""

import logging
import socket
import ssl
from pathlib import Path

from gateway.config.sections.web import WebSection
from gateway.config.site import Site
from gateway.core.state.files import write_atomically
from gateway.formats.problems import refusal

log = logging.getLogger(__name__)


def context(site: Site, section: WebSection) -> ssl.SSLContext:
    """Blocks. Raises ConfigError."""
    certificate, key = site.state / "web-certificate.pem", site.state / "web-key.pem"
    if section.certificate:
        certificate = site.path.parent / section.certificate
        key = site.path.parent / (section.key or section.certificate)
    else:
        try:
            if not (certificate.exists() and key.exists()):
                _self_sign(section, certificate, key)
        except OSError as error:
            raise refusal(certificate, None, f"cannot be made: {error.strerror}", "") from None
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        tls.load_cert_chain(certificate, key, password="")  # never a prompt
    except OSError as error:
        why = "one of them is empty or damaged, or they are no pair"
        why = why if isinstance(error, ssl.SSLError) else str(error.strerror)
        cause = f"the console cannot use {certificate} with the key {key}: {why}"
        fix = "give PEM files that belong together, the key without a password"
        fix = fix if section.certificate else "restore them, or delete one to have new ones made"
        raise refusal(site.path, None, cause, fix) from None
    return tls


def _self_sign(section: WebSection, certificate_file: Path, key_file: Path) -> None:
    # Imported here, since most starts need none of it.
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    from gateway.self_signing import host_name, self_signed

    own = ("localhost", "127.0.0.1", "::1", socket.gethostname(), section.listen.host)
    names = [host_name(host) for host in dict.fromkeys((*own, *section.hosts)) if host.isascii()]
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "Serial protocol gateway")])
    extensions = [x509.SubjectAlternativeName(names), x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH])]
    certificate = self_signed(subject, key, [(each, False) for each in extensions])
    pem, pkcs8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    certificate_file.unlink(missing_ok=True)  # a power cut must not pair it with the new key
    write_atomically(key_file, key.private_bytes(pem, pkcs8, serialization.NoEncryption()))
    write_atomically(certificate_file, certificate.public_bytes(pem))
    fingerprint = certificate.fingerprint(hashes.SHA256()).hex(":")
    log.info("made the console's certificate, with the SHA-256 fingerprint %s", fingerprint)
