"""The one error and the one warning that the library raises on purpose."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class DesignWarning(UserWarning):
    """The call goes ahead, but its result needs a second look."""
