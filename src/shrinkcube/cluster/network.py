"""The addresses and TLS settings of the schedulers that a run starts itself."""

from pathlib import Path

from distributed import Security

# A scheduler runs any code it is sent. Its dashboard ignores `host`, so each listener gets its own address.
LOOPBACK = "127.0.0.1"
SCHEDULER_SETTINGS = {
    "distributed.scheduler.http.routes": [],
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


def own_tls(keys: Path) -> Security:
    """TLS with the files `cert` and `key` in this folder, for every role."""
    files = {name: str(keys / ("key" if name.endswith("key") else "cert")) for name in _TLS_FILES}
    return Security(require_encryption=True, **files)
