"""Writing a user's file so that an interruption leaves the earlier one as it was."""

from fddc_jax.runtime.atomic import require_writable, write_atomically

__all__ = ["require_writable", "write_atomically"]
