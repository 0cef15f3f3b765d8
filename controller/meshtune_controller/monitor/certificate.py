"""The certificate that a controller makes for itself, and that routers are given to pin."""

import socket
from datetime import UTC, datetime
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from meshtune_agent.textfile import write_own_file
from meshtune_controller.monitor.access import CERTIFICATE

# Routers boot with any date. The end is RFC 5280's for "does not expire".
_FROM, _UNTIL = datetime(1969, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


def own_certificate(folder: Path) -> tuple[Path, Path]:
    """It and its key. They are made once, and the key is written first."""
    certificate, key_file = folder / CERTIFICATE, folder / "controller.key"
    if not certificate.exists():
        key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
        secret = key.private_bytes(
            pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        write_own_file(key_file, secret.decode())
        write_own_file(certificate, _signed(key).public_bytes(pem).decode(), 0o644)
    return certificate, key_file


def fingerprint(certificate: Path) -> str:
    """SHA-256, as a browser shows it."""
    read = x509.load_pem_x509_certificate(certificate.read_bytes())
    return read.fingerprint(hashes.SHA256()).hex(":").upper()


def _signed(key: ec.EllipticCurvePrivateKey) -> x509.Certificate:
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "meshtune controller")])
    hosts = [name for name in ("localhost", socket.gethostname()) if name.isascii()]
    names = [
        *map(x509.DNSName, hosts),
        *(x509.IPAddress(ip_address(a)) for a in ("127.0.0.1", "::1")),
    ]
    return (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(_FROM)
        .not_valid_after(_UNTIL)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
