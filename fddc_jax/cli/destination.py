"""Where a command saves what it has measured of a result or a file."""

from collections.abc import Callable
from pathlib import Path

from fddc_jax.cli.terminal import tell
from fddc_jax.errors import InputError
from fddc_jax.io.result_folder import require_own
from fddc_jax.runtime.atomic import require_writable


class Destination:
    """The folder of `--out`, which is checked at once, or else the result's own.

    `result` is the text of the result at `source`. A trajectory file has none, and no folder.
    """

    def __init__(self, out: str | None, source: str, result: str | None):
        self._is_asked_for, self._result = bool(out), result
        self._folder: Path | None = None
        if out:
            self._folder = Path(out).expanduser()
            require_writable(self._folder)
            require_own(self._folder, result)
        elif result is not None:
            home = Path(source).expanduser()
            self._folder = home if home.is_dir() else home.parent

    def save(self, what: str, write: Callable[[Path], None]) -> None:
        """Without `--out` a failure only warns, since the result may be read-only."""
        if self._folder is None:
            return
        try:
            require_own(self._folder, self._result)  # a run may have ended there meanwhile
            write(self._folder)
        except InputError as error:
            if self._is_asked_for:
                raise
            tell(f"warning: the {what} was not saved. {error}")
