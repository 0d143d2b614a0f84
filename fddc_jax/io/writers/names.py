"""A name typed by a user, made harmless for the place where it is written."""

import re
import unicodedata


def as_label(name: str, length: int) -> str:
    """Printable ASCII on one line, with no sign that a keyword parser acts on."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    label = re.sub(r"[^ -~]|[=\[\]]", "_", "".join(letters))
    return label.strip()[:length].strip() or "_"


def as_file_part(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name)[:40] or "_"
