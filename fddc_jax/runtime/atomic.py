"""Writing a user's file so that an interruption leaves the earlier one as it was."""

import os
import tempfile
from pathlib import Path

from ephemeris_cache.atomic import replace_file
from fddc_jax.errors import InputError


def write_atomically(path: str | os.PathLike[str], data: bytes, overwrite: bool = True) -> None:
    """Write the whole file or none of it, creating its folder if need be."""
    path = Path(path)
    require_writable(path.parent)
    try:
        replace_file(path, data, overwrite)
    except FileExistsError:
        raise InputError(f"{path} exists. Choose another name, or ask to overwrite it.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def require_writable(directory: str | os.PathLike[str]) -> None:
    """Create the folder and prove that it takes files, so that no long run ends unable to save."""
    try:
        os.makedirs(directory, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"Cannot write in the folder {directory}: {cause}. Choose another folder."
        ) from None
