"""The one error that this package raises on purpose."""


class EphemerisError(ValueError):
    """The kernel cannot serve the request. The message names the cause and the remedy."""
