"""The addresses and TLS settings of the schedulers that a run starts itself."""

import os
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

from distributed import Security

SCHEDULER_SETTINGS = {
    "distributed.scheduler.allowed-failures": 5,
    "distributed.scheduler.idle-timeout": None,
}
_TLS_FILES = (
    "tls_ca_file",
    *(f"tls_{role}_{part}" for role in ("client", "scheduler", "worker") for part in ("cert", "key")),
)


def no_tls() -> Security:
    """Plain connections on loopback, whatever the user's Dask settings say of other clusters."""
    return Security(require_encryption=False, **dict.fromkeys(_TLS_FILES))


def write_own_keys(keys: Path) -> None:
    """Write a certificate for one scheduler alone: it runs any code it is sent, and a cluster has other users."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "shrinkcube")])
    # Dask's own temporary certificate starts now, which is the future on a node whose clock is behind.
    start, end = now - timedelta(days=2), now + timedelta(days=365)
    unsigned = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), start, end)
    pem = serialization.Encoding.PEM
    files = {
        "cert": unsigned.sign(key, hashes.SHA256()).public_bytes(pem),
        "key": key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
    }
    shutil.rmtree(keys, ignore_errors=True)
    keys.mkdir(mode=0o700)
    for file, data in files.items():
        with open(keys / file, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as stream:
            stream.write(data)


def own_tls(keys: Path) -> Security:
    """TLS with the files `cert` and `key` in this folder, for every role."""
    files = {name: str(keys / ("key" if name.endswith("key") else "cert")) for name in _TLS_FILES}
    return Security(require_encryption=True, **files)
