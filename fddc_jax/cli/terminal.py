"""Results to standard output; progress and warnings to standard error."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from fddc_jax.errors import DesignWarning


@contextlib.contextmanager
def plain_warnings() -> Iterator[set[str]]:
    """Show each DesignWarning once, as one line. Yields the lines shown so far."""
    told: set[str] = set()
    show_others = warnings.showwarning

    def one_line(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        line = f"warning: {' '.join(str(message).split())}"
        if not issubclass(category, DesignWarning):
            show_others(message, category, *place, **more)
        elif line not in told:
            told.add(line)
            tell(line)

    with warnings.catch_warnings(action="always", category=DesignWarning):
        warnings.showwarning = one_line
        yield told


def show(text: str) -> None:
    """A name that the terminal's encoding lacks must not cost the user the report."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
