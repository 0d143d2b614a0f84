"""Which kernel a table or a result came from."""

import dataclasses
import functools
import hashlib
from pathlib import Path

import numpy as np

from ephemeris_cache import store


@dataclasses.dataclass(frozen=True)
class KernelIdentity:
    name: str
    size: int  # bytes
    sha256: str


def identify(path: Path) -> KernelIdentity:
    """The file is hashed again only when the file system says that it was touched."""
    status = path.stat()
    stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return KernelIdentity(path.name, status.st_size, _sha256(path.resolve(), stamp))


@functools.cache
def _sha256(path: Path, stamp: tuple[int, ...]) -> str:
    key = f"sha256 {path} {stamp}"
    digest = store.fetch(key)
    if digest is None:
        with path.open("rb") as file:
            digest = np.frombuffer(hashlib.file_digest(file, "sha256").digest(), np.uint8)
        store.keep(key, digest)
    return digest.tobytes().hex()
