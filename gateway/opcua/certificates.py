"""The server's certificate, and the clients' that it trusts: `pki` in the state folder.

Everything here blocks on files.
"""

import contextlib
import logging
import os
import secrets
import socket
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from gateway.config.sections.opcua import OpcUaSection
from gateway.core.state.files import write_atomically
from gateway.core.writes import host_clock
from gateway.formats.problems import refusal
from gateway.opcua.authorities import TrustList
from gateway.opcua.self_signed import (
    is_dated_by_clock,
    make_certificate,
    own_addresses,
    with_fixed_dates,
)
from gateway.opcua.x509_facts import (
    DER,
    application_uri,
    defect,
    names,
    parse,
    parse_chain,
    parse_revocations,
    subject,
    thumbprint,
)

log = logging.getLogger(__name__)

MAX_REJECTED = 100


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    issuers: tuple[x509.Certificate, ...] = ()

    @property
    def chain(self) -> bytes:
        return b"".join(each.public_bytes(DER) for each in (self.certificate, *self.issuers))

    @property
    def der(self) -> bytes:
        return self.certificate.public_bytes(DER)

    @property
    def uri(self) -> str:
        return application_uri(self.certificate)


class Listing(NamedTuple):
    status: str
    certificate: x509.Certificate

    def describe(self) -> dict[str, str]:
        return {
            "status": self.status,
            "thumbprint": thumbprint(self.certificate),
            "subject": subject(self.certificate),
            "uri": application_uri(self.certificate),
            "expires": f"{self.certificate.not_valid_after_utc:%Y-%m-%d}",
            "defect": defect(self.certificate),
        }


class Pki:
    def __init__(self, state: Path) -> None:
        self.own = state / "pki/own/certificate.der"
        self.trusted = state / "pki/trusted"
        self.rejected = state / "pki/rejected"
        self.issuers = state / "pki/issuers"
        self.revocations = state / "pki/crl"
        self._distrusted = state / "pki/distrusted"
        self._replaced = state / "pki/replaced"
        self._key = self.own.with_name("key.pem")

    def identity(self, section: OpcUaSection) -> Identity:
        """Made on first use, and kept while clients can accept it. Raises ConfigError."""
        file = self.own
        try:
            if not self.own.exists():
                self._make_identity(section)
            certificate, *issuers = parse_chain(self.own.read_bytes())
            if not application_uri(certificate):
                raise ValueError("it names no application URI")
            file = self._key
            key = _parse_key(self._key.read_bytes())
            if key.public_key() != certificate.public_key():
                raise ValueError(f"it is not the key of {self.own.name}")
        except (OSError, ValueError) as error:
            why = error.strerror if isinstance(error, OSError) else error
            fix = f"restore it, or delete {self.own.name} to have a new pair made"
            raise refusal(file, None, f"cannot be used: {why}", fix) from None
        certificate = self._mend_dates(certificate, key)
        return Identity(
            certificate, key, tuple(self.trust_list().chain([certificate, *issuers])[1:])
        )

    def _mend_dates(self, old: x509.Certificate, key: rsa.RSAPrivateKey) -> x509.Certificate:
        """Only if it is sure that the dates are wrong, and not the clock: clients trust it."""
        long_expired = old.not_valid_after_utc < host_clock.EARLIEST_CREDIBLE
        useless = long_expired or (defect(old) and host_clock.is_synchronised())
        if not (useless and is_dated_by_clock(old)):
            return old
        new = with_fixed_dates(old, key)
        try:
            _save(self._replaced / f"{thumbprint(old)}.der", old.public_bytes(DER))
            _save(self.own, new.public_bytes(DER))
        except OSError as error:
            log.error("%s cannot be renewed: %s", self.own, error.strerror)
            return old
        why = "since its dates were wrong; clients must trust it anew"
        log.warning("the OPC UA certificate is now %s, %s", thumbprint(new), why)
        return new

    def check_identity(self, identity: Identity, section: OpcUaSection) -> None:
        named = {str(name.value).lower() for name in names(identity.certificate)}
        missing = [host for host in _configured_hosts(section) if host.lower() not in named]
        if missing:
            cause = f"it does not name {', '.join(missing)}"
            log.warning("%s: %s; to have a new one made, delete it and restart", self.own, cause)

    def certificates(self, folder: Path) -> dict[Path, x509.Certificate]:
        """Files may be DER or PEM, under any name."""
        found = {}
        for path in sorted(folder.glob("[!.]*")):
            with contextlib.suppress(OSError, ValueError):
                found[path] = parse(path.read_bytes())
        return found

    def listings(self) -> list[Listing]:
        folders = {
            self.own.parent: "own",
            self.trusted: "trusted",
            self.issuers: "issuer",
            self.rejected: "rejected",
            self._distrusted: "rejected",
        }
        found = (
            Listing(status, certificate)
            for folder, status in folders.items()
            for certificate in self.certificates(folder).values()
        )
        return list(dict.fromkeys(found))

    def trust_list(self) -> TrustList:
        lists, unreadable = [], []
        for path in sorted(self.revocations.glob("[!.]*")):
            try:
                lists += parse_revocations(path.read_bytes())
            except (OSError, ValueError):
                unreadable.append(str(path))
        trusted, issuers, distrusted = (
            list(self.certificates(folder).values())
            for folder in (self.trusted, self.issuers, self._distrusted)
        )
        return TrustList(trusted, issuers, distrusted, lists, unreadable)

    def add_issuer(self, certificate: x509.Certificate) -> None:
        _save(self.issuers / f"{thumbprint(certificate)}.der", certificate.public_bytes(DER))

    def add_revocations(
        self, authority: x509.Certificate, revocations: x509.CertificateRevocationList
    ) -> None:
        """In place of the authority's last list."""
        _save(self.revocations / f"{thumbprint(authority)}.crl", revocations.public_bytes(DER))

    def reject(self, certificate: x509.Certificate) -> bool:
        """Keep it for a person to judge. Returns whether it is new."""
        path = self.rejected / f"{thumbprint(certificate)}.der"
        if path.exists():
            return False
        _save(path, certificate.public_bytes(DER))
        by_age = sorted(self.rejected.glob("*.der"), key=lambda file: file.stat().st_mtime)
        for old in by_age[:-MAX_REJECTED]:
            old.unlink(missing_ok=True)
        return True

    def move(self, certificate: x509.Certificate, *, trusted: bool) -> None:
        # `rejected` forgets, so it cannot keep out a client whose authority is trusted.
        admitting, refusing = [self.trusted], [self._distrusted, self.rejected]
        sources, targets = (refusing, admitting) if trusted else (admitting, refusing)
        for target in targets:
            _save(target / f"{thumbprint(certificate)}.der", certificate.public_bytes(DER))
        for source in sources:
            for path, held in self.certificates(source).items():
                if held == certificate:
                    path.unlink()

    def _make_identity(self, section: OpcUaSection) -> None:
        host = socket.gethostname().encode("idna").decode()
        # The random part keeps two gateways on one machine apart.
        uri = f"urn:{host}:serial-protocol-gateway:{secrets.token_hex(4)}"
        hosts = [*_configured_hosts(section), host, "localhost", "127.0.0.1", *own_addresses()]
        certificate, key = make_certificate(f"Gateway on {host}"[:64], uri, dict.fromkeys(hosts))
        _save(self._key, cert_gen.dump_private_key_as_pem(key))
        _save(self.own, certificate.public_bytes(DER))
        for folder in (self.trusted, self.rejected):
            _make_folder(folder)
        log.info("made the OPC UA certificate %s", thumbprint(certificate))


def _parse_key(data: bytes) -> rsa.RSAPrivateKey:
    with contextlib.suppress(ValueError, TypeError, UnsupportedAlgorithm):
        if isinstance(key := serialization.load_pem_private_key(data, None), rsa.RSAPrivateKey):
            return key
    raise ValueError("it is no unencrypted RSA key in PEM form" if data else "it is empty")


def _save(path: Path, data: bytes) -> None:
    _make_folder(path.parent)
    write_atomically(path, data)


def _make_folder(path: Path) -> None:
    """Under sudo, it must still belong to the service's user."""
    if not path.is_dir():
        _make_folder(path.parent)
        path.mkdir(mode=0o700, exist_ok=True)
        if sys.platform != "win32" and os.geteuid() == 0:
            os.chown(path, path.parent.stat().st_uid, path.parent.stat().st_gid)


def _configured_hosts(section: OpcUaSection) -> list[str]:
    addresses = filter(None, (section.advertise, section.listen))
    hosts = [*(address.host for address in addresses), *section.hostnames]
    return [host for host in hosts if host not in ("0.0.0.0", "::")]
