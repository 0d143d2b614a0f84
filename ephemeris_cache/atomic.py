"""Files that appear whole or not at all."""

import contextlib
import errno
import os
import secrets
from pathlib import Path


def replace_file(path: Path, data: bytes, overwrite: bool = True) -> None:
    """Write beside `path`, then rename. A reader sees the old file or the new, never a part."""
    # Not tempfile, whose files only their owner can read whatever the umask says.
    scratch = path.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        with scratch.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if overwrite:
            os.replace(scratch, path)
        else:
            _move_unless_taken(scratch, path)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def _move_unless_taken(source: Path, target: Path) -> None:
    try:
        os.link(source, target)  # fails, with no race, when the name is taken
    except OSError:
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(target)) from None
        os.replace(source, target)  # a file system without hard links
